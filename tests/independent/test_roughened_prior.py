"""`npml --roughen` against the same steps of EM on a far finer grid."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mapcore


@pytest.mark.parametrize("scale", [1, 0.1, 30])
def test_the_posterior_and_the_table_of_the_prior(scale):
    berlin = mapcore.read("example:berlin")
    areas = attrs.evolve(berlin, expected=berlin.expected / scale)
    support = mapcore.fit("npml", areas, uncertainty="plug-in").tables["support"]
    mean = support["mass"] @ support["point"]
    variance = support["mass"] @ (support["point"] - mean) ** 2
    step = scale / 500
    risks = step * (np.arange(10_000) + 0.5)
    masses = stats.gamma.pdf(risks, mean**2 / variance, scale=variance / mean) * step
    likelihood = stats.poisson.pmf(areas.observed[:, None], areas.expected[:, None] * risks)
    for _ in range(4):
        masses = masses * (likelihood / (likelihood @ masses)[:, None]).mean(axis=0)
    chances = likelihood * masses / (likelihood @ masses)[:, None]
    estimate = chances @ risks
    sd = np.sqrt(chances @ risks**2 - estimate**2)
    ends = np.array([np.interp([0.025, 0.975], row.cumsum(), risks + step / 2) for row in chances]).T

    fit = mapcore.fit("npml", areas, roughen=4, uncertainty="plug-in", threshold=scale)
    # Cells are at most h = 0.5 sd wide. Their middles err by about h^2 / 12 in moments, and straight lines within them
    # by z h^2 / 8 at a normal score of z.
    assert_allclose((fit.areas[["estimate", "sd"]].to_numpy().T - [estimate, sd]) / sd, 0, atol=0.02)
    assert_allclose((fit.areas[["lower", "upper"]].to_numpy().T - ends) / sd, 0, atol=0.08)
    assert_allclose(fit.areas["exceedance"], chances @ (risks > scale), atol=0.01)
    assert fit.summary["loglik"] == pytest.approx(np.log(likelihood @ masses).sum(), abs=0.02 * np.sqrt(len(areas)))

    point, width, mass = fit.tables["prior"][["point", "width", "mass"]].to_numpy().T
    assert_allclose(point[1:] - width[1:] / 2, point[:-1] + width[:-1] / 2)
    assert_allclose(mass.cumsum(), np.interp(point + width / 2, risks + step / 2, masses.cumsum()), atol=0.01)
    # The cells resolve the starting gamma too: a hundred span all but a millionth of each tail, on the root scale.
    low, high = np.sqrt(stats.gamma.ppf([1e-6, 1 - 1e-6], mean**2 / variance, scale=variance / mean))
    edges = np.sqrt(point + width / 2)
    assert np.diff([low, *edges[(low < edges) & (edges < high)], high]).max() < (high - low) / 100 * (1 + 1e-6)
