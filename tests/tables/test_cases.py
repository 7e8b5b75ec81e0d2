"""Small invented files with the troubles of real ones. Each folder's case.toml has its commands and right values."""

import csv
import io
import re
import tomllib
from pathlib import Path

import pytest

TRIALS = [
    pytest.param(path.parent, trial, id=f"{path.parent.name} {number}")
    for path in sorted(Path(__file__).with_name("cases").glob("*/case.toml"))
    for number, trial in enumerate(tomllib.loads(path.read_text(encoding="utf-8"))["try"], start=1)
]


def assert_is(cell, wanted):
    if isinstance(wanted, str):
        assert cell == wanted
    elif isinstance(wanted, list):
        assert wanted[0] <= float(cell) <= wanted[1]
    else:
        # The right values have nine digits.
        assert float(cell) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize(("folder", "trial"), TRIALS)
def test_case(folder, trial, cli, monkeypatch):
    monkeypatch.chdir(folder)
    result = cli(trial["run"])
    may_run = trial.keys() & {"rows", "totals", "values"} or "refusal" not in trial
    assert result.exit_code in [0] * bool(may_run) + [2] * ("refusal" in trial), result.stderr
    said = " ".join(result.stderr.split())
    needed = trial["refusal"] if result.exit_code else trial.get("says", [])
    assert [words for words in needed if not re.search(words, said, re.IGNORECASE)] == []
    assert [words for words in trial.get("never_says", []) if re.search(words, said, re.IGNORECASE)] == []
    if result.exit_code:
        return
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert len(rows) == trial.get("rows", len(rows))
    for column, total in trial.get("totals", {}).items():
        assert_is(sum(float(row[column] or 0) for row in rows), total)
    by_id = {row["id"]: row for row in rows}
    for area, cells in trial.get("values", {}).items():
        for column, wanted in cells.items():
            assert_is(by_id[area][column], wanted)
