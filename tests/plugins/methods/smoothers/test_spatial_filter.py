import attrs
import geopandas
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

import mapcore


def centres(fit):
    return shapely.get_coordinates(shapely.centroid(fit.tables["grid"]["geometry"].to_numpy()))


def shares(distances, base, radius=None, min_exposure=None, apportion=True):
    """Walk outwards from each centre, taking what is still needed."""
    if radius is not None:
        return distances <= radius
    taken = np.zeros(distances.shape)
    for row, order in zip(taken, np.argsort(distances, axis=1), strict=True):
        needed = min_exposure
        for j in order:
            row[j] = needed / base[j] if apportion and base[j] > needed else 1
            if (needed := needed - base[j]) <= 0:
                break
    return taken


@pytest.mark.parametrize(
    "options", [{"radius": 120}, {"min_exposure": 50}, {"min_exposure": 50, "apportion": False}], ids=str
)
def test_disks_on_the_areas_and_the_grid(options, patchy, all_distances, assert_pooled):
    fit = mapcore.fit("spatial-filter", patchy, cell_size=70, **options)
    grid, base = fit.tables["grid"], patchy.exposure * patchy.has_data
    assert_pooled(fit.areas, shares(all_distances(patchy), base, **options), patchy)
    distances = all_distances(patchy, centres(fit))
    taken = shares(distances, base, **options)
    assert_pooled(grid, taken, patchy)
    assert_allclose(grid["expected"], taken @ base)
    assert_allclose(grid["observed"], taken @ np.nan_to_num(patchy.observed))
    assert_allclose(grid["radius"], options.get("radius") or (distances * (taken > 0)).max(axis=1))
    assert_allclose(shapely.area(grid["geometry"]), 70**2)
    assert (grid["note"] != "").equals(grid["estimate"].isna())


def test_centres_on_the_areas_give_no_grid(patchy):
    fit = mapcore.fit("spatial-filter", patchy, centers="areas")
    assert not fit.tables and "mapped" not in fit.summary
    assert fit.areas.equals(mapcore.fit("spatial-filter", patchy).areas)


@pytest.mark.parametrize(("cases", "floor"), [(1, 200), (10, 50), (0, 500)])
def test_the_default_disk_expects_20_cases_within_five_areas_and_half_the_map(cases, floor, chain):
    fit = mapcore.fit("spatial-filter", chain([cases] * 100, [10] * 100), centers="areas")
    assert fit.parameters["estimate"][0] == pytest.approx(floor)


def test_areas_on_the_rim_share_alike(chain):
    areas = chain([0, 2, 10], [10] * 3)
    assert mapcore.fit("spatial-filter", areas, min_exposure=20).areas["estimate"][1] == pytest.approx(7 / 20)
    whole = mapcore.fit("spatial-filter", areas, min_exposure=20, apportion=False)
    assert whole.areas["estimate"][1] == pytest.approx(12 / 30)


@pytest.fixture
def people(save):
    rng = np.random.default_rng(3)
    xy = rng.uniform(0, 1000, (200, 2))
    rows = [f"{x},{y},{int(rng.random() < x / 1500)}" for x, y in xy]
    return mapcore.read(save("\n".join(["x,y,ill", *rows])), case="ill", crs="planar")


@pytest.mark.parametrize("options", [{"radius": 70}, {"min_exposure": 12}], ids=str)
def test_odds_ratios_from_point_records(options, people, all_distances):
    fit = mapcore.fit("spatial-filter", people, cell_size=100, level=0.9, **options)
    assert fit.summary["measure"] == "odds ratio"
    ill, well = people.observed, 1 - people.observed
    for table, targets in ((fit.areas, None), (fit.tables["grid"], centres(fit))):
        taken = shares(all_distances(people, targets), well, **options)
        cases, controls = taken @ ill, np.where(taken @ well > 0, taken @ well, np.nan)
        # The exact limits of the odds, by way of the F distribution.
        lower = np.where(cases == 0, 0, cases / (controls + 1) * stats.f.ppf(0.05, 2 * cases, 2 * controls + 2))
        upper = (cases + 1) / controls * stats.f.ppf(0.95, 2 * cases + 2, 2 * controls)
        for name, odds in {"estimate": cases / controls, "lower": lower + 0 * controls, "upper": upper}.items():
            assert_allclose(table[name], odds * well.sum() / ill.sum())
        assert (table["note"].str.contains("no controls") == np.isnan(controls)).all()
    assert_allclose(fit.tables["grid"]["controls"], taken @ well)


def test_records_at_one_address_count_alike_whatever_their_ids(chain):
    areas = chain([1] * 4 + [0] * 12, [1] * 16, coordinates=[[0, 0]] * 8 + [[9, 0]] * 8, case_control=True)
    assert_allclose(mapcore.fit("spatial-filter", areas, min_exposure=2).areas["estimate"], [3] * 8 + [0] * 8)


def test_the_grid_covers_the_polygons_and_no_more(all_distances):
    sids = mapcore.read("example:sids")
    fit = mapcore.fit("spatial-filter", sids, radius=50, cell_size=20, per=1000)
    squares, state = fit.tables["grid"]["geometry"].to_numpy(), shapely.union_all(sids.geometry)
    # Straight edges on the plane bend by metres in degrees.
    assert shapely.union_all(squares).buffer(1e-3).contains(state)
    assert shapely.dwithin(squares, state, 1e-3).all()
    distances = all_distances(sids, centres(fit))
    clear = (abs(distances - 50) > 0.05).all(axis=1) & (distances <= 50).any(axis=1)
    taken = distances[clear] <= 50
    assert_allclose(fit.tables["grid"]["estimate"][clear], 1000 * (taken @ sids.observed) / (taken @ sids.exposure))


def test_the_grid_leaves_out_the_gap_between_clusters_of_points(patchy):
    apart = attrs.evolve(patchy, coordinates=patchy.coordinates + np.outer(np.arange(40) % 2, [5000, 0]))
    x = centres(mapcore.fit("spatial-filter", apart))[:, 0]
    assert (x < 1000).any() and (x > 5000).any() and not ((x > 2000) & (x < 4000)).any()


def test_a_map_of_the_whole_world(patchy):
    world = attrs.evolve(patchy, coordinates=(patchy.coordinates - 500) * [0.36, 0.17], lonlat=True)
    assert np.isfinite(shapely.bounds(mapcore.fit("spatial-filter", world).tables["grid"]["geometry"])).all()


def test_the_surface_is_mapped_written_and_suppressed(cli, tmp_path):
    command = "fit spatial-filter example:sids --cell-size 30 --radius 30"
    command += " --suppress-below 5 --disclosure display -o s.svg -o s.gpkg"
    assert cli(command).exit_code == 0
    grid = geopandas.read_file("s.gpkg", layer="grid")
    assert f"{len(grid)} cells" in (tmp_path / "s.svg").read_text(encoding="utf-8")
    assert grid["observed"].min() >= 5 and grid["estimate"].isna().equals(grid["observed"].isna())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"radius": 2, "min_exposure": 2}, "only one"),
        ({"radius": 2, "apportion": False}, "--no-apportion"),
        ({"centers": "areas", "cell_size": 2}, "no grid"),
        ({"min_exposure": 1e6}, "whole map"),
        ({"cell_size": 0.5}, "the limit is"),
    ],
)
def test_refusals(options, words, patchy, refused):
    with refused(words):
        mapcore.fit("spatial-filter", patchy, **options)


def test_odds_need_cases_and_controls(chain, refused):
    for observed in ([0, 0], [1, 1]):
        with refused("both cases and controls"):
            mapcore.fit("spatial-filter", chain(observed, [1, 1], case_control=True))
