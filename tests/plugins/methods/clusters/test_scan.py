"""Conformance compares the scan with SaTScan's runs."""

import itertools
from pathlib import Path

import attrs
import geopandas
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from scipy.sparse.csgraph import connected_components

import mapcore
from mapcore_conformance.cases.scan import by_brute_force, most_likely
from mapcore_plugins.methods.clusters import kernels, replicates
from mapcore_plugins.methods.clusters.plane import Points
from mapcore_plugins.methods.clusters.windows import nearest_within


def scan(areas, **options):
    return mapcore.fit("scan", areas, **{"replicates": 19} | options)


def codes(fit):
    return {note.code for note in fit.summary["notes"]}


def over_time(counts, **flags):
    size, periods = np.shape(counts)
    xy = np.random.default_rng(0).uniform(200, 900, (size, 2)).repeat(periods, axis=0)
    frame = pd.DataFrame({"id": np.arange(size).repeat(periods), "year": np.tile(2001 + np.arange(periods), size)})
    frame = frame.assign(observed=np.ravel(counts), population=1000, x=xy[:, 0], y=xy[:, 1])
    return mapcore.read(frame, time="year", crs="planar", **flags)


@pytest.mark.slow
@given(
    counts=st.lists(st.integers(0, 9), min_size=4, max_size=9),
    model=st.sampled_from(["poisson", "bernoulli"]),
    direction=st.sampled_from(["high", "low", "both"]),
)
def test_the_most_likely_cluster_is_the_best_of_all_circles(counts, model, direction):
    rng = np.random.default_rng(len(counts))
    people, xy = rng.integers(10, 40, len(counts)), rng.uniform(200, 900, (len(counts), 2))
    areas = mapcore.Areas(ids=range(len(counts)), observed=counts, population=people, coordinates=xy)
    assume(any(counts) and (best := by_brute_force(areas, model, direction))["llr"] > 0)
    assert most_likely(scan(areas, model=model, direction=direction))["llr"] == pytest.approx(best["llr"])


@pytest.mark.parametrize("sides", [kernels.HIGH, kernels.LOW, kernels.HIGH | kernels.LOW])
@pytest.mark.parametrize(("people", "typical"), [(0, 0.3), (0, 50), (70, 3)])
def test_the_quick_test_of_replicates_misses_no_window(sides, people, typical):
    rng, size, lanes = np.random.default_rng(1), 12, 32
    total = round(typical * size)
    shares = rng.multinomial(70 - size, np.ones(size) / size) + 1
    draw = rng.multivariate_hypergeometric if people else lambda n, c, k: rng.multinomial(c, rng.dirichlet(n), k)
    cases = draw(shares, total, lanes).T
    places = np.concatenate([np.roll(np.arange(size), k)[:6] for k in range(size)]).astype(np.uint32)
    windows = np.arange(size + 1) * 6, places, np.empty(0, np.uint8)
    expected = np.column_stack([np.zeros(size), shares * total / 70])
    model = float(total), float(people), sides
    cases, reach = np.ascontiguousarray(cases, np.uint16), np.zeros(lanes, np.float32)
    in_general = replicates.maxima(*windows, cases[:, None].copy(), expected, np.array([[0, 1]]), *model, reach.copy())
    in_circles = replicates.circle_maxima(*windows[:2], cases, expected[:, 1].copy(), *model, reach)
    sums, means = (
        values[places].reshape(size, 6, -1).cumsum(axis=1).reshape(size * 6, -1) for values in (cases, expected)
    )
    best = [max(kernels.llr(float(c), e, *model) for c, e in zip(own, means[:, 1], strict=True)) for own in sums.T]
    assert_allclose([in_general, in_circles], [best, best])


@pytest.mark.slow
@pytest.mark.parametrize("typical", [70_000, 5_000_000])
def test_replicates_of_large_counts_keep_every_case(typical):
    """With two areas, twice the LLR is chi-squared on 1 degree of freedom: its mean is 1 and its variance 2."""
    counts = np.array([typical, typical]) * [1, 3]
    areas = mapcore.Areas(ids=["a", "b"], observed=counts, expected=counts, coordinates=[[200, 200], [300, 300]])
    mean = scan(areas, direction="both", replicates=999).summary["null_llr_mean"]
    assert 2 * mean == pytest.approx(1, abs=4 * np.sqrt(2 / 999))


def test_distances_that_differ_in_their_last_digit_keep_their_order():
    xy = np.array([[0, 0], [1 + 2**-52, 0], [0, -1], [-1, 0], [0, 1 - 2**-53]])
    found, _ = next(nearest_within(Points.of(xy, False), np.zeros(5), 1, np.inf, 5))
    assert found[0].tolist() == [0, 4, 2, 3, 1]


def test_flexible_windows_are_the_connected_sets_among_the_nearest(random_map):
    areas, best = random_map(12, 3), 0
    total, links = areas.observed.sum(), areas.neighbors.toarray()
    for centre in range(12):
        nearest = np.linalg.norm(areas.coordinates - areas.coordinates[centre], axis=1).argsort()[1:6]
        for others in itertools.chain(*(itertools.combinations(nearest, size) for size in range(6))):
            rows = [centre, *others]
            c, e = areas.observed[rows].sum(), areas.expected[rows].sum() * total / areas.expected.sum()
            if c > e and connected_components(links[np.ix_(rows, rows)])[0] == 1:
                best = max(best, special.rel_entr(c, e) + special.rel_entr(total - c, total - e))
    assert scan(areas, shape="flexible", max_areas=6).tables["clusters"]["llr"][0] == pytest.approx(best)


@pytest.mark.slow
def test_a_seed_gives_one_result_on_any_number_of_jobs(random_map):
    one, two = (scan(random_map(30, 1), null="overdispersed", replicates=49, jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.tables["clusters"], two.tables["clusters"])


@pytest.mark.slow
def test_varying_risks_are_warned_of_and_seldom_a_cluster_under_their_own_null(random_map):
    rng, areas, found = np.random.default_rng(0), random_map(60, 2, typical=30), []
    for _ in range(10):
        varied = attrs.evolve(areas, observed=rng.poisson(areas.expected * rng.lognormal(0, 0.3, 60)))
        assert "overdispersed" in codes(scan(varied))
        found.append(scan(varied, null="overdispersed", replicates=39).summary["significant"] > 0)
    # At a rate of 8%, four or more of ten have a chance of 0.006.
    assert sum(found) < 4


def test_a_covariate_or_stratum_that_explains_a_cluster_removes_it(random_map):
    areas = random_map(40, 4, typical=40)
    west = (areas.coordinates[:, 0] < 300) * 1.0
    areas = attrs.evolve(areas, observed=np.round(areas.expected * (1 + west)))
    assert (
        scan(areas).summary["significant"]
        > 0
        == scan(attrs.evolve(areas, covariates={"west": west})).summary["significant"]
    )
    people = np.round(100 * areas.expected[:, None] * np.column_stack([2 - west, 1 + 3 * west]))
    frame = pd.DataFrame({"id": areas.ids.repeat(2), "age": ["0-64", "65+"] * 40, "population": people.ravel()})
    frame[["x", "y"]] = areas.coordinates.repeat(2, axis=0)
    frame["observed"] = np.round(people * [0.001, 0.01]).ravel()
    assert scan(mapcore.read(frame, crs="planar", sum_over="age")).summary["significant"] > 0
    assert scan(mapcore.read(frame, crs="planar", age="age")).summary["significant"] == 0


def test_a_trend_is_warned_of_and_can_be_taken_out():
    areas = over_time(np.outer(np.ones(10), [10, 15, 22, 33]))
    assert "trend-not-adjusted" in codes(scan(areas))
    assert scan(areas, adjust_trend=True).summary["significant"] == 0


def test_a_prospective_cluster_ends_now_and_has_a_recurrence_interval():
    counts = np.full((10, 6), 5)
    counts[3, 4:], counts[7, 1] = 25, 60
    row = scan(over_time(counts), analysis="prospective", replicates=99).tables["clusters"].iloc[0]
    assert row[["center", "start", "end", "observed", "p_value", "recurrence"]].tolist() == [
        "3",
        "2005",
        "2006",
        50,
        0.01,
        100,
    ]


def test_a_list_of_cases_without_people_is_scanned_by_permutation(refused):
    days = ["2024-03-01", "2024-03-04", "2024-03-02", "2024-03-04", "2024-03-04", "2024-03-03"]
    frame = pd.DataFrame({"id": list("ABCBBA"), "day": days, "x": [300, 400, 700, 400, 400, 300], "y": 500})
    areas = mapcore.read(frame, count_rows=True, time="day", crs="planar")
    row = scan(areas).tables["clusters"].iloc[0]
    assert row[["center", "start", "observed", "expected"]].tolist() == ["B", "2024-03-04", 3, 3 * 3 / 6]
    with refused("people"):
        mapcore.fit("crude", areas)


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"coordinates": None}, {}, "coordinates"),
        ({"observed": [1.5, 2, 3]}, {}, "whole counts"),
        ({"observed": [0, 0, 0]}, {}, "no cases"),
        ({"observed": [4, np.nan, np.nan]}, {}, "two areas"),
        ({"observed": [14, np.nan, 12], "bounds": [[np.nan] * 2, [1, 9], [np.nan] * 2]}, {}, "suppressed"),
        ({"coordinates": [[1, 1]] * 3}, {}, "one point"),
        ({}, {"max_share": 0.1}, "--max-share"),
        ({}, {"model": "permutation"}, "--time"),
        ({}, {"analysis": "prospective"}, "--time"),
        ({"neighbors": None}, {"shape": "flexible"}, "neighbours"),
    ],
)
def test_bad_input_is_refused(chain, refused, changes, options, words):
    with refused(words):
        scan(attrs.evolve(chain([9, 2, 3], [100] * 3), **changes), **options)


def test_too_much_work_is_refused_with_the_flag_that_reduces_it(refused):
    xy = np.random.default_rng(0).uniform(200, 900, (40_000, 2))
    with refused("--max-areas"):
        scan(mapcore.Areas(ids=range(len(xy)), observed=np.ones(len(xy)), expected=np.ones(len(xy)), coordinates=xy))


def test_clusters_are_written_as_dissolved_shapes_and_named_under_the_map():
    areas = mapcore.read("example:sids")
    fit = scan(areas, max_share=0.1)
    for name in ("out.gpkg", "out.svg"):
        fit.write(name)
    fit.write("out.geojson", table="clusters")
    whole = sum(shape.area for shape in areas.geometry[fit.areas["cluster"].fillna(0) == 1])
    for shapes in (geopandas.read_file("out.gpkg", layer="clusters"), geopandas.read_file("out.geojson")):
        # The datums differ by metres.
        assert shapes.geometry[0].area == pytest.approx(whole, rel=1e-3)
    assert fit.tables["clusters"]["finding"][0].split(" had ")[0] in Path("out.svg").read_text("utf-8")


def test_a_blank_cell_is_no_zero_and_no_sign_that_a_cluster_lasts(refused):
    counts = np.full((6, 6), 10.0)
    counts[0] = [10, 10, 10, 60, np.nan, np.nan]
    areas = over_time(counts)
    with refused("without data"):
        scan(attrs.evolve(areas, population=None, expected=np.ones(36), cases_only=True))
    assert 1 not in scan(areas, analysis="prospective", max_areas=1).areas["cluster"][:6].dropna().tolist()


def test_flexible_windows_do_not_split_the_cases_and_controls_of_one_point():
    frame = pd.DataFrame(
        {"case": np.tile(np.arange(12) < 6, 4) * 1, "x": np.repeat([300, 400, 600, 900], 12), "y": 500}
    )
    assert (
        scan(mapcore.read(frame, case="case", crs="planar", neighbors="knn:4"), shape="flexible")
        .tables["clusters"]
        .empty
    )


def test_a_hull_across_the_180th_meridian_is_small():
    xy = [[179.5, 0], [-179.5, 0.5], [179.7, 1], [170, 0], [-170, 0], [175, 9], [-175, 9]]
    areas = mapcore.Areas(ids=range(7), observed=[30] * 3 + [5] * 4, expected=[9] * 7, coordinates=xy, lonlat=True)
    assert scan(areas).tables["clusters"]["geometry"][0].bounds == (179.5, 0, 180.5, 1)


def test_a_place_on_the_rim_of_a_cluster_is_in_no_later_one(chain):
    # The circle around the third area takes in the second, and the fourth is as far.
    areas = chain([5, 40, 45, 22, 5, 5, 5, 5], [100] * 8)
    assert scan(areas, max_share=0.25).areas["cluster"].notna().tolist()[:4] == [False, True, True, False]
