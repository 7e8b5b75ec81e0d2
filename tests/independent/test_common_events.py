"""Default intervals of proportions far from 0, where the binomial differs from the Poisson, against quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mapcore


@pytest.mark.parametrize("method", ["eb-global", "heterogeneity"])
@pytest.mark.parametrize(("share", "spread"), [(0.3, 0.5), (0.75, 0.5), (0.4, 0.05)])
def test_the_posterior_is_the_integral_over_the_beta_prior(method, share, spread):
    rng = np.random.default_rng(0)
    people = rng.integers(8, 120, 40)
    cases = rng.binomial(people, special.expit(rng.normal(special.logit(share), spread, 40)))
    pooled = cases.sum() / people.sum()
    spreads, levels = (axis.reshape(-1, 1) for axis in np.meshgrid(np.arange(0.01, 1.5, 0.02), np.arange(-15, 16) / 30))
    size, centre = 1 / (spreads**2 * pooled * (1 - pooled)), special.expit(special.logit(pooled) + levels)
    loglik = stats.betabinom.logpmf(cases, people, size * centre, size * (1 - centre)).sum(axis=1)
    weights = special.softmax(loglik - spreads[:, 0] ** 2 / 2)
    law = stats.beta(size * centre + cases, size * (1 - centre) + people - cases)
    mean = weights @ law.mean()
    sd = np.sqrt(weights @ (law.var() + (law.mean() - mean) ** 2))

    areas = mapcore.Areas(ids=range(40), observed=cases, population=people)
    found = mapcore.fit(method, areas, family="binomial", level=0.6827).areas
    # The prior's mean is taken as normal, which errs by the order of 1 / 40 areas.
    assert_allclose(found["sd"], sd, rtol=0.025)
    # One beta may stand in for the mixture. It has the moments, so only the shape can move a probability.
    inner = (found["lower"] < found["estimate"]) & (found["estimate"] < found["upper"])
    held = [(weights @ law.cdf(found[end].to_numpy()))[inner] for end in ("lower", "upper")]
    assert_allclose(np.mean(held, axis=0), 0.5, atol=0.03)
