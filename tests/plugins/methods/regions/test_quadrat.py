import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mapcore


@given(seed=st.integers(0, 10**6), side=st.floats(20, 2000))
def test_each_square_pools_the_areas_inside_it(seed, side, random_map):
    areas = random_map(40, seed)
    fit = mapcore.fit("quadrat", areas, cell_size=side)
    table = fit.tables["regions"]
    inside = shapely.contains_xy(table["geometry"].to_numpy()[:, None], *areas.coordinates.T)
    assert_array_equal(inside, table["region"].to_numpy()[:, None] == fit.areas["region"].to_numpy())
    assert_allclose(shapely.area(table["geometry"]), side**2)
    assert_allclose(table[["observed", "expected"]], inside @ np.column_stack([areas.observed, areas.expected]))
    assert_allclose(fit.areas["estimate"], (table["observed"] / table["expected"]) @ inside)


def test_the_default_follows_the_number_of_areas(random_map, chain):
    # 1,000 areas get about 100 cells, on a square of side 1,000 or along a line of that length.
    assert mapcore.fit("quadrat", random_map(1000, 1)).summary["cell_size"] == 100
    assert mapcore.fit("quadrat", chain([1] * 1000, [9] * 1000)).summary["cell_size"] == 10


def test_cells_of_degrees_are_in_kilometres(cli):
    assert cli("fit quadrat example:sids --cell-size 50 -o out.gpkg -o out.svg").exit_code == 0
    cells = geopandas.read_file("out.gpkg", layer="regions")
    # The cells are laid out on a sphere, and this measures them on the ellipsoid.
    assert_allclose(cells.to_crs("+proj=cea +ellps=clrk66").area, 50_000**2, rtol=0.005)
    assert cells["observed"].sum() == 667
    assert "round the globe" in cli("fit quadrat example:sids --cell-size 1e5").stderr


def test_a_cell_without_data_has_no_estimate(chain):
    fit = mapcore.fit("quadrat", chain([2, np.nan, np.nan, np.nan], [10, 10, 10, 10]), cell_size=2)
    assert_allclose(fit.areas["estimate"], [0.2, 0.2, np.nan, np.nan])
    assert fit.tables["regions"]["note"].tolist() == ["", "no data in its region"]


def records(cases, controls):
    x = np.repeat([100, 200, 300, 400] * 2, [*cases, *controls])
    frame = pd.DataFrame({"x": x, "y": 0, "ill": np.repeat([1, 0], [sum(cases), sum(controls)])})
    return mapcore.read(frame, case="ill", crs="planar")


def test_records_of_cases_and_controls_give_odds_ratios():
    fit = mapcore.fit("quadrat", records([6, 0, 2, 2], [4, 6, 0, 10]), cell_size=100, level=0.9)
    table = fit.tables["regions"]
    assert fit.summary["measure"] == "odds ratio"
    assert table["controls"].tolist() == [4, 6, 0, 10]
    assert_allclose(table["estimate"], [3, 0, np.nan, 0.4])
    for row, cases, people in ((0, 6, 10), (1, 0, 6), (3, 2, 12)):
        shares = np.array(stats.binomtest(cases, people).proportion_ci(0.9))
        assert_allclose(table.loc[row, ["lower", "upper"]].astype(float), shares / (1 - shares) / 0.5)
    assert set(fit.areas["note"][fit.areas["estimate"].isna()]) == {"no controls in its region"}


@pytest.mark.parametrize("cases", [True, False])
def test_one_kind_of_record_is_refused(cases, chain, refused):
    with refused("both cases and controls"):
        mapcore.fit("quadrat", chain([cases] * 3, [1] * 3, case_control=True))
