"""Real inputs to mutate: the cases of the tests, and the files of the manual."""

import re
import shlex
import tomllib
from collections.abc import Iterator
from pathlib import Path

import click
from trial import Trial

from mapcore._contracts.flags import typed_values
from mapcore_tables.flags import data_flags

_ROOT = Path(__file__).parents[2]
TEXT_FILES = (".csv", ".txt", ".gal", ".gwt", ".graph", ".cas", ".ctl", ".pop", ".geo")


def of_the_tests() -> Iterator[Trial]:
    for path in sorted(_ROOT.glob("tests/tables/cases/*/case.toml")):
        files = {file.name: file.read_bytes() for file in sorted(path.parent.iterdir()) if file != path}
        trials = (_trial(case["run"], files) for case in tomllib.loads(path.read_text("utf-8"))["try"])
        yield from (trial for trial in trials if trial.data.endswith(TEXT_FILES))


def of_the_manual() -> Iterator[Trial]:
    text = (_ROOT / "docs/your-data.md").read_text("utf-8")
    blocks = re.findall(r"`(\w+\.\w+)`[^`]*```text\n(.*?)```", text, re.DOTALL)
    for command in re.findall(r"^ *mapcore (fit .*)", text, re.MULTILINE):
        yield _trial(command, {name: content.encode() for name, content in blocks if name in command})


def _trial(command: str, files: dict[str, bytes]) -> Trial:
    _, _, data, *words = shlex.split(command)
    flags = data_flags()
    parser = click.Command("", params=[*flags])
    given = typed_values(parser.make_context("", words, ignore_unknown_options=True, allow_extra_args=True), flags)
    return Trial({name: content for name, content in files.items() if name in command}, data, given)
