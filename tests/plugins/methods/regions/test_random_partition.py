import itertools

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mapcore


def estimates(areas, **options):
    return mapcore.fit("random-partition", areas, **options).areas["estimate"].to_numpy()


def every_partition(areas, regions, distance):
    rates = []
    for pivots in itertools.combinations(np.flatnonzero(areas.has_data), regions):
        nearest = distance[:, pivots].argmin(axis=1)
        together = nearest[:, None] == nearest
        rates.append(together @ areas.observed / (together @ areas.exposure))
    return np.array(rates)


def straight(xy):
    return np.linalg.norm(xy[:, None] - xy, axis=2)


def great_circle(xy):
    lon, lat = np.radians(xy).T[:, :, None]
    return 1 - np.sin(lat) * np.sin(lat.T) - np.cos(lat) * np.cos(lat.T) * np.cos(lon - lon.T)


@pytest.mark.parametrize("lonlat", [False, True])
def test_one_partition_is_a_nearest_pivot_partition(lonlat, random_map):
    # Two pivots among 70 areas, so that many areas have none close by.
    areas = random_map(70, 1)
    areas = attrs.evolve(areas, coordinates=areas.coordinates / [6, 40] + [0, 60], lonlat=lonlat)
    possible = every_partition(areas, 2, (great_circle if lonlat else straight)(areas.coordinates))
    for seed in range(5):
        assert np.isclose(possible, estimates(areas, regions=2, partitions=1, seed=seed)).all(axis=1).any()


def test_mean_and_median_approach_those_of_all_partitions(random_map):
    areas = random_map(10, 2)
    areas = attrs.evolve(areas, observed=[0, *areas.observed[1:]], expected=[0, *areas.expected[1:]])
    possible, draws = every_partition(areas, 3, straight(areas.coordinates)), 4000
    # Four standard errors: of a mean, and of the share of draws below a median.
    mean = estimates(areas, regions=3, partitions=draws)
    assert (np.abs(mean - possible.mean(axis=0)) < 4 * possible.std(axis=0) / np.sqrt(draws)).all()
    low, high = np.quantile(possible, 0.5 + np.array([-2, 2]) / np.sqrt(draws), axis=0, method="inverted_cdf")
    low, high = low - 1e-12, high + 1e-12
    median = estimates(areas, regions=3, partitions=draws, average="median")
    assert ((low <= median) & (median <= high)).all()
    assert not ((low <= mean) & (mean <= high)).all()


def test_the_extremes_are_the_overall_and_the_raw_rates(random_map, chain):
    areas = random_map(40, 3)
    assert_allclose(estimates(areas, regions=1, partitions=3), areas.observed.sum() / areas.expected.sum())
    assert_allclose(estimates(areas, regions=40, partitions=3), areas.observed / areas.expected)
    assert_allclose(estimates(chain([1, 3], [10, 10], coordinates=np.zeros((2, 2))), regions=2), [0.1, 0.3])


def test_the_seed_alone_decides_even_with_tied_distances(chain):
    areas, order = chain(np.arange(60) % 7, [10] * 60), np.random.default_rng(0).permutation(60)
    options = {"regions": 3, "partitions": 40}
    fit = mapcore.fit("random-partition", areas, seed=5, **options)
    assert (fit.summary["seed"], "lower" in fit.areas) == (5, False)
    assert_array_equal(estimates(areas.take(order), seed=5, **options), fit.areas["estimate"][order])
    assert not np.allclose(estimates(areas, seed=6, **options), fit.areas["estimate"])


def test_impossible_requests_are_refused(chain, refused):
    areas = chain([1, np.nan, 2], [5, 5, 5])
    with refused("--regions must be at most 2"):
        estimates(areas, regions=3)
    with refused("--partitions"):
        estimates(areas, partitions=10**8, average="median")
