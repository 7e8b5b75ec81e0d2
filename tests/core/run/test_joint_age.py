import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import mapcore

RATES = np.array([0.001, 0.004, 0.02])


@pytest.fixture(scope="module")
def confounded(random_map):
    """Old people live where the risk is high."""
    rng = np.random.default_rng(3)
    risk = rng.gamma(4, 0.25, 60)
    people = np.round(rng.uniform(2000, 9000, (60, 1)) * np.column_stack([risk**-2, np.ones(60), risk**2]))
    cases = rng.poisson(people * RATES * risk[:, None])
    strata = mapcore.Strata(labels={"age": ["0-39", "40-64", "65+"]}, age="age", observed=cases, exposure=people)
    return random_map(60, 0, observed=cases.sum(axis=1), population=people.sum(axis=1), expected=None, strata=strata)


def split_loglik(areas, rates):
    cells = areas.strata.exposure * rates
    return (areas.strata.observed * np.log(cells / cells.sum(axis=1, keepdims=True))).sum()


def test_gamma_matches_a_direct_maximisation(confounded):
    def deviance(point):
        shape, rates = np.exp(point[0]), np.exp(point[1:])
        totals = stats.nbinom.logpmf(confounded.observed, shape, shape / (shape + confounded.strata.exposure @ rates))
        return -totals.sum() - split_loglik(confounded, rates)

    start = np.append(1, np.log(RATES))
    best = np.exp(optimize.minimize(deviance, start, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-11}).x)
    fit = mapcore.fit("eb-gamma", confounded, joint_age=True)
    found = fit.parameters.set_index("name")["estimate"]
    # A simplex finds a maximum to about the square root of rounding error.
    assert_allclose([found["shape"], *fit.tables["strata"]["rate"] * np.exp(found["intercept"])], best, rtol=1e-5)
    assert_allclose(fit.areas["expected"], confounded.strata.exposure @ fit.tables["strata"]["rate"])


@pytest.mark.slow
def test_npml_matches_a_direct_maximisation(confounded):
    fit = mapcore.fit("npml", confounded, joint_age=True)
    rates, support = fit.tables["strata"]["rate"].to_numpy(), fit.tables["support"]
    size = len(support)

    def deviance(point):
        new_rates, points, masses = np.exp(point[:3]), np.exp(point[3 : 3 + size]), special.softmax(point[3 + size :])
        each = stats.poisson.logpmf(confounded.observed, np.outer(points, confounded.strata.exposure @ new_rates))
        return -special.logsumexp(each, b=masses[:, None], axis=0).sum() - split_loglik(confounded, new_rates)

    ours = np.log([*rates, *support["point"], *support["mass"]])
    best = optimize.minimize(deviance, ours + np.pad([0.03, 0, -0.03], (0, 2 * size)))
    assert deviance(ours) <= best.fun + 1e-7
    assert_allclose(np.diff(best.x[:3]), np.diff(np.log(rates)), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["eb-gamma", "eb-lognormal", "eb-car", "npml"])
def test_joint_effects_remove_the_confounding(method, confounded):
    fit = mapcore.fit(method, confounded, joint_age=True)
    rates, plain = fit.tables["strata"]["rate"], confounded.strata.pooled_rates()
    assert fit.summary["converged"]
    assert abs(np.log(rates[2] / rates[0] / 20)) < 0.2 < 1 < np.log(plain[2] / plain[0] / 20)


def test_it_needs_strata(refused):
    with refused("--age"):
        mapcore.fit("eb-gamma", mapcore.read("example:lip"), joint_age=True)
