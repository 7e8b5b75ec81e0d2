"""Dense calculations for the smoothers' tests. They differ from the methods by rounding alone, hence 1e-9."""

import attrs
import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose
from scipy import spatial, stats


@pytest.fixture(scope="session")
def patchy(random_map):
    """Forty areas, of which two have no data."""
    areas = random_map(40, 11)
    return attrs.evolve(areas, observed=np.where(np.isin(np.arange(40), [3, 17]), np.nan, areas.observed))


@pytest.fixture(scope="session")
def all_distances():
    def between(areas, targets=None):
        points = areas.coordinates
        targets = points if targets is None else targets
        if not areas.lonlat:
            return spatial.distance.cdist(targets, points)
        globe = pyproj.Geod(a=6371.0088, f=0)
        return np.array([globe.inv(*np.broadcast_arrays(*target, *points.T))[2] for target in targets])

    return between


@pytest.fixture(scope="session")
def assert_weighted_sum():
    """A table holds sum(weights * counts) for each row, with its sd and Fay and Feuer's limits."""

    def check(table, weights, counts, level=0.95, rtol=1e-9):
        counts, tail = np.nan_to_num(counts), (1 - level) / 2
        y, v, w = weights @ counts, weights**2 @ counts, weights.max(axis=1)
        with np.errstate(invalid="ignore"):
            lower = np.where(y == 0, 0, v / (2 * y) * stats.chi2.ppf(tail, 2 * y**2 / v))
        upper = (v + w**2) / (2 * (y + w)) * stats.chi2.ppf(1 - tail, 2 * (y + w) ** 2 / (v + w**2))
        for name, values in {"estimate": y, "sd": np.sqrt(v), "lower": lower, "upper": upper}.items():
            assert_allclose(table[name], values, rtol=rtol, err_msg=name)

    return check


@pytest.fixture(scope="session")
def assert_pooled(assert_weighted_sum):
    """A table holds weighted cases over weighted exposure, among the areas with data."""

    def check(table, weights, areas, **more):
        weights = weights * areas.has_data
        pool = weights @ areas.exposure
        assert_weighted_sum(table, weights / np.where(pool > 0, pool, np.nan)[:, None], areas.observed, **more)

    return check


@pytest.fixture(scope="session")
def slow_median():
    """The weighted median as the middle of the values that minimise the weighted absolute error."""

    def median(values, weights):
        losses = np.abs(np.subtract.outer(values, values)) @ weights
        best = np.array(values)[losses <= losses.min() * (1 + 1e-12)]
        return (best.min() + best.max()) / 2

    return median
