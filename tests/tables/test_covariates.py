"""Covariates that are worked out from a column, and the column of wider regions."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mapcore
from mapcore_tables.meaning.expressions import parse_expression

TABLE = pd.DataFrame({"id": [*"abc"], "observed": [1, 2, 3], "population": [10, 20, 40], "income": [100, 1000, 8]})


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("income/10000", [0.01, 0.1, 0.0008]),
        ("Income * 1e2", [1e4, 1e5, 800]),
        ("log(income)", np.log([100, 1000, 8])),
        ("log10(income/100)", [0, 1, np.log10(0.08)]),
        ("log2(population)/2", np.log2([10, 20, 40]) / 2),
    ],
)
def test_an_expression(text, values):
    assert_allclose(mapcore.read(TABLE, covariate=text).covariates[text], values)


def test_a_column_with_that_very_name_wins():
    table = TABLE.assign(**{"income/10": [7, 8, 9]})
    assert mapcore.read(table, covariate="income/10").covariates["income/10"].tolist() == [7, 8, 9]


def test_the_log_of_the_people_is_that_of_the_whole_area():
    table = pd.concat([TABLE.assign(sex="f"), TABLE.assign(sex="m", population=[5, 5, 5])])
    areas = mapcore.read(table, stratum="sex", covariate="log(population)")
    assert_allclose(areas.covariates["log(population)"], np.log([15, 25, 45]))


@pytest.mark.parametrize(
    ("text", "words"),
    [("log(debt)", ["above 0", "b"]), ("income/0", ["above 0"]), ("log(wage)", ["wage"]), ("kind/2", ["category"])],
)
def test_an_expression_that_cannot_be_worked_out(text, words, refused):
    with refused(*words):
        mapcore.read(TABLE.assign(debt=[1, 0, 2], kind=["x", "y", "x"]), covariate=text)


@given(st.lists(st.sampled_from(["log", "log10", 2.5, 1e3]), max_size=4), st.sampled_from(["x", "a/b", "log(x) 2"]))
def test_what_is_written_is_parsed(steps, column):
    text = column
    for step in steps:
        text = f"{step}({text})" if isinstance(step, str) else f"{text} * {step}"
    assert parse_expression(text, {column: column}.get) == (column, tuple(steps))


@given(st.text("log2(x)*/.e- \n", max_size=20))
def test_any_text_is_an_expression_or_is_refused(text):
    try:
        assert parse_expression(text, {"x": "x"}.get).column in text
    except mapcore.InputError as error:
        assert "above 0" in str(error)


@pytest.mark.parametrize("on_map", [False, True])
def test_wider_regions_are_kept_as_typed(on_map):
    states = {"state": ["01", "01", "10"]}
    shapes = gpd.GeoDataFrame({"id": [*"abc"]}, geometry=[shapely.box(k, 0, k + 1, 1) for k in range(3)], crs=3857)
    table, shapes = (TABLE, shapes.assign(**states)[::-1]) if on_map else (TABLE.assign(**states), shapes)
    assert mapcore.read(table, geometry=shapes, within="state").within.tolist() == states["state"]


def test_a_region_is_one_however_it_is_spelt_and_unknown_is_none():
    assert mapcore.read(TABLE.assign(state=["Fife", "FIFE ", "Unknown"]), within="state").within.tolist() == [
        "Fife",
        "Fife",
        "",
    ]


@pytest.mark.parametrize(
    "role", [{"covariate": "log(observed)"}, {"smooth": "observed"}, {"within": "observed"}, {"name": "observed"}]
)
def test_the_count_has_no_second_role(role, refused):
    with refused("is the count"):
        mapcore.read(TABLE, **role)


@pytest.mark.parametrize(
    ("text", "hint"), [("wage", "--smooth"), ("income^2", "log(x)"), ("income/population", "x/10")]
)
def test_a_lacking_column_gets_the_right_hint(text, hint, refused):
    with refused("no column", hint):
        mapcore.read(TABLE, smooth=text)
