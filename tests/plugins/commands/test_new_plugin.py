"""A new plugin and the manual's example, each as a separate distribution in a new process."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[3] / "docs"


def python_with(folder, *arguments):
    """Writes the metadata that pip would, so that no network is needed. .ci/run uses pip itself."""
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    (info := folder / f"plugin-{project['version']}.dist-info").mkdir(exist_ok=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: {project['version']}\n")
    points = [f"{name} = {module}" for name, module in project["entry-points"]["mapcore"].items()]
    (info / "entry_points.txt").write_text("\n".join(["[mapcore]", *points]))
    environment = os.environ | {"PYTHONPATH": str(folder.resolve())}
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_a_new_plugin_passes_its_own_tests(cli):
    assert cli("new-plugin my-idea2").exit_code == 0
    assert "11 passed" in python_with(Path("my-idea2"), "-m", "pytest", "-q", "my-idea2")


@pytest.mark.slow
def test_the_example_passes_its_own_tests_and_joins_a_comparison():
    folder = shutil.copytree(DOCS / "example-plugin", Path("example"))
    assert "11 passed" in python_with(folder, "-m", "pytest", "-q", "example")
    scores = python_with(folder, "-m", "mapcore", "compare", "example:lip", "-m", "eb-dsl", "-m", "smr", "--jobs", "2")
    assert {line.split(",")[0] for line in scores.splitlines()} == {"method", "eb-dsl", "smr"}


def test_the_tutorial_quotes_the_example():
    source = "".join(path.read_text() for path in (DOCS / "example-plugin").rglob("*.py"))
    blocks = re.findall(r"```py\n(.*?)```", (DOCS / "plugin-tutorial.md").read_text(), re.DOTALL)
    assert blocks and all(block in source for block in blocks)


@pytest.mark.parametrize("name", ["Mine", "../up", "a--b", "2nd", "smr", "plugins", "all", "kept"])
def test_a_bad_or_taken_name_writes_nothing(name, cli):
    Path("kept").mkdir()
    assert cli(f"new-plugin {name}").exit_code == 2
    assert list(Path().rglob("*")) == [Path("kept")]
