from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mapcore
from mapcore.posterior import Gamma


def test_the_surest_areas_are_called_while_each_error_is_within_its_part_of_the_share(chain):
    # An exponential posterior with mean m exceeds 1 with probability exp(-1/m).
    exceedance = np.array([0.999, 0.02, 0.976, 0.04, 0.7, 0.5])
    posterior = Gamma(shape=np.ones(6), rate=-np.log(exceedance))
    method = mapcore.Method(name="fixed", summary="", fit=lambda *_: posterior)
    fit = mapcore.fit(method, chain([1] * 6, [1] * 6), threshold=1, fdr=0.05)
    # The errors 0.001, 0.02, 0.024 and 0.04 are held against 0.0083, 0.0167, 0.025 and 0.033.
    assert fit.areas["verdict"].tolist() == ["high", "low", "high", "unclear", "unclear", "unclear"]
    assert fit.verdicts().tolist() == fit.areas["verdict"].tolist()


def test_hot_spots_do_not_bring_calls_among_areas_at_the_threshold():
    rng, risk, false = np.random.default_rng(0), np.repeat([2, 1], [5, 44]), []
    for _ in range(20):
        areas = mapcore.Areas(ids=range(49), observed=rng.poisson(20 * risk), expected=[20] * 49)
        called = mapcore.fit("eb-gamma", areas, fdr=0.05).verdicts() != "unclear"
        false.append(called[5:].sum() / max(called.sum(), 1))
    assert np.mean(false) < 0.05 + 3 * stats.sem(false)


def test_rates_on_a_map_without_cases_have_no_verdicts():
    areas = mapcore.Areas(ids=range(3), observed=[0] * 3, population=[900] * 3)
    assert mapcore.fit("crude", areas, fdr=0.05).verdicts().isna().all()


@pytest.mark.parametrize("share", [0.01, 0.05, 0.2])
def test_exact_intervals_give_benjamini_and_hochbergs_calls(share):
    areas = mapcore.read("example:lip")
    counts = stats.poisson(areas.expected)
    p = np.minimum(1, 2 * np.minimum(counts.cdf(areas.observed), counts.sf(areas.observed - 1)))
    side = np.where(areas.observed > areas.expected, "high", "low")
    expected = np.where(stats.false_discovery_control(p) <= share, side, "unclear")
    assert mapcore.fit("smr", areas, fdr=share).areas["verdict"].tolist() == expected.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["eb-gamma", "eb-local", "npml"])
def test_few_calls_are_false(method):
    rng, false, links = np.random.default_rng(0), [], mapcore.read("example:sids").neighbors
    for _ in range(25):
        expected, risk = rng.lognormal(2.5, 0.9, 100), rng.lognormal(0, 0.2, 100)
        areas = mapcore.Areas(ids=range(100), observed=rng.poisson(expected * risk), expected=expected, neighbors=links)
        verdicts = mapcore.fit(method, areas, fdr=0.1).verdicts()
        wrong = (verdicts != np.where(risk > 1, "high", "low"))[verdicts != "unclear"]
        false.append(wrong.sum() / max(len(wrong), 1))
    assert np.mean(false) < 0.1 + 3 * stats.sem(false)


def test_verdicts_are_stored_and_absent_without_an_estimate(chain):
    mapcore.fit("crude", chain([90, np.nan, 20, 50], [1000] * 4), fdr=0.05).write("out.json")
    assert mapcore.Fit.read("out.json").verdicts().fillna("").tolist() == ["high", "", "low", "unclear"]


def test_a_method_without_intervals_is_refused(refused):
    with refused("--fdr"):
        mapcore.fit("local-median", mapcore.read("example:lip"), fdr=0.05)


def test_the_report_says_how_it_judged():
    mapcore.run("report", mapcore.read("example:lip"), "eb-gamma", fdr=0.1).write("out.html")
    assert "false discovery rate of at most 10%" in Path("out.html").read_text("utf-8")


def test_no_doubtful_area_is_called_on_the_strength_of_others(chain):
    posterior = Gamma(shape=np.ones(21), rate=-np.log([*[0.9999] * 20, 0.7]))
    method = mapcore.Method(name="fixed", summary="", fit=lambda *_: posterior)
    assert mapcore.fit(method, chain([1] * 21, [1] * 21), threshold=1, fdr=0.05).verdicts().iloc[-1] == "unclear"


def test_a_region_is_one_test_however_many_areas_it_has():
    # 32 cases for 20 expected has p = 0.016, which passes 0.05 x 20/39 but not 0.05 / 20.
    xy = [[0.5, 0.5]] * 20 + [[2 * cell + 0.5, 0.5] for cell in range(1, 20)]
    areas = mapcore.Areas(ids=range(39), observed=[2] * 12 + [1] * 27, expected=[1] * 39, coordinates=xy)
    assert set(mapcore.fit("quadrat", areas, cell_size=1, fdr=0.05).verdicts()) == {"unclear"}
