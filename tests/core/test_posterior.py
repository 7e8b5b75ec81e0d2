import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from mapcore.posterior import Beta, Discrete, Draws, Gamma, LogNormal, Weighted, averaged

FIRST, SECOND = np.array([0.3, 2.0, 500.0]), np.array([0.2, 1.1, 0.05])


@pytest.mark.parametrize(
    ("ours", "scipys"),
    [
        (Gamma(shape=FIRST, rate=SECOND), stats.gamma(FIRST, scale=1 / SECOND)),
        (LogNormal(log_mean=np.log(FIRST), log_sd=SECOND), stats.lognorm(SECOND, scale=FIRST)),
    ],
)
def test_continuous_forms_match_scipy(ours, scipys):
    assert_allclose(ours.mean(), scipys.mean(), rtol=1e-12)
    assert_allclose(ours.sd(), scipys.std(), rtol=1e-12)
    assert_allclose(ours.quantile(0.025), scipys.ppf(0.025), rtol=1e-12)
    assert_allclose(ours.exceedance(1.5), scipys.sf(1.5), rtol=1e-12)


def test_discrete_points_may_be_unsorted_or_differ_by_area():
    chances = [[0.5, 0.1, 0.4], [0.0, 0.0, 1.0]]
    shared = Discrete(points=[3, 1, 2], probabilities=chances)
    assert_allclose(shared.mean(), [2.4, 2])
    assert_allclose(shared.sd(), [np.sqrt(0.44), 0])
    assert shared.quantile(0.05).tolist() == [1, 2]
    assert shared.quantile(0.6).tolist() == [3, 2]
    assert_allclose(shared.exceedance(2), [0.5, 0])
    assert Discrete(points=[[3, 1, 2], [9, 8, 7]], probabilities=chances).quantile(0.3).tolist() == [2, 7]


def test_draws_are_summarised_by_column():
    draws = Draws(draws=[[1, 10], [2, 10], [3, 10]])
    assert (draws.mean().tolist(), draws.sd().tolist()) == ([2, 10], [1, 0])
    assert draws.quantile(0.5).tolist() == [2, 10]
    assert_allclose(draws.exceedance(2), [1 / 3, 1])


@pytest.mark.parametrize("probability", [1e-4, 0.025, 0.5, 0.975])
@pytest.mark.parametrize("family", ["gamma", "beta"])
def test_weighted_mixtures_with_gaps_spikes_and_poles(family, probability):
    area, weights = np.array([0, 1, 2, 3, 1, 2]), np.array([1, 0.97, 0.4, 1, 0.03, 0.6])
    first, second = np.array([0.2, 400, 1e6, 1e5, 900, 2]), np.array([3, 400, 1e6, 1e3, 30, 1])
    if family == "gamma":
        parts, law = Gamma(shape=first, rate=second), stats.gamma(first, scale=1 / second)
    else:
        parts, law = Beta(cases=first, others=second), stats.beta(first, second)
    mixture = Weighted(parts=parts, weights=weights, area=area)
    # The search stops within 1e-10 of the probit, or 1e-12 of the log risk.
    assert_allclose(np.bincount(area, weights * law.cdf(mixture.quantile(probability)[area])), probability, rtol=1e-7)
    square = np.bincount(area, weights * (law.var() + law.mean() ** 2))
    assert_allclose(mixture.sd() ** 2, square - np.bincount(area, weights * law.mean()) ** 2, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("mean", [None, 0.3])
@pytest.mark.parametrize("copies", [1, 100])
def test_common_events_are_averaged_over_beta_priors(mean, copies):
    """One area has no data. A hundred copies make a large map."""
    rng = np.random.default_rng(2)
    people = np.append(rng.integers(5, 200, 24), 0)
    cases = rng.binomial(people, rng.beta(4, 8, 25))
    pooled = mean or cases.sum() / people.sum()
    levels = [0] if mean else np.linspace(-1, 1, 81) / copies**0.5
    spread, level = (grid.reshape(-1, 1) for grid in np.meshgrid(np.arange(0.0025, 2, 0.005), levels))
    size, centre = 1 / (spread**2 * pooled * (1 - pooled)), special.expit(special.logit(pooled) + level)
    loglik = copies * stats.betabinom.logpmf(cases, people, size * centre, size * (1 - centre)).sum(axis=1)
    weights = special.softmax(loglik - (spread**2 / 2 + level**2 / 200).ravel())
    law = stats.beta(size * centre + cases, size * (1 - centre) + people - cases)
    sd = np.sqrt(weights @ (law.var() + law.mean() ** 2) - (weights @ law.mean()) ** 2)

    ours = averaged(np.tile(cases, copies) * 1.0, np.tile(people, copies) * 1.0, binomial=True, mean=mean)
    # The conformance cases' accuracy: each end within a twentieth of an sd, and what that is in sd and exceedance.
    assert_allclose(ours.sd()[:25], sd, rtol=0.025)
    assert_allclose(ours.exceedance(0.3)[:25], weights @ law.sf(0.3), atol=0.02)
    for probability in (0.025, 0.975):
        end = ours.quantile(probability)[:25]
        assert (weights @ law.cdf(end - sd / 20) < probability).all()
        assert (weights @ law.cdf(end + sd / 20) > probability).all()
