import attrs
import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.sparse import csgraph

import mapcore


def assert_valid(areas, fit, floor):
    region, table = fit.areas["region"].to_numpy(int), fit.tables["regions"].set_index("region")
    component = csgraph.connected_components(areas.neighbors)[1]
    assert sorted(set(region)) == table.index.tolist()
    for number, row in table.iterrows():
        members = region == number
        assert csgraph.connected_components(areas.neighbors[members][:, members])[0] == 1
        cases, exposure = areas.observed[members].sum(), areas.exposure[members].sum()
        assert_allclose([row["observed"], row["expected"], row["areas"]], [cases, exposure, members.sum()])
        assert_allclose(fit.areas["estimate"][members], cases / exposure if exposure else np.nan)
        is_short = exposure < floor * (1 - 1e-11)
        assert bool(row["note"]) == is_short
        if is_short:
            assert_array_equal(members, component == component[members][0])
            assert fit.areas["note"][members].str.contains("below the floor|no data in its region").all()


@pytest.mark.slow
@given(seed=st.integers(0, 10**6), size=st.integers(1, 50), degree=st.floats(0, 5), floor=st.floats(0.01, 40))
def test_regions_are_connected_and_reach_the_floor_on_any_graph(seed, size, degree, floor):
    rng = np.random.default_rng(seed)
    links = np.triu(rng.random((size, size)) < degree / size, 1)
    expected = np.append(1, rng.lognormal(0, 1.5, size - 1) * (rng.random(size - 1) > 0.2))
    areas = mapcore.Areas(ids=range(size), observed=rng.poisson(expected), expected=expected, neighbors=links | links.T)
    assert_valid(areas, mapcore.fit("aggregate", areas, min_exposure=floor), floor)


@pytest.mark.parametrize("size", [60, 300, 9000])
def test_it_keeps_three_quarters_of_the_possible_regions(size, random_map):
    areas = random_map(size, size)
    exposure = mapcore.fit("aggregate", areas).tables["regions"]["expected"]
    assert exposure.min() >= 5 * areas.expected.mean()
    assert len(exposure) >= 0.75 * size / 5


def test_a_sum_on_the_floor_reaches_it(chain):
    # Ten tenths add up to just under 1 in floating point.
    fit = mapcore.fit("aggregate", chain([1] * 30, [0.1] * 30), min_exposure=1)
    assert fit.tables["regions"][["areas", "population", "note"]].to_numpy().tolist() == [[10, 1, ""]] * 3


def test_counts_and_row_order_do_not_shape_the_regions(random_map):
    areas = random_map(200, 1)
    areas = attrs.evolve(areas, expected=np.ceil(areas.expected / 5))  # Many ties.
    region, order = mapcore.fit("aggregate", areas).areas["region"], np.random.default_rng(0).permutation(200)
    assert_array_equal(mapcore.fit("aggregate", areas.take(order)).areas["region"], region[order])
    assert_array_equal(mapcore.fit("aggregate", attrs.evolve(areas, observed=order)).areas["region"], region)


def test_an_area_without_data_links_its_neighbours(chain):
    fit = mapcore.fit("aggregate", chain([1, np.nan, 5], [10, 500, 10]), min_exposure=20, level=0.9)
    assert_allclose(fit.areas["estimate"], 0.3)
    assert_allclose(fit.areas[["lower", "upper"]], [stats.chi2.ppf([0.05, 0.95], [12, 14]) / 40] * 3)


def test_islands_and_an_unreachable_floor_are_noted(chain):
    areas = chain([1, 2, 3, 4], [50, 5, 20, 20], neighbors=sparse.block_diag([[[0]], [[0]], [[0, 1], [1, 0]]]))
    fit = mapcore.fit("aggregate", areas, min_exposure=30)
    assert fit.areas["note"].str.contains("island").tolist() == [True, True, False, False]
    assert fit.areas["note"].str.contains("below the floor").tolist() == [False, True, False, False]
    assert "1 of the 3 regions" in fit.summary["notes"][-1]
    assert "whole map" in mapcore.fit("aggregate", areas, min_exposure=96).summary["notes"][-1]


@pytest.mark.parametrize(
    ("ratio", "power", "level"), [(2, 0.9, 0.95), (1.3, 0.8, 0.9), (30, 0.5, 0.95), (0.5, 0.8, 0.99), (0.01, 0.9, 0.95)]
)
def test_the_floor_is_the_last_size_that_lacks_the_power(ratio, power, level, chain):
    areas = chain([1, 2], expected=[1, 1])
    floor = mapcore.fit("aggregate", areas, risk_ratio=ratio, power=power, level=level).summary["min_exposure"]
    size, tail = floor * np.append(1 - 1e-6, np.linspace(1 + 1e-6, 3, 3000)), (1 - level) / 2
    null, raised = stats.poisson(size), stats.poisson(ratio * size)
    reached = (raised.sf(null.ppf(1 - tail)) if ratio > 1 else raised.cdf(null.ppf(tail) - 1)) >= power
    assert (reached[0], reached[1:].all()) == (False, True)


def test_a_reference_rate_turns_cases_into_people(chain):
    cases = mapcore.fit("aggregate", chain([1], expected=[1]), risk_ratio=2).summary["min_exposure"]
    people = mapcore.fit("aggregate", chain([1], [1]), risk_ratio=2, reference_rate=4, per=1000).summary["min_exposure"]
    assert people == pytest.approx(250 * cases)


@pytest.mark.parametrize(
    ("exposure", "options", "words"),
    [
        ("expected", {"power": 0.8}, "only with --risk-ratio"),
        ("population", {"reference_rate": 0.1}, "only with --risk-ratio"),
        ("expected", {"risk_ratio": 2, "min_exposure": 5}, "only one"),
        ("expected", {"risk_ratio": 1}, "no difference"),
        ("expected", {"risk_ratio": 1.000001}, "further from 1"),
        ("expected", {"risk_ratio": 2, "reference_rate": 0.1}, "applies to populations"),
        ("population", {"risk_ratio": 2}, "Give --reference-rate"),
        ("population", {"risk_ratio": 2, "reference_rate": 20}, "unit with --per"),
    ],
)
def test_options_that_cannot_apply_are_refused(exposure, options, words, chain, refused):
    with refused(words):
        mapcore.fit("aggregate", chain([1, 2], **{exposure: [5, 5]}), **options)


def test_no_member_publishes_a_small_regional_count(chain):
    fit = mapcore.fit(
        "aggregate", chain([np.nan, np.nan, 3, 40], [np.nan, np.nan, 100, 100]), min_exposure=100, suppress_below=5
    )
    assert fit.areas["estimate"].isna().tolist() == [True, True, True, False]
    assert fit.tables["regions"]["observed"].isna().tolist() == [True, False]


def test_regions_are_written_as_dissolved_polygons(cli):
    assert cli("fit aggregate example:sids --min-exposure 30000 -o out.gpkg -o out.svg").exit_code == 0
    areas, regions = (geopandas.read_file("out.gpkg", layer=name) for name in ("areas", "regions"))
    assert regions.crs == areas.crs
    assert regions["population"].min() >= 30000
    # Slivers of rounding only, against counties of about 0.1 square degrees.
    assert (
        shapely.area(shapely.symmetric_difference(regions.geometry, areas.dissolve("region").geometry.array)).max()
        < 1e-12
    )


def test_without_polygons_nothing_is_mapped(chain):
    for areas in (mapcore.read("example:lip"), chain([1, 2], [5, 5], geometry=shapely.points([[0, 0], [1, 0]]))):
        fit = mapcore.fit("aggregate", areas)
        assert ("geometry" in fit.tables["regions"], "mapped" in fit.summary) == (False, False)


def test_missing_and_invalid_polygons_are_dissolved_too(chain):
    bow_tie = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    areas = chain([1] * 4, [5] * 4, geometry=[bow_tie, shapely.box(1, 0, 2, 1), None, None])
    shapes = mapcore.fit("aggregate", areas, min_exposure=10).tables["regions"]["geometry"]
    assert (shapes[0].area, shapes[1]) == (1.5, None)
