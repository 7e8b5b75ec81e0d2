"""Every summary of the public posteriors, against scipy's distributions and searches of their densities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from mapcore.posterior import Beta, Discrete, Draws, Gamma, LogNormal, Mixture

FIRST, SECOND = np.array([1.5, 4.0, 60.0]), np.array([1.2, 9.0, 1.7])
FORMS = [
    (Gamma(shape=FIRST, rate=SECOND), stats.gamma(FIRST, scale=1 / SECOND)),
    (Beta(cases=FIRST, others=SECOND), stats.beta(FIRST, SECOND)),
    (LogNormal(log_mean=np.log(FIRST), log_sd=SECOND / 12), stats.lognorm(SECOND / 12, scale=FIRST)),
]


@pytest.mark.parametrize(("ours", "law"), FORMS)
def test_closed_forms(ours, law):
    # Only rounding differs.
    assert_allclose([ours.mean(), ours.sd()], [law.mean(), law.std()], rtol=1e-10)
    assert_allclose(ours.exceedance(law.ppf(0.3)), 0.7, rtol=1e-10)
    assert_allclose(ours.spread_values(4), law.ppf([[0.125], [0.375], [0.625], [0.875]]), rtol=1e-10)
    scan = np.linspace(law.ppf(1e-4), law.ppf(1 - 1e-4), 20_001)
    assert (np.abs(ours.mode() - scan[law.pdf(scan).argmax(axis=0), range(3)]) <= scan[1] - scan[0]).all()


def test_a_mixture_has_the_moments_and_quantiles_of_its_density():
    shapes, rates = np.array([[3.0, 40], [9, 25], [5, 70]]), np.array([[2.0, 30], [4, 28], [5, 45]])
    ours = Mixture(parts=[Gamma(shape=shape, rate=rate) for shape, rate in zip(shapes, rates, strict=True)])
    law = stats.gamma(shapes, scale=1 / rates)
    mean = law.mean().mean(axis=0)
    assert_allclose(ours.mean(), mean, rtol=1e-10)
    assert_allclose(ours.sd() ** 2, (law.var() + law.mean() ** 2).mean(axis=0) - mean**2, rtol=1e-10)
    for probability in (0.001, 0.3, 0.975):
        # The search stops within 1e-7 standard deviations.
        assert_allclose(law.cdf(ours.quantile(probability)).mean(axis=0), probability, atol=1e-6)
    # Each part has every third value, so each can put the distribution function out by a step or so.
    below = law.cdf(ours.spread_values(600)[:, None]).mean(axis=1)
    assert_allclose(below.T, [(np.arange(600) + 0.5) / 600] * 2, atol=3 / 600)


def test_the_general_mode_is_the_middle_of_the_shortest_tenth():
    law = stats.gamma(6)
    start = optimize.minimize_scalar(lambda p: law.ppf(p + 0.1) - law.ppf(p), bounds=(0, 0.9)).x
    # One of the 400 steps of probability.
    found = Mixture(parts=[Gamma(shape=[6.0], rate=[1.0])]).mode()
    assert_allclose(law.cdf(found), start + 0.05, atol=1 / 400)


def test_modes_of_points_and_spread_values_of_draws():
    assert Discrete(points=[3, 1, 2], probabilities=[[0.5, 0.1, 0.4], [0.2, 0.1, 0.7]]).mode().tolist() == [3, 2]
    assert_allclose(Draws(draws=np.arange(101.0)[:, None]).spread_values(4)[:, 0], [12.5, 37.5, 62.5, 87.5])
