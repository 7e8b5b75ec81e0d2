import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import mapcore
from mapcore_plugins.methods.mixture import gradient, regressions, search
from mapcore_plugins.methods.mixture.regression_search import proof


def test_the_four_points_of_the_lip_data():
    fit = mapcore.fit("npml", mapcore.read("example:lip"))
    support = fit.tables["support"]
    assert_allclose(support["point"], [0.3622, 1.1648, 3.0765, 3.9042], atol=5e-5)
    assert_allclose(support["mass"], [0.2749, 0.4779, 0.1880, 0.0592], atol=5e-5)
    assert fit.summary["loglik"] == pytest.approx(-174.50535, abs=5e-6)


def simulated(seed):
    rng = np.random.default_rng(seed)
    size = rng.choice([2, 5, 30, 150])
    exposures = [
        rng.lognormal(1, 1, size),
        10 ** rng.uniform(-3, 6, size),
        rng.lognormal(-2, 1, size),
        np.full(size, 3.0),
    ]
    risks = [np.ones(size), rng.gamma(2, 0.5, size), rng.choice([0, 2], size), rng.lognormal(0, 0.05, size)]
    expected = exposures[rng.integers(4)]
    observed = rng.poisson(expected * risks[rng.integers(4)]).astype(float)
    observed[0] += 1
    return observed, expected, (observed < 5) & (np.arange(size) > 0) & (seed % 3 == 0)


@pytest.mark.slow
@given(st.integers(0, 10**6))
@example(0)
def test_the_proof_holds_under_a_brute_force_search(seed):
    observed, expected, hidden = simulated(seed)
    bounds = np.where(hidden[:, None], [0, 4], np.nan)
    areas = mapcore.Areas(
        ids=range(len(hidden)), observed=np.where(hidden, np.nan, observed), expected=expected, bounds=bounds
    )
    fit = mapcore.fit("npml", areas)
    points, masses = fit.tables["support"][["point", "mass"]].to_numpy().T

    def log_likelihoods(risks):
        law = stats.poisson(np.outer(risks, expected))
        return np.where(hidden, law.logcdf(4), law.logpmf(observed))

    mixture = special.logsumexp(log_likelihoods(points), b=masses[:, None], axis=0)
    roots = np.sqrt(observed / expected)[:40] + np.linspace(-1.5, 1.5, 31)[:, None] / np.sqrt(expected[:40])
    highest = np.exp(log_likelihoods(np.unique(np.maximum(roots, 0)) ** 2) - mixture).mean(axis=1).max()
    assert highest - 1e-8 <= fit.summary["max_gradient"] <= 1 + 1e-6
    assert fit.summary["loglik"] == pytest.approx(mixture.sum(), abs=1e-6)
    # No two points are within a fiftieth of the sharpest area's standard deviation.
    assert (np.diff(np.sqrt(points)) * 2 * np.sqrt(expected.max()) > 0.02).all()


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_the_strict_bound_confirms_the_quick_one(seed):
    observed, expected, _ = simulated(seed)
    areas = mapcore.Areas(ids=range(len(observed)), observed=observed, expected=expected)
    support, model = mapcore.fit("npml", areas).tables["support"], regressions.Regressions(areas)
    levels = np.log(np.maximum(support[["point"]].to_numpy() / model.unit, 1e-30))
    prior = regressions.Mixture(points=levels, masses=support["mass"].to_numpy(), shared=np.empty(0))
    assert proof.bound(model, prior, 0).ceiling <= 1 + 1e-6


def test_suppressed_counts_make_a_single_level_less_sure():
    hidden, expected = np.arange(12) > 1, np.full(12, 4.0)
    bounds = np.where(hidden[:, None], [0, 9], np.nan)
    areas = mapcore.Areas(ids=range(12), observed=np.where(hidden, np.nan, 4), expected=expected, bounds=bounds)
    fit = mapcore.fit("npml", areas, uncertainty="plug-in")
    (point,) = fit.tables["support"]["point"]
    law = stats.poisson(4 * point * np.exp([-1e-3, 0, 1e-3]))
    information = -np.diff(2 * law.logpmf(4) + 10 * law.logcdf(9), 2)[0] / 1e-6
    # The second difference is good to about its step squared.
    assert_allclose(fit.areas["sd"], point / np.sqrt(information), rtol=1e-5)


def test_an_unfinished_search_says_so(monkeypatch, random_map):
    monkeypatch.setattr(search, "_MAX_ROUNDS", 1)
    summary = mapcore.fit("npml", random_map(500, 0, typical=40)).summary
    assert summary["max_gradient"] > 1 + 1e-6
    assert not summary["converged"]


def test_maps_too_large_to_cache_give_the_same_prior(monkeypatch, random_map):
    areas = random_map(200, 1)
    cached = mapcore.fit("npml", areas).tables["support"]
    monkeypatch.setattr(gradient, "_CACHED_VALUES", 3000)
    assert_allclose(mapcore.fit("npml", areas).tables["support"], cached, rtol=1e-7)
