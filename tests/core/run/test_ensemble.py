import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import mapcore
from mapcore import Method
from mapcore.posterior import Draws, Posterior

OBSERVED, EXPOSURE = np.array([0, 3, 9, 4, 30, 12.0]), np.array([2, 4, 5, 9, 14, 20.0])
LAW = stats.gamma(OBSERVED + 3, scale=1 / (EXPOSURE + 3))


class Outsider(Posterior):
    """A third party's posterior, with only the four methods that it must have."""

    def mean(self):
        return LAW.mean()

    def sd(self):
        return LAW.std()

    def quantile(self, probability):
        return LAW.ppf(probability)

    def exceedance(self, threshold):
        return LAW.sf(threshold)


def fit(posterior=None, **options):
    method = Method(name="outsider", summary="", fit=lambda *_: posterior or Outsider())
    return mapcore.fit(method, mapcore.Areas(ids="abcdef", observed=OBSERVED, expected=EXPOSURE), **options).areas


def test_median_and_mode():
    assert_allclose(fit(estimate="median")["estimate"], LAW.median())
    # The general mode is the middle of a window, which skewness moves a little.
    assert_allclose((fit(estimate="mode")["estimate"] - (OBSERVED + 2) / (EXPOSURE + 3)) / LAW.std(), 0, atol=0.02)


def test_constrained_estimates_have_the_ensembles_mean_and_variance():
    risks, estimates = LAW.rvs((400_000, 6), random_state=0), fit(estimate="constrained")["estimate"]
    # Four Monte Carlo errors.
    assert estimates.mean() == pytest.approx(risks.mean(), abs=1e-3)
    assert estimates.var(ddof=0) == pytest.approx(risks.var(axis=1).mean(), abs=1.2e-3)
    assert np.corrcoef(estimates, LAW.mean())[0, 1] == pytest.approx(1)


def test_constrained_estimates_use_joint_draws_and_stay_at_or_above_0():
    rng = np.random.default_rng(0)
    draws = rng.gamma([0.05, 0.1, 0.5, 0.5, 0.6, 0.7], 1, (2000, 6)) * rng.lognormal(0, 0.5, (2000, 1))
    with pytest.warns(mapcore.MapcoreWarning, match="negative"):
        estimates = fit(Draws(draws=draws), estimate="constrained")["estimate"]
    assert estimates.min() == 0
    # The standard deviations of draws divide by 1,999, not 2,000.
    assert_allclose([estimates.mean(), estimates.var(ddof=0)], [draws.mean(), draws.var(axis=1).mean()], rtol=1e-3)


def exact_ranks():
    def chances_above_each(risk):
        return LAW.pdf(risk) * LAW.cdf(risk).sum()

    return 0.5 + integrate.quad_vec(chances_above_each, 0, 12)[0]


def test_triple_goal_estimates_are_ensemble_quantiles_in_order_of_rank():
    points = [optimize.brentq(lambda t, j=j: LAW.cdf(t).mean() - (j + 0.5) / 6, 0, 9) for j in range(6)]
    # Each posterior is represented by 2,000 values.
    assert_allclose(
        fit(estimate="triple-goal")["estimate"], np.array(points)[exact_ranks().argsort().argsort()], atol=5e-4
    )


def test_ranks_match_integration_and_simulation():
    areas = fit(ranks=True, level=0.8)
    assert_allclose(areas["rank"], exact_ranks(), atol=1e-3)
    simulated = stats.rankdata(LAW.rvs((100_000, 6), random_state=1), axis=1)
    for column, level in (("rank_lower", 0.1), ("rank_upper", 0.9)):
        # Three Monte Carlo errors of 2,000 draws either side of the level.
        least, most = np.quantile(simulated, [level - 0.02, level + 0.02], axis=0)
        assert areas[column].between(least, most).all()


def test_ranks_follow_joint_draws():
    in_step = np.random.default_rng(0).lognormal(0, 2, (500, 1)) * np.arange(6, 0, -1)
    assert_allclose(
        fit(Draws(draws=in_step), ranks=True)[["rank", "rank_lower", "rank_upper"]].T, [np.arange(6, 0, -1)] * 3
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["eb-gamma", "eb-lognormal", "npml"])
@pytest.mark.parametrize("estimate", ["mode", "constrained", "triple-goal"])
def test_row_order_and_gaps(method, estimate, random_map):
    areas = random_map(30, 1)
    areas = attrs.evolve(areas, observed=[np.nan, np.nan, *areas.observed[2:]])
    first, second = (
        mapcore.fit(method, a, estimate=estimate, ranks=True).areas for a in (areas, areas.take(slice(None, None, -1)))
    )
    columns = ["estimate", "rank", "rank_lower", "rank_upper"]
    assert_allclose(second[columns][::-1], first[columns], rtol=1e-6)
    assert first["rank"].sum() == pytest.approx(30 * 31 / 2)
    assert first["estimate"][0] == first["estimate"][1]


def test_methods_without_a_posterior_refuse(refused):
    with refused("no posterior"):
        mapcore.fit("smr", mapcore.read("example:lip"), ranks=True)
