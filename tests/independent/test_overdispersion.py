"""The posterior of the risks' spread behind the mixtures' intervals, against a fine grid over it and the level."""

import numpy as np
import pytest
from scipy import special, stats

from mapcore.numerics import Counts
from mapcore_plugins.methods.mixture.overdispersion import NegativeBinomial


@pytest.mark.parametrize("spread", [0, 0.15, 0.5])
def test_the_mean_of_the_coefficient_of_variation(spread):
    rng = np.random.default_rng(0)
    expected = rng.lognormal(2, 0.5, 40)
    cases = rng.poisson(expected * rng.lognormal(0, spread, 40))
    cvs, levels = (np.arange(300) + 0.5) / 200, np.linspace(-0.8, 0.8, 81)[:, None, None]
    shape = cvs[:, None] ** -2
    logs = stats.nbinom.logpmf(cases, shape, shape / (shape + expected * np.exp(levels))).sum(axis=2)
    exact = special.softmax(logs - 2 * np.log1p(cvs) - levels[..., 0] ** 2 / 50).sum(axis=0)
    mean = exact @ cvs
    fits, weights = NegativeBinomial(Counts.from_arrays(cases, expected), np.ones((40, 1))).posterior()
    # Nodes are about one standard deviation apart, at which the midpoint rule is good to a tenth of one.
    assert weights @ [fit.cv for fit in fits] == pytest.approx(mean, abs=0.1 * np.sqrt(exact @ (cvs - mean) ** 2))
