"""Every registered method passes the contract checks, and each check catches a method built to break it."""

import attrs
import numpy as np
import pytest

import mapcore
from mapcore import Result
from mapcore.posterior import Gamma
from mapcore.testing import checks
from mapcore_conformance.contract.checks import CHECKS

# Short chains: the contract does not depend on their length.
QUICK = {
    "latent-class": {"draws": 200, "tune": 200, "chains": 2},
    "besag-newell": {"cases": 30, "replicates": 19},
    "tango": {"replicates": 19},
    "stone": {"source": "300,500", "replicates": 19},
    "local-moran": {"permutations": 99},
}


# Between them, these meet every check.
ALWAYS = ("eb-gamma", "eb-local", "quadrat", "space-time")


@pytest.mark.parametrize(
    "check",
    [
        pytest.param(check, marks=() if name in ALWAYS else pytest.mark.slow)
        for name in mapcore.methods()
        for check in checks(name, **QUICK.get(name, {}))
    ],
    ids=str,
)
def test_every_registered_method_keeps_the_contract(check):
    check()


def sound(areas, *_):
    overall = np.nansum(areas.observed) / areas.exposure.sum()
    return Gamma(shape=np.nan_to_num(areas.observed) + 1, rate=areas.exposure + 1 / max(overall, 1e-9))


def times(factor):
    return lambda areas, _, settings: Result(estimate=sound(areas).mean() * factor(areas, settings))


def meddling(areas, *_):
    areas.observed.flags.writeable = True
    areas.observed[areas.observed == areas.observed.max()] -= 1
    return sound(areas)


def normalising_the_graph(areas, *_):
    areas.neighbors.data = areas.neighbors.data / 2
    return Result(posterior=sound(areas), area_notes={"island": np.diff(areas.neighbors.indptr) == 0})


def geometric(areas, *_):
    with np.errstate(all="ignore"):
        return Result(estimate=areas.observed / areas.exposure, sd=1 / np.sqrt(areas.observed) / areas.exposure)


def dividing_by_exposure(areas, *_):
    with np.errstate(all="ignore"):
        return Result(estimate=np.full(len(areas), np.mean(areas.observed / areas.exposure)))


def dividing_by_degree(areas, *_):
    with np.errstate(all="ignore"):
        return Result(estimate=areas.neighbors @ sound(areas).mean() / areas.neighbors.sum(axis=1))


def interval(lower, upper):
    def fit(areas, _, settings):
        mean = sound(areas).mean()
        return Result(estimate=mean, lower=mean * lower(settings.level), upper=mean * upper(settings.level))

    return fit


def regions_by_count(areas, *_):
    return Result(posterior=sound(areas), columns={"region": areas.observed.astype(int)})


def levelling_each_period(areas, *_):
    period = np.zeros(len(areas), int) if areas.time is None else areas.time.period
    rates = np.bincount(period, areas.observed + 1) / np.bincount(period, areas.exposure)
    return Result(estimate=sound(areas).mean() * rates.mean() / rates[period])


def with_cases_undeclared(areas, *others):
    return mapcore.Result(posterior=sound(areas, *others), tables={"sums": {"deaths": [areas.observed.sum()]}})


BREAKERS = [
    ("trend", levelling_each_period, {"takes": "time"}),
    ("hidden counts", regions_by_count, {"takes": "regions"}),
    ("row order", times(lambda areas, _: np.linspace(1, 1.01, len(areas))), {}),
    ("seeds", times(lambda areas, _: np.random.default_rng().uniform(1, 2, len(areas))), {"takes": "seed"}),
    ("seeds", times(lambda _, settings: np.random.default_rng(settings.seed).uniform(1, 2)), {}),
    ("untouched inputs", meddling, {}),
    ("untouched inputs", normalising_the_graph, {"needs": "neighbors"}),
    ("zeros", geometric, {}),
    ("zeros", times(lambda areas, _: 1 + 0 / int(areas.observed.sum())), {}),
    ("missing areas", dividing_by_exposure, {"takes": "missing"}),
    ("missing areas", lambda areas, *_: Result(estimate=areas.observed), {"takes": "missing", "measure": "score"}),
    ("islands", dividing_by_degree, {"needs": "neighbors"}),
    ("islands", sound, {"needs": "neighbors"}),
    ("change of scale", lambda areas, *_: Gamma(shape=areas.observed + 1, rate=areas.exposure + 1), {}),
    ("ordered intervals", interval(lambda level: 1 + level / 2, lambda level: 1 + level), {}),
    ("ordered intervals", interval(lambda level: 1 - 2 * level, lambda level: 1 + level), {}),
    ("ordered intervals", interval(lambda _: 0.5, lambda _: 2), {}),
    ("tables", with_cases_undeclared, {}),
    ("covariates", sound, {"takes": "covariates"}),
    ("suppressed counts", sound, {"takes": "suppressed"}),
    ("bootstrap", sound, {"takes": "bootstrap"}),
    ("joint age", times(lambda *_: 1), {"takes": "joint-age"}),
]


def failures(method):
    failed = set()
    for check in checks(method):
        try:
            check()
        except AssertionError as error:
            assert str(error).startswith(str(check))
            failed.add(str(check).split(": ")[1])
    return failed


def test_the_method_that_they_all_start_from_is_sound():
    assert failures(mapcore.Method(name="sound", summary="", fit=sound)) == set()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "fit", "declared"), BREAKERS, ids=[name for name, *_ in BREAKERS])
def test_each_check_catches_its_fault_and_no_other_does(name, fit, declared):
    assert failures(mapcore.Method(name="broken", summary="", fit=fit, **declared)) == {name}


def test_no_check_lacks_a_breaker():
    assert {name for name, *_ in BREAKERS} == {check.__name__.replace("_", " ") for check in CHECKS}


def test_options_reach_the_method():
    @attrs.frozen
    class Options:
        added: float = mapcore.option(0.0, "")

    def fit(areas, options, _):
        return Gamma(shape=areas.observed + 1, rate=areas.exposure + options.added)

    method = mapcore.Method(name="added", summary="", fit=fit, options=Options)
    (scale,) = [check for check in checks(method, added=5) if "scale" in str(check)]
    assert failures(method) == set()
    with pytest.raises(AssertionError, match="unit of exposure"):
        scale()
