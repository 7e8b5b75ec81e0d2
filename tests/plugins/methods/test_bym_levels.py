"""The levels of a split map's components. Conformance compares whole fits with long runs of another sampler."""

import importlib.util

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

import mapcore
from mapcore_conformance.cases.bym import level_summaries, run_with_levels, split_sids_with_a_raised_part

METHODS = ["bym", "bym2", "leroux"]


@pytest.fixture(scope="module")
def parted(chain):
    """Chains of these sizes with no link between them."""

    def build(sizes, observed, population=None, **fields):
        links = sparse.block_diag([chain([0] * size, [1] * size).neighbors for size in sizes])
        return chain(observed, [10] * sum(sizes) if population is None else population, neighbors=links, **fields)

    return build


def test_with_sigma_held_at_0_two_levels_match_direct_integration(parted):
    fit = mapcore.fit("bym2", parted([6, 2], [10] * 6 + [25, 25]), sigma_limit=1e-4)
    # The levels are -d / 4 and 3 d / 4. Given their mean, d has variance 1.6 s^2; the flat intercept leaves a binomial.
    d, s = np.linspace(-1, 3, 2001), np.linspace(0.005, 3, 600)[:, None]
    joint = stats.halfnorm.pdf(s, scale=0.5) * stats.norm.pdf(d, scale=np.sqrt(1.6) * s)
    joint *= stats.binom.pmf(50, 110, special.expit(d - np.log(3)))
    density = joint.sum(axis=0) / joint.sum()
    mean, ends = density @ d, np.interp([0.025, 0.975], density.cumsum(), d)
    found = fit.tables["levels"].loc[1, ["level", "level_lower", "level_upper"]].astype(float)
    # A tenth of the level's standard deviation, within what conformance allows for the end of an interval.
    assert_allclose(found, 0.75 * np.array([mean, *ends]), atol=0.015)
    # A twentieth of its standard deviation.
    assert fit.summary["sd_between_levels"] == pytest.approx((joint * s).sum() / joint.sum(), abs=0.013)


@pytest.mark.parametrize("method", METHODS)
def test_a_large_component_keeps_its_own_rate(method, parted):
    fit = mapcore.fit(method, parted([20, 40], [30] * 20 + [10] * 40))
    # The prior takes about 1.5% from the log ratio: its error variance of 0.004 against the prior's 0.3 or more.
    assert_allclose(fit.areas["estimate"], [3] * 20 + [1] * 40, rtol=0.02)
    assert fit.areas["component"].tolist() == [2] * 20 + [1] * 40
    assert fit.tables["levels"][["component", "areas"]].to_numpy().tolist() == [[1, 40], [2, 20]]
    assert fit.parameters["estimate"][0] == pytest.approx(np.log(3) / 3, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [[8], [6, 1, 1]], ids=["connected", "islands"])
@pytest.mark.parametrize("method", METHODS)
def test_one_linked_component_has_no_level(method, sizes, parted):
    areas = parted(sizes, [3, 9, 8, 20, 11, 4, 0, 15])
    fit, without = (mapcore.fit(method, areas, component_levels=on) for on in (True, False))
    pd.testing.assert_frame_equal(fit.areas, without.areas, check_exact=True)
    assert "levels" not in fit.tables


def test_an_island_is_shrunk_between_components_that_differ(parted):
    island = mapcore.fit("bym2", parted([12, 12, 1], [5] * 12 + [20] * 12 + [4], [10] * 24 + [1])).areas.iloc[-1]
    # Its raw rate is 4, and the geometric mean of the components' rates is 1.
    assert (island["component"], island["estimate"]) == (0, pytest.approx(1, abs=0.15))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [0, np.nan, "hidden"])
def test_a_component_without_known_cases_is_finite(method, count, parted):
    bounds = [[np.nan] * 2] * 8 + [[0, 4] if count == "hidden" else [np.nan] * 2] * 3
    areas = parted([8, 3], [8, 12, 9, 14, 10, 7, 11, 9] + [0 if count == 0 else np.nan] * 3, bounds=bounds)
    fit = mapcore.fit(method, areas)
    level = fit.tables["levels"].iloc[1]
    assert fit.summary["converged"] and np.isfinite(fit.tables["levels"]).all(axis=None)
    if count is np.nan:
        # Nothing is learnt, so the level has the prior's moments.
        assert (level["level"], level["level_sd"]) == pytest.approx([0, 0.5], abs=0.02)
    else:
        assert level["level_upper"] < 0


def test_a_covariate_that_is_constant_in_each_component_is_not_called_certain(parted):
    areas = parted([20, 20], [16] * 20 + [10] * 20, covariates={"west": np.arange(40) < 20})
    with_levels, without = (mapcore.fit("bym2", areas, component_levels=on).parameters.iloc[1] for on in (True, False))
    assert with_levels["estimate"] == pytest.approx(np.log(1.6), abs=0.01)
    assert with_levels["lower"] < 0 < without["lower"]


def test_equal_components_follow_the_rows(parted):
    areas, order = parted([3, 3, 1], [2, 5, 3, 14, 9, 12, 6]), np.array([4, 6, 0, 5, 2, 1, 3])
    plain, shuffled = (mapcore.fit("bym2", each, per=per) for each, per in ((areas, 1), (areas.take(order), 1000)))
    assert shuffled.areas["component"].tolist() == plain.areas["component"][order].tolist()
    pd.testing.assert_frame_equal(shuffled.tables["levels"], plain.tables["levels"])


@pytest.mark.slow
def test_mcmc_matches_the_long_run(lacking):
    if importlib.util.find_spec("nutpie") is None:
        lacking("nutpie is not installed")
    fit = mapcore.fit("bym2", split_sids_with_a_raised_part(), engine="mcmc", chains=2, tune=200, draws=400)
    reference = pd.DataFrame(run_with_levels("levels")["levels"])
    gaps = (level_summaries(fit)[["estimate", "sd"]] - reference[["estimate", "sd"]]).div(reference["sd"], axis=0)
    # Four standard errors at an effective size of 400.
    assert gaps.abs().max(axis=None) < 0.2
