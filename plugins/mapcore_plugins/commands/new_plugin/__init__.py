"""`mapcore new-plugin`: start a package that adds a method."""

import importlib.util
import re
import string
import tempfile
from importlib import resources
from pathlib import Path

import click

import mapcore
from mapcore import InputError, hookimpl

mapcore_api = 1

_FILES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "$module/__init__.py": "descriptor.py",
    "$module/estimator.py": "estimator.py",
    "$module/cases.py": "cases.py",
    "tests/test_method.py": "tests.py",
}


@click.command("new-plugin")
@click.argument("name")
def new_plugin(name: str) -> None:
    """Start a plugin: write ./NAME, with a working method NAME, its tests and a conformance case."""
    words = {"name": name, "module": f"mapcore_{name.replace('-', '_')}", "version": mapcore.__version__}
    _check(name, words["module"])
    # The folder appears whole or not at all.
    with tempfile.TemporaryDirectory(prefix=".mapcore-", dir=".") as scratch:
        draft = Path(scratch, name)
        for target, source in _FILES.items():
            text = (resources.files(__name__) / "template" / f"{source}.txt").read_text(encoding="utf-8")
            path = draft / string.Template(target).substitute(words)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(string.Template(text).substitute(words), encoding="utf-8")
        draft.rename(name)
    click.echo(
        f"Wrote {name}. In the environment that has mapcore:\n\n"
        f'    pip install -e "./{name}[test]"\n    pytest {name}\n    mapcore fit {name} example:lip\n\n'
        f"Then put your own estimator in {name}/{words['module']}/estimator.py."
    )


def _check(name: str, module: str) -> None:
    if not re.fullmatch(r"[a-z][a-z0-9]*([_-][a-z0-9]+)*", name):
        raise InputError(f"'{name}' cannot name a method. Use lower-case letters, digits and hyphens, as in eb-mine.")
    if Path(name).exists() or Path(name).is_symlink():
        raise InputError(f"./{name} exists, and is never overwritten. Choose another name, or another folder.")
    if name in (*mapcore.methods(), "all") or importlib.util.find_spec(module):
        raise InputError(f"The name {name} is taken by something that is installed. Choose another.")


@hookimpl
def mapcore_commands() -> list[click.Command]:
    return [new_plugin]
