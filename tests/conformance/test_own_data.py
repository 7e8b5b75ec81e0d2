import json
import subprocess
import sys
from importlib.util import find_spec

import attrs
import numpy as np
import pytest

import mapcore
from mapcore_conformance import live_r
from mapcore_conformance.own_data import cross_check, not_checked

POOLED = mapcore.Case(
    name="lip",
    method="smr",
    data="example:lip",
    reference="division",
    expected=lambda areas: {"estimate": areas.observed / areas.expected},
    actual=lambda fit: {"estimate": fit.areas["estimate"]},
    tolerance=1e-12,
    reason="",
    most_areas=5,
)


def test_a_case_runs_on_the_complete_areas_in_its_own_form(chain):
    (outcome,) = cross_check([POOLED, POOLED], chain([3, np.nan, 5, 1], [10, 20, 30, 40]), None)
    assert (outcome.passed, outcome.values) == (True, 3)


def test_a_wrong_value_fails(chain):
    wrong = attrs.evolve(POOLED, expected=lambda areas: {"estimate": areas.observed})
    (outcome,) = cross_check([wrong], chain([3, 5], expected=[2, 1]), None)
    assert (outcome.passed, outcome.problem) == (False, "estimate[1] is 1.5, and the reference has 3.0")


def test_cases_that_do_not_hold_for_the_data_do_not_pass(chain):
    areas = chain([1] * 6, [10] * 6)
    assert [outcome.source for outcome in cross_check([POOLED], areas, None)] == ["skipped"]
    assert list(cross_check([attrs.evolve(POOLED, most_areas=0)], areas, None)) == []


@pytest.mark.parametrize("line", ["example:lip", "example:lip --live --record", "--id county"])
def test_bad_requests(line, cli):
    assert cli(f"conform {line}").exit_code == 2


@pytest.mark.slow
def test_live_on_a_file_with_a_gap_and_a_neighbourhood_without_cases(rscript, lacking, save):
    if not find_spec("rpy2"):
        lacking("rpy2 is not installed")
    counts = [0, 0, 0, 4, 19, 2, 7, 30, 1, ""]
    save("deaths,people,x,y\n" + "".join(f"{count},{900 + 70 * n},{n**1.1},0\n" for n, count in enumerate(counts)))
    line = "conform data.csv --observed deaths --population people --crs planar --neighbors knn:2 --live --json"
    command = [sys.executable, "-m", "mapcore", *line.split(), "-m", "eb-local", "-m", "eb-global"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    outcomes = json.loads(done.stdout)
    assert [(o["source"], o["passed"]) for o in outcomes] == [("live", True)] * 4
    assert "leaves out 1 area" in done.stderr
    assert "gives NaN" in str([outcome["notes"] for outcome in outcomes])


def test_methods_that_no_case_reached_are_listed_with_the_reason():
    reasons = not_checked(["smr", "bym2"], [POOLED], [])
    assert [(reason.split()[2], names) for reason, names in reasons.items()] == [("need", ["smr"]), ("hold", ["bym2"])]


@pytest.mark.parametrize(("version", "suited"), [("4.2.2", "<3.6"), ("4.6.0", ">=3.6.7")])
def test_a_failed_start_names_the_rpy2_that_suits_r(monkeypatch, version, suited):
    monkeypatch.setitem(sys.modules, "rpy2", None)
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: subprocess.CompletedProcess("R", 0, f"R version {version}"))
    assert suited in live_r.Session().unavailable
