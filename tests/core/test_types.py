"""What an editor is told of `read`, `fit` and `run`, held against the flags."""

import inspect
import re
import subprocess
import sys
import typing
from pathlib import Path

import attrs
import pytest

import mapcore
from mapcore._read import DataFlags
from mapcore._registry import registry, service

ROOT = Path(__file__).parents[2]
PROGRAM = """
import mapcore
areas = mapcore.read("a.csv", observed="deaths", covariate=["x", "y"], where={"year": 2020})
atlas = mapcore.read("a.csv", by="sex")
reveal_type(areas)
reveal_type(atlas)
reveal_type(mapcore.fit("any", areas, per=1000, own_option=3))
reveal_type(mapcore.run("any", atlas, ["a", "b"], resume="folder"))
mapcore.read("a.csv", obsreved="deaths")  # wrong
mapcore.read("a.csv", wide="sex")  # wrong
mapcore.fit("any", areas, per="many")  # wrong
mapcore.fit("any", "a.csv")  # wrong
mapcore.run("any", areas, disclosure="loose")  # wrong
"""


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.annotation for p in parameters if p.kind is p.KEYWORD_ONLY}


def choices(hint):
    if typing.get_origin(hint) is typing.Literal:
        return set(typing.get_args(hint))
    return {choice for member in typing.get_args(hint) for choice in choices(member)}


def test_read_has_each_data_flag_with_its_kind():
    flags, hints = {flag.name: flag for flag in service("data_flags")()}, keywords(mapcore.read)
    assert hints.keys() == flags.keys() == {"by", *DataFlags.__annotations__}
    for name, flag in flags.items():
        assert (hints[name] is bool) == flag.is_flag, name
        assert ("Sequence" in str(hints[name])) == flag.multiple, name
        assert choices(hints[name]) == set(re.findall(r"[a-z]+", flag.metavar or "")), name


def test_fit_has_each_common_option_with_its_type():
    settings = typing.get_type_hints(mapcore.Settings)
    of_areas, of_atlas = map(keywords, typing.get_overloads(mapcore.fit))
    assert of_atlas.keys() == settings.keys()
    assert of_areas == {name: hint for name, hint in settings.items() if name != "resume"}
    assert of_atlas.items() >= of_areas.items()


def test_run_has_each_common_option_that_a_command_takes():
    settings = typing.get_type_hints(mapcore.Settings)
    commands = [command for command in registry().commands.values() if isinstance(command, mapcore.Command)]
    of_areas, of_atlas = map(keywords, typing.get_overloads(mapcore.run))
    assert {name for command in commands for name in command.common_options} <= of_atlas.keys()
    assert of_atlas.keys() == {"resume", *of_areas} <= attrs.fields_dict(mapcore.Settings).keys()
    assert settings.items() >= of_areas.items() <= of_atlas.items()


@pytest.mark.slow
def test_a_type_checker_tells_areas_from_an_atlas_and_finds_slips(save, lacking):
    if subprocess.run([sys.executable, "-m", "mypy", "--version"], capture_output=True).returncode:
        lacking("mypy is not installed")
    program = Path(save(PROGRAM, "program.py")).resolve()
    done = subprocess.run([sys.executable, "-m", "mypy", program], capture_output=True, text=True, cwd=ROOT)
    assert re.findall(r'Revealed type is "[\w.]*\.(\w+)"', done.stdout) == ["Areas", "Atlas", "Fit", "Study"]
    wrong = {str(number) for number, line in enumerate(PROGRAM.split("\n"), start=1) if "# wrong" in line}
    assert set(re.findall(r":(\d+): error", done.stdout)) == wrong
