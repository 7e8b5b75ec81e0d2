"""The parameters' own errors and intervals in the full Bayes methods, which their conformance cases leave out."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mapcore
from mapcore_conformance.cases.bym import PYMC_RUNS, RUNS


@pytest.mark.parametrize("name", ["sids", "split map, other priors"])
def test_bym_has_the_standard_deviations_of_the_long_run(name):
    method, data, options = RUNS[name]
    reference = json.loads(PYMC_RUNS.read_bytes())[name]["parameters"]["sd"]
    # That of a long-tailed variance is good to about 3% from 10,000 effective draws.
    assert_allclose(mapcore.fit(method, data(), **options).parameters["sd"], reference, rtol=0.1)


@pytest.mark.slow
def test_the_effective_numbers_of_parameters_follow_from_the_drawn_risks():
    areas = mapcore.read("example:lip")
    fit = mapcore.fit("bym2", areas, draws=20_000)
    risks = fit.draws["risk"][0]
    logliks = stats.poisson.logpmf(areas.observed, areas.expected * risks)
    at_mean = stats.poisson.logpmf(areas.observed, areas.expected * stats.gmean(risks)).sum()
    # Each sums over 56 areas, with a Monte Carlo error of under 0.5%.
    assert fit.summary["p_waic"] == pytest.approx(logliks.var(axis=0).sum(), rel=0.02)
    assert fit.summary["p_dic"] == pytest.approx(2 * (at_mean - logliks.mean(axis=0).sum()), rel=0.02)


def test_one_latent_class_with_a_covariate_against_quadrature(random_map):
    x = np.random.default_rng(0).normal(1, 2, 25)
    areas = random_map(25, 4, typical=15, covariates={"x": x})
    points = stats.qmc.Halton(3, scramble=False).random(40_001)[1:]
    # The shape is u / (1 - u) for a uniform u. The coefficients' prior is flat over this box.
    shape, intercept, slope = points[:, 0] / (1 - points[:, 0]), 1.6 * points[:, 1] - 0.7, 0.7 * points[:, 2] - 0.35
    mean = np.exp(intercept[:, None] + slope[:, None] * x)
    rate = shape[:, None] / mean + areas.expected
    weights = special.softmax(
        stats.nbinom.logpmf(areas.observed, shape[:, None], 1 - areas.expected / rate).sum(axis=1)
    )

    fit = mapcore.fit("latent-class", areas, classes=1, level=0.8)
    found = fit.parameters.set_index("name")
    # Four standard errors, at about 1,000 effective values on each side: of a tenth, a half, a mean and an sd.
    for name, values in {"intercept": intercept, "x": slope, "shape": shape}.items():
        assert_allclose(
            [weights @ (values < found.loc[name, end]) for end in ("lower", "upper")], [0.1, 0.9], atol=0.055
        )
    assert weights @ (shape < found.loc["shape", "estimate"]) == pytest.approx(0.5, abs=0.09)
    for name, values in {"intercept": intercept, "x": slope}.items():
        sd = np.sqrt(weights @ (values - weights @ values) ** 2)
        assert found.loc[name, "estimate"] == pytest.approx(weights @ values, abs=0.18 * sd)
        assert found.loc[name, "sd"] == pytest.approx(sd, rel=0.13)
    kept = weights > 1e-6
    law = stats.gamma(shape[kept, None] + areas.observed, scale=1 / rate[kept])
    for end, probability in (("lower", 0.1), ("upper", 0.9)):
        assert_allclose(weights[kept] @ law.cdf(fit.areas[end].to_numpy()), probability, atol=0.04)
