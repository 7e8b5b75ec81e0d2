"""local-mean, local-median and spatial-rate."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.sparse.csgraph import shortest_path

import mapcore

METHODS = ("local-mean", "local-median", "spatial-rate")


def steps(areas):
    return shortest_path(areas.neighbors.toarray(), unweighted=True)


def inverse(distances, window, power):
    own = np.where(window & (distances > 0), distances, np.inf).min(axis=1) / 2
    return window / np.where(distances == 0, own[:, None], distances) ** power


@pytest.fixture(scope="module", params=["plane", "globe"])
def areas(request, patchy):
    if request.param == "plane":
        return patchy
    across_the_antimeridian = (patchy.coordinates / 50 + [350, 235]) % 360 - 180
    return attrs.evolve(patchy, coordinates=across_the_antimeridian, lonlat=True)


@pytest.mark.parametrize(
    ("options", "formula"),
    [
        ({}, lambda d, near, e: near),
        ({"weights": "population"}, lambda d, near, e: near * e),
        ({"weights": "inverse-distance"}, lambda d, near, e: inverse(d, near, 1)),
        ({"weights": "inverse-distance", "power": 2.5}, lambda d, near, e: inverse(d, near, 2.5)),
        ({"weights": "kernel"}, lambda d, near, e: near * (1 - (d / (1.5 * (d * near).max(1)[:, None])) ** 2) ** 2),
        (
            {"weights": "kernel", "kernel": "triangular", "bandwidth": 300},
            lambda d, near, e: near * np.maximum(1 - d / 300, 0),
        ),
    ],
)
def test_local_mean(options, formula, areas, all_distances, assert_weighted_sum):
    weights = formula(all_distances(areas), (steps(areas) <= 1) & areas.has_data, areas.exposure)
    on_counts = weights / weights.sum(axis=1, keepdims=True) / areas.exposure
    table = mapcore.fit("local-mean", areas, level=0.9, **options).areas
    assert_weighted_sum(table, on_counts, areas.observed, level=0.9)


@pytest.mark.parametrize(
    ("options", "formula"),
    [
        ({}, lambda k, d, ok: k <= 1),
        ({"order": 2}, lambda k, d, ok: k <= 2),
        ({"order": 10**9}, lambda k, d, ok: k >= 0),
        ({"weights": "order"}, lambda k, d, ok: np.select([k <= 1, k == 2, k == 3], [1, 2 / 3, 1 / 3])),
        ({"weights": "order", "order": 2}, lambda k, d, ok: np.select([k <= 1, k == 2], [1, 0.5])),
        ({"weights": "inverse-distance"}, lambda k, d, ok: inverse(d, (k <= 1) & ok, 1)),
        ({"weights": "inverse-distance", "power": 2, "order": 2}, lambda k, d, ok: inverse(d, (k <= 2) & ok, 2)),
    ],
)
def test_spatial_rate(options, formula, areas, all_distances, assert_pooled):
    weights = formula(steps(areas), all_distances(areas), areas.has_data)
    assert_pooled(mapcore.fit("spatial-rate", areas, **options).areas, weights, areas)


@pytest.mark.parametrize(("floor", "least", "weights"), [(60, 1, "equal"), (150, 2, "equal"), (150, 1, "order")])
def test_windows_grow_to_a_least_exposure(floor, least, weights, patchy, assert_pooled):
    k, exposure = steps(patchy), patchy.exposure * patchy.has_data
    orders = np.array([next(n for n in range(least, 40) if exposure[row <= n].sum() >= floor) for row in k])
    last = orders[:, None]
    matrix = (k <= last) * ((last + 1 - np.maximum(k, 1)) / last if weights == "order" else 1)
    table = mapcore.fit("spatial-rate", patchy, min_exposure=floor, order=least, weights=weights).areas
    assert table["order"].tolist() == orders.tolist()
    assert len(set(orders)) > 1
    assert_pooled(table, matrix, patchy)


def test_a_component_that_cannot_reach_the_floor_is_noted(chain):
    links = sparse.block_diag([np.ones((2, 2)), np.ones((2, 2))])
    fit = mapcore.fit("spatial-rate", chain([1, 2, 3, 4], [10, 10, 50, 50], neighbors=links), min_exposure=100)
    assert fit.areas["note"].str.contains("less than --min-exposure").tolist() == [True, True, False, False]
    assert_allclose(fit.areas["estimate"], [0.15, 0.15, 0.07, 0.07])


@pytest.mark.parametrize("fraction", [1, 0.3])
def test_exact_limits_on_a_large_map(fraction, random_map):
    areas = random_map(6000, 1, typical=0.5)
    areas = attrs.evolve(areas, observed=areas.observed * fraction)
    window = areas.neighbors + sparse.eye_array(6000)
    cases, pool = window @ areas.observed, window @ areas.exposure
    table = mapcore.fit("spatial-rate", areas).areas
    # Large maps take their quantiles from a table that is good to 1e-10.
    assert_allclose(table["upper"], stats.gamma.ppf(0.975, cases + 1) / pool, rtol=1e-9)
    assert_allclose(table["lower"], np.nan_to_num(stats.gamma.ppf(0.025, cases)) / pool, rtol=1e-9)


@pytest.mark.parametrize("passes", [1, 3])
@pytest.mark.parametrize(("weights", "power"), [("equal", 0), ("population", 1), ("inverse-se", 0.5)])
def test_local_median(weights, power, passes, patchy, slow_median):
    rates, size = patchy.observed / patchy.exposure, patchy.exposure**power
    for _ in range(passes):
        rates = np.array([slow_median(rates[near], size[near]) for near in (steps(patchy) <= 1) & patchy.has_data])
    fit = mapcore.fit("local-median", patchy, weights=weights, passes=passes)
    assert_allclose(fit.areas["estimate"], rates)
    assert "lower" not in fit.areas


def test_given_weights(patchy, assert_weighted_sum, assert_pooled, slow_median):
    rng = np.random.default_rng(0)
    given = patchy.neighbors.toarray() * rng.lognormal(size=(40, 40)) * (rng.random((40, 40)) < 0.8)
    given[0] = 0
    given[range(10, 20), range(10, 20)] = rng.lognormal(size=10)
    areas = attrs.evolve(patchy, neighbors=given, weights=given)
    own = [row[i] or row.max() or 1 for i, row in enumerate(given)]
    weights = np.where(np.eye(40), own, given) * areas.has_data
    mean, median, rate = (mapcore.fit(method, areas, weights="given").areas for method in METHODS)
    assert_weighted_sum(mean, weights / weights.sum(axis=1, keepdims=True) / areas.exposure, areas.observed)
    assert_pooled(rate, weights, areas)
    rates = areas.observed / areas.exposure
    for table in (median, mapcore.fit("local-median", areas, weights="given", passes=2).areas):
        rates = np.array([slow_median(rates[row > 0], row[row > 0]) for row in weights])
        assert_allclose(table["estimate"], rates)
    assert all("not smoothed" in table["note"][0] for table in (mean, median, rate))


def test_weights_that_split_evenly_give_the_average_despite_rounding(chain):
    fit = mapcore.fit("local-median", chain([0.1, 0.4, 1.2], [0.1, 0.2, 0.3]), weights="population")
    assert fit.areas["estimate"][1] == pytest.approx(3)


def test_resmoothing_stops_when_nothing_changes(patchy):
    fit = mapcore.fit("local-median", patchy, passes=1000)
    assert fit.summary["stable"] and fit.summary["iterations"] < 1000
    again = attrs.evolve(patchy, observed=np.where(patchy.has_data, fit.areas["estimate"] * patchy.exposure, np.nan))
    assert_allclose(mapcore.fit("local-median", again).areas["estimate"], fit.areas["estimate"])
    assert not mapcore.fit("local-median", patchy, passes=2).summary["stable"]


@pytest.mark.parametrize("method", METHODS)
def test_windows_without_data_or_neighbours(method, chain):
    table = mapcore.fit(method, chain([np.nan, np.nan, 3, np.nan], [10] * 4)).areas
    assert_allclose(table["estimate"], [np.nan, 0.3, 0.3, 0.3])
    assert "no data in its window" in table["note"][0]
    assert "not smoothed" in table["note"][2]


@pytest.mark.parametrize("method", METHODS)
def test_neighbours_are_enough(method, cli):
    assert cli(f"fit {method} example:lip").table["estimate"].notna().all()


def test_one_way_neighbours_stay_one_way(chain):
    areas = chain([1, 2, 6], [10] * 3, neighbors=np.eye(3, k=1))
    for method in METHODS:
        assert_allclose(mapcore.fit(method, areas).areas["estimate"], [0.15, 0.4, 0.6])


def test_a_neighbour_at_the_same_point_weighs_as_much_as_the_area(chain):
    areas = chain([1, 2, 6], [10] * 3, coordinates=[[0, 0], [0, 0], [4, 0]])
    assert_allclose(mapcore.fit("local-mean", areas, weights="inverse-distance").areas["estimate"][:2], [0.15, 0.24])


def test_a_hidden_rate_does_not_show_two_steps_away(chain):
    fit = mapcore.fit(
        "spatial-rate", chain([np.nan, np.nan, 3, 20, 30], [100] * 5), order=2, suppress_below=5, disclosure="display"
    )
    assert fit.areas.loc[:2, ["estimate", "sd", "lower", "upper"]].isna().all(axis=None)
    assert fit.areas["estimate"][3:].notna().all()


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("local-mean", {"weights": "inverse-distance"}, "needs coordinates"),
        ("local-mean", {"weights": "kernel"}, "needs coordinates"),
        ("spatial-rate", {"weights": "inverse-distance"}, "needs coordinates"),
        ("local-mean", {"power": 2}, "--weights inverse-distance"),
        ("local-mean", {"bandwidth": 2}, "--weights kernel"),
        ("local-mean", {"kernel": "uniform"}, "--weights kernel"),
        ("spatial-rate", {"power": 2}, "--weights inverse-distance"),
        ("spatial-rate", {"weights": "order", "order": 1}, "--order 2"),
        ("spatial-rate", {"min_exposure": 1e4}, "whole map"),
    ],
)
def test_refusals(method, options, words, refused):
    with refused(words):
        mapcore.fit(method, mapcore.read("example:lip"), **options)


def test_distance_weights_need_the_place_of_every_area_with_data(chain, refused):
    points = [[0, 0], [1, 0], [np.nan, np.nan]]
    with refused("none for 3"):
        mapcore.fit("local-mean", chain([1, 2, 3], [9] * 3, coordinates=points), weights="kernel")
    for weights in ("kernel", "inverse-distance"):
        fit = mapcore.fit("local-mean", chain([1, 2, np.nan], [9] * 3, coordinates=points), weights=weights)
        assert fit.areas["estimate"].isna().tolist() == [False, False, True]


def test_windows_too_large_for_memory_are_refused(patchy, refused, monkeypatch):
    monkeypatch.setattr("mapcore_plugins.methods.smoothers.windows._MOST_LINKS", 500)
    with refused("smaller --order"):
        mapcore.fit("spatial-rate", patchy, order=9)
