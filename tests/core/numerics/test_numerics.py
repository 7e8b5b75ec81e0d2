import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from mapcore import Areas, Strata
from mapcore.numerics import Counts, Design, Places, SparseCholesky, by_differences, maximize
from mapcore.numerics._gamma import gamma_quantile


@pytest.mark.parametrize("size", [5, 150])
def test_sparse_factor_matches_dense_algebra(size, random_map):
    links = random_map(size, seed=size).neighbors
    factor, rng = SparseCholesky(links), np.random.default_rng(0)
    for weight in (-0.1, 0.0, 0.05):
        diagonal = rng.uniform(1, 3, size)
        dense = np.diag(diagonal) + weight * links.toarray()
        assert factor.factor(diagonal, weight) == pytest.approx(np.linalg.slogdet(dense)[1], rel=1e-12)
        assert_allclose(factor.inverse_diagonal(), np.diag(np.linalg.inv(dense)), rtol=1e-12)
        assert_allclose(dense @ factor.solve(diagonal), diagonal, rtol=1e-12)
    assert np.isnan(factor.factor(1, -0.9))


@pytest.mark.parametrize("probability", [1e-4, 0.025, 0.5, 0.975, 1 - 1e-4])
def test_interpolated_gamma_quantiles(probability):
    shapes = np.append([0.25, 1e5], 10 ** np.random.default_rng(0).uniform(-1.5, 6, 20_000))
    assert_allclose(gamma_quantile(shapes, probability), stats.gamma.ppf(probability, shapes), rtol=1e-10)
    assert_allclose(gamma_quantile(np.array([0, np.nan]), probability), [0, np.nan])


def test_sparse_draws_have_the_inverse_as_covariance(random_map):
    links, rng = random_map(6, 0).neighbors, np.random.default_rng(0)
    factor, root = SparseCholesky(links, links @ links), np.eye(6) - 0.15 * links.toarray()
    factor.factor(1, -0.3, 0.15**2)
    whitened = np.array([root @ factor.draw(rng) for _ in range(10_000)])
    # Four Monte Carlo errors of a variance.
    assert_allclose(np.cov(whitened.T), np.eye(6), atol=0.06)


def test_maximize_follows_a_curved_valley_and_respects_bounds():
    def value(point):
        return -optimize.rosen(point)

    def slopes(point):
        return -optimize.rosen_der(point), -optimize.rosen_hess(point)

    found = maximize(value, slopes, np.array([-1.2, 1]))
    assert found.converged
    assert_allclose(found.point, 1, atol=1e-9)
    bounded = maximize(value, by_differences(value), np.zeros(2), upper=np.array([0.5, np.inf]))
    assert_allclose(bounded.point, [0.5, 0.25], atol=1e-8)
    assert not maximize(value, slopes, np.array([-1.2, 1]), max_iterations=2).converged


def test_pooled_rate_maximises_the_censored_likelihood():
    exposure = np.array([10.0, 4, 7])
    counts = Counts.from_arrays(np.array([14, np.nan, np.nan]), exposure, np.array([[np.nan] * 2, [0, 9], [1, 4]]))

    def deviance(rate):
        law = stats.poisson(rate * exposure)
        return -np.log(law.cdf([14, 9, 4]) - law.cdf([13, -1, 0])).sum()

    best = optimize.minimize_scalar(deviance, bounds=(0.1, 5), options={"xatol": 1e-10}).x
    assert counts.pooled_rate() == pytest.approx(best, rel=1e-7)


def test_suppressed_strata_give_the_product_of_their_likelihoods():
    cells, gap = np.array([[3.0, 1.5, 6.0]]), [np.nan, np.nan]
    strata = Strata(
        labels={"s": "abc"}, observed=[[np.nan, np.nan, 12]], exposure=cells, bounds=[[[0, 9], [1, 4], gap]]
    )
    counts = Counts.from_areas(Areas(ids="a", observed=[np.nan], expected=[10.5], bounds=[[13, 25]], strata=strata))
    for risk in (0.4, 2.0):
        law = stats.poisson(risk * cells[0])
        exact = np.log(law.cdf([9, 4, 12]) - law.cdf([-1, 0, 11])).sum()
        assert counts.marginal(stats.poisson.logpmf(counts.count, risk * 10.5))[0][0] == pytest.approx(exact)


def test_design_refuses_effects_that_cannot_be_told_apart(refused):
    z, rows = np.arange(6.0), np.ones(6, bool)
    with refused("'flat'", "same"):
        Design.of({"flat": np.full(6, 0.1)}, rows)
    with refused("'twice'", "combination"):
        Design.of({"z": z, "twice": 2 * z + 1}, rows)


@pytest.mark.slow
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=4, max_size=25), st.integers(1, 4))
def test_nearest_places_settle_ties_by_id(points, count):
    xy, ids = np.array(points, float), np.array([f"{(7 * i) % 29:02}" for i in range(len(points))], object)
    _, found = Places(xy, lonlat=False, ids=ids).nearest(count)
    for i, row in enumerate(found):
        ranked = sorted(range(len(xy)), key=lambda j: (j != i, ((xy[i] - xy[j]) ** 2).sum(), ids[j]))
        assert row.tolist() == ranked[:count]


def test_distances_on_the_globe_match_the_haversine():
    degrees = np.array([[179.5, 60], [-179.5, 60], [0, 89], [180, 89], [10, -40]])
    found = Places(degrees, lonlat=True, ids=np.array(list("abcde"))).within(30_000).toarray()
    for (i, (lon1, lat1)), (j, (lon2, lat2)) in itertools.product(enumerate(np.radians(degrees)), repeat=2):
        half = np.sin((lat2 - lat1) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
        assert found[i, j] == pytest.approx(2 * 6371.0088 * np.arcsin(np.sqrt(half)), abs=1e-6)
