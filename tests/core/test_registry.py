"""Plugins as they are installed: a module and a distribution's metadata on the path of a new process."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

GOOD = """
import attrs, click, mapcore

@attrs.frozen
class Options:
    factor: float = mapcore.option(2.0, "How much to multiply by.")
    sulk: bool = mapcore.option(False, "Refuse to converge.")

def fit(areas, options, settings):
    return mapcore.Result(estimate=options.factor * areas.observed / areas.exposure, converged=not options.sulk)

@mapcore.hookimpl
def mapcore_methods():
    return [mapcore.Method(name=name, summary="Multiply.", fit=fit, options=Options) for name in ("times", "smr")]

@mapcore.hookimpl
def mapcore_commands():
    return [click.Command("hello", callback=lambda: print("hi"))]
"""
FAULTY = """
import numpy as np, mapcore

def result(values):
    return lambda areas, *_: mapcore.Result(estimate=values(len(areas)))

FITS = {
    "raises": lambda *_: 1 / 0,
    "exits": lambda *_: exit(0),
    "short": result(lambda size: np.ones(size - 1)),
    "nan": result(lambda size: np.full(size, np.nan)),
    "list": lambda *_: [1, 2],
    "absent": "no_such_module:fit",
}

@mapcore.hookimpl
def mapcore_methods():
    return [mapcore.Method(name=name, summary="", fit=fit) for name, fit in FITS.items()]

@mapcore.hookimpl
def mapcore_commands():
    return [mapcore.Command(name="crash", summary="", run=lambda *_: 1 / 0)]
"""
FAULTS = {
    "raises": "ZeroDivisionError",
    "exits": "SystemExit",
    "short": "has shape (55,) for 56 areas",
    "nan": "NaN or infinite",
    "list": "not a Result",
    "absent": "ModuleNotFoundError",
}
BROKEN = {
    "unimportable": ("import no_such_module", "ModuleNotFoundError"),
    "quitter": ("print('noise'); raise SystemExit(4)", "SystemExit"),
    "futuristic": ("mapcore_api = 99", "API 99"),
    "raiser": ("import mapcore\n@mapcore.hookimpl\ndef mapcore_methods(): 1 / 0", "ZeroDivisionError"),
    "confused": ("import mapcore\n@mapcore.hookimpl\ndef mapcore_methods(): return ['x']", "in place of a Method"),
    "misspelt": ("import mapcore\n@mapcore.hookimpl\ndef mapcore_method(): return []", "mapcore_method"),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    for name, code in ({"good": GOOD, "faulty": FAULTY} | {name: code for name, (code, _) in BROKEN.items()}).items():
        (site / f"{name}_plugin.py").write_text(code)
        (info := site / f"a_{name}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: a-{name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[mapcore]\n{name} = {name}_plugin\n")

    def command(line):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.run(
            [sys.executable, "-m", "mapcore", *line.split()], env=environment, capture_output=True, text=True
        )

    return command


def test_each_broken_plugin_is_reported_with_its_distribution(run):
    plugins = {plugin["distribution"]: plugin for plugin in json.loads(run("plugins --json").stdout)}
    for name, (_, words) in BROKEN.items():
        assert words in " ".join(plugins[f"a-{name}"]["problems"])
    assert plugins["a-good"]["methods"] == ["times"]
    assert plugins["a-good"]["problems"][0].startswith("method 'smr' is taken by plugin 'rates' of mapcore")
    assert "PROBLEM" in run("plugins").stdout


@pytest.mark.slow
def test_broken_plugins_stop_nothing_and_take_no_name(run, save):
    data = save("observed,expected\n6,4\n")
    assert run(f"fit smr {data}").stdout.splitlines()[1].startswith("1,6,4.0,1.5,1.5,")
    assert run(f"fit times {data} --factor 3").stdout.splitlines()[1] == "1,6,4.0,1.5,4.5,"
    assert "How much to multiply by." in run("fit times --help").stdout
    assert run("hello").stdout == "hi\n"


@pytest.mark.slow
def test_faulty_methods_are_named_with_their_distribution_and_harm_no_other(run):
    done = run("compare example:lip -m eb-global " + " ".join(f"-m {name}" for name in FAULTS))
    assert (done.returncode, [line.split(",")[0] for line in done.stdout.splitlines()]) == (3, ["method", "eb-global"])
    for name, words in FAULTS.items():
        (message,) = [line for line in done.stderr.splitlines() if f"{name} is left out" in line]
        assert "a-faulty 1.0" in message and words in message


@pytest.mark.slow
@pytest.mark.parametrize("line", ["fit nan example:lip", "crash example:lip"])
def test_a_fault_gets_one_message_and_no_traceback(run, line):
    done = run(line)
    assert (done.returncode, done.stdout) == (1, "")
    assert "a-faulty 1.0" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
def test_a_fit_that_did_not_converge_is_written_and_exits_3(run):
    done = run("fit times example:lip --sulk -o out.json")
    assert (done.returncode, "did not converge" in done.stderr) == (3, True)
    summary = json.loads(Path("out.json").read_text())["summary"]
    assert (summary["converged"], summary["versions"]["a-good"]) == (False, "1.0")


def test_no_built_in_plugin_asks_for_the_registry_while_it_is_built():
    code = "import mapcore._registry as r; r.registry(); print(r.registry.cache_info().misses)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "1\n"
