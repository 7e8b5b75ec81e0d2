import json
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest

from mapcore._registry import registry
from mapcore_conformance.cases.table1 import MISPRINTS, printed
from mapcore_conformance.check import check, largest_difference

CASES = registry().cases()[0]
RECORDED = next(case for case in CASES if case.reference == "spdep::EBlocal")


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.method}, {case.name}, {case.reference}")
def test_case_passes_without_r(case):
    outcome = check(case)
    assert outcome.passed, outcome.problem
    assert outcome.version or outcome.source == "independent"


def test_every_method_and_r_view_has_a_case():
    views = {(case.method, case.reference) for case in CASES if case.actual is None}
    # Neither package is in Debian, and no whole object of theirs is recorded. These views only rename results, which
    # other cases check; tests/plugins/test_bym.py checks the renaming.
    views |= {("bym", "CARBayes::S.CARbym"), ("leroux", "CARBayes::S.CARleroux")}
    views |= {(name, "INLA::inla") for name in ("bym", "bym2", "leroux")}
    # The same holds for these, whose numbers are checked against the definitions.
    views |= {("besag-newell", "smerc::bn.test"), ("tango", "smerc::tango.test"), ("stone", "DCluster::stone.stat")}
    for name, method in registry().methods.items():
        if registry().providers[name].distribution == "mapcore":
            assert name in {case.method for case in CASES}
            assert {(name, view.function) for view in method.r_views} <= views


def test_no_two_cases_share_a_recording():
    assert len({(case.method, case.name, case.reference) for case in CASES}) == len(CASES)


def test_table_1_is_covered_and_its_misprints_are_real():
    columns = [case for case in CASES if case.name.startswith("column I")]
    assert sum(check(case).values for case in columns) == 224
    assert all(abs(printed(column)[county] - value) > 3 for (column, county), (value, _) in MISPRINTS.items())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"options": {"variant": "spdep"}}, "the reference has"),
        ({"r_code": "spdep::EBlocal(observed, exposure, nb)"}, "other R code"),
        ({"data": "example:sids"}, "other R code or data"),
        ({"name": "new"}, "no recording"),
    ],
)
def test_a_wrong_or_stale_case_fails(change, words):
    outcome = check(attrs.evolve(RECORDED, **change))
    assert (outcome.passed, words in outcome.problem) == (False, True)


@pytest.mark.parametrize(
    ("ours", "theirs", "comparison", "difference"),
    [
        ({"a": [1.1, None]}, {"a": [1, None]}, "relative", 0.1),
        ({"a": [2]}, {"a": [1]}, "at least", 0),
        ({"a": [1]}, {"a": [3]}, "at least", 2),
        ({"a": [np.nan]}, {"a": [1]}, "absolute", np.inf),
        ({"a": [1]}, {"a": [1, 1]}, "absolute", np.inf),
        ({"a": [1]}, {"b": [1]}, "absolute", np.inf),
        ({"a": [1]}, {"a": [True]}, "absolute", np.inf),
        ({}, {}, "absolute", np.inf),
    ],
)
def test_differences(ours, theirs, comparison, difference):
    assert largest_difference(ours, theirs, comparison)[0] == pytest.approx(difference)


@pytest.mark.slow
def test_the_command_lists_misprints_and_writes_json(cli):
    result = cli("conform -m npml")
    assert (result.exit_code, result.stdout.count("Misprint")) == (0, 6)
    assert {row["source"] for row in json.loads(cli("conform -m npml --json").stdout)} == {"independent", "recorded"}


@pytest.mark.slow
def test_nothing_is_recorded_or_called_live_without_r(cli, monkeypatch):
    assert cli("conform --record").exit_code == 2
    monkeypatch.setitem(sys.modules, "rpy2", None)
    before = RECORDED.recording.read_bytes()
    result = cli("conform --live --record -m eb-local")
    assert (result.exit_code, "Could not run live" in result.stdout) == (2, True)
    assert RECORDED.recording.read_bytes() == before


@pytest.mark.slow
def test_the_manuals_table_has_every_reference_of_every_method(cli):
    table = (Path(__file__).parents[2] / "docs" / "conformance-record.md").read_text(encoding="utf-8")
    recorded = {tuple(line.split(" | ")[:2]) for line in table.splitlines() if line.startswith("| `")}
    own = [case for case in CASES if registry().providers[case.method].distribution == "mapcore"]
    assert recorded == {(f"| `{case.method}`", case.reference) for case in own}
    assert "failed" not in table
    assert "| `eb-local` | spdep::EBlocal | 1.2.7 | 4 |" in cli("conform -m eb-local --markdown").stdout
