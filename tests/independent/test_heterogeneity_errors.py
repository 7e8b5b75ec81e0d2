"""The errors of `heterogeneity`'s parameters, against the moments of scipy's compound distributions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mapcore

CASES, PEOPLE = np.array([3, 30, 11, 52, 9, 20]), np.array([20, 45, 60, 90, 15, 110])


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize(("kind", "shares"), [("pooled", PEOPLE / PEOPLE.sum()), ("simple", np.full(6, 1 / 6))])
def test_the_mean_has_the_variance_of_a_weighted_sum_of_counts(family, kind, shares):
    areas = mapcore.Areas(ids=range(6), observed=CASES, population=PEOPLE)
    found = mapcore.fit("heterogeneity", areas, family=family, mean=kind, level=0.9).parameters.set_index("name")
    mean, tau2 = shares @ (CASES / PEOPLE), found.loc["tau2", "estimate"]
    if family == "binomial":
        size = mean * (1 - mean) / tau2 - 1
        laws = stats.betabinom(PEOPLE, size * mean, size * (1 - mean)), stats.binom(PEOPLE, mean)
    else:
        laws = stats.nbinom(mean**2 / tau2, mean / (mean + tau2 * PEOPLE)), stats.poisson(mean * PEOPLE)
    for name, law in zip(("mean", "mean_if_homogeneous"), laws, strict=True):
        sd = np.sqrt((shares / PEOPLE) ** 2 @ law.var())
        expected = [mean, sd, *stats.norm.interval(0.9, mean, sd)]
        # Only rounding differs.
        assert_allclose(found.loc[name, ["estimate", "sd", "lower", "upper"]].tolist(), expected, rtol=1e-10)


@pytest.mark.parametrize("mean", [0.25, 0.5])
def test_tau2_has_the_variance_of_its_squares_when_the_mean_is_not_1(mean):
    areas = mapcore.Areas(ids=range(6), observed=CASES, population=PEOPLE)
    found = mapcore.fit("heterogeneity", areas, mean=str(mean), weights="equal").parameters.set_index("name")
    tau2 = found.loc["tau2", "estimate"]
    variance, kurtosis = stats.nbinom.stats(mean**2 / tau2, mean / (mean + tau2 * PEOPLE), moments="vk")
    # Only rounding differs.
    assert found.loc["tau2", "sd"] == pytest.approx(np.sqrt(variance**2 @ ((kurtosis + 2) / PEOPLE**4)) / 6, rel=1e-10)
