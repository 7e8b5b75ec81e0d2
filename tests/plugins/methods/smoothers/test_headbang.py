import itertools
import math

import attrs
import numpy as np
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose

import mapcore

DEFAULTS = {"weights": "population", "nearest": 8, "triples": 20, "angle": 135, "passes": 2, "extrapolate": True}


def opening(centre, one, other):
    turn = abs(math.atan2(*(one - centre)) - math.atan2(*(other - centre)))
    return math.degrees(min(turn, 2 * math.pi - turn))


def slow_triples(areas, i, nearest, triples, angle, extrapolate, **_):
    """(end, other end, None), or (B, A, d_BY / d_AB) by the paper's rule on the angle at B."""
    xy, centre = areas.coordinates, areas.coordinates[i]
    around = sorted((j for j in np.flatnonzero(areas.has_data) if j != i), key=lambda j: math.dist(xy[j], centre))
    found = [
        (xy[a], xy[b], a, b, None)
        for a, b in itertools.combinations(around[:nearest], 2)
        if opening(centre, xy[a], xy[b]) > angle
    ]
    if not found and extrapolate and areas.has_data[i]:
        for b, a in itertools.permutations(around[:nearest], 2):
            if (alpha := opening(xy[b], xy[a], centre)) > 90 + angle / 2:
                ratio = 2 * math.dist(centre, xy[b]) * math.cos(math.radians(180 - alpha)) / math.dist(xy[a], xy[b])
                found.append((xy[b], xy[b] + ratio * (xy[b] - xy[a]), b, a, ratio))
    found.sort(key=lambda triple: shapely.LineString(triple[:2]).distance(shapely.Point(centre)))
    return [triple[2:] for triple in found[:triples]]


def slow_headbang(areas, median, **options):
    size = areas.exposure ** {"equal": 0, "population": 1, "inverse-se": 0.5}[options["weights"]]
    rates = areas.observed / areas.exposure
    triples = [slow_triples(areas, i, **options) for i in range(len(areas))]
    for _ in range(options["passes"]):
        old = rates.copy()
        for i in (i for i, own in enumerate(triples) if own):
            ends = []
            for a, b, ratio in triples[i]:
                far = (old[b], size[b]) if ratio is None else (old[a] + (old[a] - old[b]) * ratio, min(size[[a, b]]))
                tied = [(old[a], (size[a] + far[1]) / 2)] * 2
                ends.append(tied if far[0] == old[a] else sorted([(old[a], size[a]), far]))
            low, high = (median(*np.array(ends)[:, side].T) for side in (0, 1))
            if not areas.has_data[i]:
                rates[i] = (low + high) / 2
            elif np.array(ends)[..., 1].sum() > size[i] * len(ends):
                rates[i] = np.median([low, old[i], high])
    return rates


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"weights": "equal"},
        {"weights": "inverse-se"},
        {"nearest": 14},
        {"triples": 2},
        {"angle": 160},
        {"passes": 1},
        {"passes": 5},
        {"extrapolate": False},
    ],
    ids=str,
)
def test_each_option_against_a_plain_loop(change, patchy, slow_median):
    ours = mapcore.fit("headbang", patchy, **DEFAULTS | change).areas["estimate"]
    assert_allclose(ours, slow_headbang(patchy, slow_median, **DEFAULTS | change))
    assert ours.equals(mapcore.fit("headbang", patchy, **DEFAULTS).areas["estimate"]) == (not change)


def test_the_defaults_are_30_neighbours_20_triples_and_10_passes(patchy, slow_median):
    expected = slow_headbang(patchy, slow_median, **DEFAULTS | {"nearest": 30, "passes": 10})
    assert_allclose(mapcore.fit("headbang", patchy).areas["estimate"], expected)


def test_it_keeps_a_ridge_that_the_mean_blurs_and_removes_a_spike():
    x, y = np.divmod(np.arange(21 * 21), 21)
    ridge, spike = abs(x - 10) <= 2, (x == 3) & (y == 10)
    touching = np.maximum(abs(x - x[:, None]), abs(y - y[:, None])) == 1
    fields = {"ids": range(len(x)), "expected": np.full(len(x), 10), "coordinates": np.column_stack([x, y])}
    areas = mapcore.Areas(observed=np.where(ridge | spike, 30, 10), neighbors=touching, **fields)
    assert_allclose(mapcore.fit("headbang", areas).areas["estimate"], np.where(ridge, 3, 1))
    assert_allclose(mapcore.fit("local-mean", areas).areas["estimate"][abs(x - 10) == 2], 7 / 3)


@pytest.mark.parametrize(("population", "rate"), [(199, 0.1), (200, 0.5)])
def test_an_area_that_weighs_as_much_as_the_ends_keeps_its_rate(population, rate, chain):
    areas = chain([10, population / 2, 10], [100, population, 100])
    assert mapcore.fit("headbang", areas, passes=1).areas["estimate"][1] == pytest.approx(rate)


def test_angles_are_those_on_the_globe(patchy):
    def about(lon, lat):
        """The map shrunk to a kilometre, where the globe is flat, and put at this place."""
        place = pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, R=6371008.8)
        return np.column_stack(place(*(patchy.coordinates - 500).T, inverse=True))

    flat = mapcore.fit("headbang", patchy, **DEFAULTS | {"extrapolate": False}).areas["estimate"]
    for place in ((180, 75), (0, 90), (20, -40)):
        areas = attrs.evolve(patchy, coordinates=about(*place), lonlat=True)
        assert_allclose(mapcore.fit("headbang", areas, **DEFAULTS | {"extrapolate": False}).areas["estimate"], flat)


def test_notes_tell_edges_from_areas_without_triples(chain):
    areas = chain([9, 1, 2, 3, np.nan], [10] * 5)
    notes = mapcore.fit("headbang", areas).areas["note"]
    assert ("extrapolated" in notes[0], notes[1], "no triple to predict" in notes[4]) == (True, "", True)
    plain = mapcore.fit("headbang", areas, extrapolate=False).areas
    assert (plain["estimate"][0], plain["note"][0]) == (0.9, "no triple: not smoothed")


def test_more_neighbours_than_areas_are_refused(patchy, refused):
    with refused("--nearest is 38", "only 37"):
        mapcore.fit("headbang", patchy, nearest=38)
