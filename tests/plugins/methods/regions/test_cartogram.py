"""Also the checks of test_every_method.py, whose maps have no polygons."""

import attrs
import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mapcore
from mapcore_plugins.methods.regions.flow import paint
from mapcore_plugins.methods.regions.outlines import Outlines

STRIP = [shapely.box(k, 0, k + 1, 1) for k in range(4)]


def build(shapes, population, observed=None, **fields):
    observed = np.ones(len(shapes)) if observed is None else observed
    return mapcore.Areas(ids=range(len(shapes)), observed=observed, population=population, geometry=shapes, **fields)


def redraw(areas, resolution=96, **options):
    fit = mapcore.fit("cartogram", areas, resolution=resolution, **options)
    return fit, fit.tables["cartogram"]["geometry"].to_numpy()


def assert_faithful(areas, shapes):
    sizes = shapely.area(shapes)
    assert_allclose(sizes, shapely.area(areas.geometry).sum() * areas.exposure / areas.exposure.sum(), rtol=0.01)
    assert shapely.is_valid(shapes).all()
    assert shapely.union_all(shapes).area == pytest.approx(sizes.sum(), rel=1e-9)
    touching = shapely.intersects(shapes[:, None], shapes) & ~np.eye(len(shapes), dtype=bool)
    assert_array_equal(touching, areas.neighbors.toarray())


def mosaic(seed, size=20):
    rng = np.random.default_rng(seed)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(rng.random((size, 2)))))
    return build(
        shapely.intersection(cells, shapely.box(0, 0, 1, 1)), rng.lognormal(5, 0.7, size), rng.poisson(3, size)
    )


@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
def test_sizes_follow_exposure_and_the_same_areas_touch(seed):
    areas = mosaic(seed)
    assert_faithful(areas, redraw(areas, 192)[1])


@pytest.mark.parametrize("gap", [0, 1e-7], ids=["no shared vertex", "sliver"])
def test_borders_without_shared_vertices_stay_closed(gap):
    bricks = [shapely.box(0, 0, 3, 1), shapely.box(0.2, 1 + gap, 1.3, 2), shapely.box(1.3 + gap, 1 + gap, 2.9, 2)]
    areas = build(bricks, [1, 5, 2])
    shapes = redraw(areas)[1]
    assert_faithful(areas, shapes)
    assert not shapely.union_all(shapes).interiors


def test_holes_islands_and_several_parts():
    town = shapely.box(2, 2, 2.2, 2.2)
    isles = shapely.MultiPolygon([shapely.box(6, 0, 7, 1), shapely.box(6, 2, 7, 3)])
    areas = build([town, shapely.box(0, 0, 4, 4) - town, isles.reverse()], [50, 40, 3])
    assert_faithful(areas, redraw(areas)[1])


def test_a_town_grows_as_the_radial_solution_says():
    # A disc of radius 1 takes a quarter of one of radius 4, so its radius must double and the rim must stay.
    town, land = (shapely.Point(0, 0).buffer(radius, quad_segs=32) for radius in (1, 4))
    shapes = redraw(build([town, land - town], [1, 3]))[1]
    # 1% for the sizes, and the rest for the square grid's pull on a circle.
    assert_allclose(np.hypot(*shapely.get_coordinates(shapes[0]).T), 2, rtol=0.02)
    assert_allclose(np.hypot(*shapely.get_coordinates(shapes[1].geoms[0].exterior).T), 4, rtol=0.02)


def test_painting_gives_the_exact_share_of_each_cell():
    shapes = np.array([shapely.Polygon([(0.5, 1), (6.2, 2.7), (3, 7)]), shapely.box(6.1, 6.1, 6.2, 6.3)])
    start, end, owner = Outlines.of(shapes).divided(1).edges()
    x, y = np.mgrid[:8, :8]
    exact = shapely.area(shapely.intersection(shapely.box(x, y, x + 1, y + 1)[..., None], shapes)) @ [2, 50]
    assert_allclose(paint(start, end, np.array([2, 50])[owner], 8), exact, atol=1e-12)


def test_rows_counts_and_units_do_not_move_a_point():
    areas, order = mosaic(1), np.random.default_rng(0).permutation(20)
    fit, shapes = redraw(areas)
    shuffled, theirs = redraw(areas.take(order))
    assert_array_equal(shuffled.areas["estimate"], fit.areas["estimate"][order])
    assert shapely.equals_exact(theirs, shapes[order]).all()
    other = redraw(attrs.evolve(areas, observed=order, population=areas.population * 1e5))[1]
    assert shapely.equals_exact(other, shapes, 1e-9).all()


def test_estimates_are_the_raw_rates_with_exact_limits():
    fit, _ = redraw(build(STRIP, [10, 20, 30, 40], [0, 1.5, 2, 9]), per=100, level=0.9)
    for table in (fit.areas, fit.tables["cartogram"]):
        assert_allclose(table["estimate"], [0, 7.5, 20 / 3, 22.5])
        assert_allclose(table["upper"], stats.chi2.ppf(0.95, [2, 5, 6, 20]) / 2 / [0.1, 0.2, 0.3, 0.4])


@pytest.mark.parametrize(("count", "exposure"), [(0, 0), (np.nan, 5), (500, 0), (500, np.nan)])
def test_an_area_without_data_keeps_its_size(count, exposure):
    fit, shapes = redraw(build(STRIP, [10, exposure, 20, 30], [1, count, 1, 1]))
    assert_allclose(shapely.area(shapes), [0.5, 1, 1, 1.5], rtol=0.01)
    assert "not resized" in fit.areas["note"][1]
    assert fit.tables["cartogram"].loc[1, ["observed", "population", "estimate", "size_error"]].isna().all()


@pytest.mark.parametrize("size", [1, 4])
def test_an_even_map_without_cases_is_left_alone(size):
    fit, shapes = redraw(build(STRIP[:size], [7] * size, [0] * size))
    assert shapely.equals(shapes, STRIP[:size]).all()
    assert (fit.summary["iterations"], fit.summary["converged"]) == (0, True)


def test_missing_and_invalid_polygons():
    bow_tie = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 3)])  # Triangles of 9/8 and 1/8.
    fit, shapes = redraw(build([bow_tie, None, STRIP[1]], [2, 9, 1]))
    assert_allclose(shapely.area(shapes), [1.5, 0.75], rtol=0.01)
    assert (fit.tables["cartogram"]["area"].tolist(), fit.areas["note"][1]) == (["0", "2"], "no polygon")


def test_tolerance_and_resolution_set_the_accuracy():
    areas = mosaic(2)
    loose, tight = (redraw(areas, tolerance=tolerance)[0].summary["max_size_error"] for tolerance in (0.3, 0.001))
    assert tight <= 0.001 < 0.01 < loose <= 0.3
    assert redraw(areas, 16, tolerance=0.001)[0].summary["max_size_error"] > 0.001


def test_unreachable_sizes_are_reported():
    fit, shapes = redraw(build(STRIP, [1e-3, 1e8, 1e-3, 1e-3], [0, 1e6, 1, 0]), 32)
    assert not fit.summary["converged"]
    assert fit.areas["note"][[0, 2, 3]].str.contains("misses").all()
    target = 4 * np.array([1e-11, 1, 1e-11, 1e-11])
    assert_allclose(1 + fit.tables["cartogram"]["size_error"], shapely.area(shapes) / target)


def test_overlaps_are_reported():
    fit, _ = redraw(build([shapely.box(0, 0, 2, 1), shapely.box(1, 0, 3, 1)], [1, 1]))
    assert "overlap on 25.0%" in fit.summary["notes"][-1]


def test_degrees_are_measured_on_the_globe(refused):
    south, north = shapely.box(170, 0, 180, 30), shapely.box(170, 30, 180, 60)
    shapes = redraw(build([south, north], [1, 1], crs="EPSG:4326"))[1]
    # Longitude by the sine of latitude is an equal-area map.
    flat = shapely.transform(shapes, lambda xy: np.column_stack([xy[:, 0], np.sin(np.radians(xy[:, 1]))]))
    assert_allclose(shapely.area(flat), 10 * np.sin(np.pi / 3) / 2, rtol=0.011)
    with refused("equal-area"):
        redraw(build([shapely.box(-180, -80, 0, 80), shapely.box(0, -80, 180, 80)], [1, 50], crs="EPSG:4326"))


@pytest.mark.slow
def test_it_is_written_and_mapped_without_hidden_counts(cli):
    assert cli("fit cartogram example:sids --suppress-below 5 -o out.gpkg -o out.svg").exit_code == 0
    areas, drawn = (geopandas.read_file("out.gpkg", layer=name) for name in ("areas", "cartogram"))
    assert drawn.crs == areas.crs
    hidden = mapcore.read("example:sids").observed < 5
    assert drawn.loc[hidden, ["observed", "estimate", "sd", "lower", "upper"]].isna().all(axis=None)
    assert drawn.geometry.is_valid.all()
