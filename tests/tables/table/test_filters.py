import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mapcore

TABLE = """id,name,day,age,observed,population
01,"Alder, ZZ",2021-01-04,0-34,1,100
01,"Alder, ZZ",2021-01-04,35-64,2,200
01,"Alder, ZZ",2021-01-04,65+,4,400
02,Birch,2021-02-01,0-34,8,800
02,Birch,2021-02-01,35-64,16,1600
02,Birch,2021-02-01,65+,32,3200
"""


@pytest.mark.parametrize(
    ("flags", "cases"),
    [
        ({"where": "id=1"}, 7),
        ({"where": "ID != 01"}, 56),
        ({"where": "name=Alder, ZZ"}, 7),
        ({"where": "name=alder, zz,Birch"}, 63),
        ({"where": {"age": ["0-34", "35 to 64"], "name": "Birch"}}, 24),
        ({"where": "age=35.."}, 54),
        ({"where": "age=..64"}, 27),
        ({"where": ["age=35..64", "day=2021-01-05.."]}, 16),
        ({"where": "day=2021-01"}, 7),
        ({"where": "day=2020..2021"}, 63),
        ({"where": "population=150..900"}, 14),
        ({"drop": "Birch"}, 7),
        ({"drop": ["1", "65+"]}, 24),
    ],
)
def test_rows_are_picked(flags, cases, save):
    assert mapcore.read(save(TABLE), age="age", **flags).observed.sum() == cases


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"where": "nmae=Birch"}, ["Did you mean 'name'"]),
        ({"where": "name=Brich"}, ["Did you mean 'Birch'"]),
        ({"where": "name!=Corran"}, ["Corran"]),
        ({"where": "age=40..64"}, ["35-64", "whole bands"]),
        ({"where": "age>35"}, ["COLUMN=LOW..HIGH"]),
        ({"where": ["id=01", "name=Birch"]}, ["Nothing is left"]),
        ({"drop": "Corran"}, ["--drop", "Corran"]),
        ({"keep": "Corran"}, ["--keep", "Corran"]),
        ({"cell": "*=few"}, ["TEXT=MEANING"]),
        ({"sum_over": "id"}, ["another role"]),
        ({"wide": "sex"}, ["age or time"]),
    ],
)
def test_a_flag_that_cannot_apply_is_refused(flags, words, save, refused):
    with refused(*words):
        mapcore.read(save(TABLE), age="age", **flags)


def test_bad_cells_in_rows_that_are_left_out_do_no_harm(save):
    assert mapcore.read(save("id,observed,population\na,*,-1\nb,2,9\n"), where="id=b").observed.tolist() == [2]


def test_rows_keep_their_numbers_as_ids(save):
    assert mapcore.read(save("kind,observed,population\nx,1,9\ny,2,9\ny,3,9\n"), where="kind=y").ids.tolist() == [
        "2",
        "3",
    ]


@pytest.mark.parametrize("name", ["data.csv", "data.xlsx"])
def test_declared_markers_as_text_or_as_numbers(name, save):
    import pandas as pd

    frame = pd.DataFrame({"observed": [999, 5, "-", "[c]", "<=5", None, 7], "population": [5, 50, 60, 70, 80, 90, 999]})
    (frame.to_csv if name.endswith("csv") else frame.to_excel)(name, index=False)
    areas = mapcore.read(
        name, cell=["999=missing", "5=1-5", "-=0", "[C]=suppressed", "<=5=1-5", "=0"], suppressed_range="1-2"
    )
    assert_array_equal(
        [areas.observed, areas.population], [[np.nan, np.nan, 0, np.nan, np.nan, 0, 7], [5, 50, 60, 70, 80, 90, np.nan]]
    )
    assert areas.bounds[[1, 3, 4]].tolist() == [[1, 5], [1, 2], [1, 5]]


def test_footnotes_and_other_digits(save):
    areas = mapcore.read(save("observed,population\n12 †,١٢٠٠\n7 p,１ ５００\n"))
    assert (areas.observed.tolist(), areas.population.tolist(), areas.notes[0].code) == (
        [12, 7],
        [1200, 1500],
        "footnote-marks",
    )


@pytest.mark.parametrize(
    ("levels", "test", "cases"),
    [(["2020", "2021¹", "2022 1)"], "2021..", 6), (["202012", "202101", "202201"], "2021..2021", 2)],
)
def test_years_with_footnotes_and_months_as_numbers(levels, test, cases, save):
    rows = "".join(f"{area},{level},{2**k},90\n" for k, (area, level) in enumerate(zip("abc", levels, strict=True)))
    assert mapcore.read(save(f"id,when,observed,population\n{rows}"), where=f"when={test}").observed.sum() == cases


def test_a_range_never_loses_a_label_that_it_cannot_read(save, refused):
    name = save(TABLE.replace("65+", "elderly"))
    with refused("'elderly'", "--drop"):
        mapcore.read(name, where="age=35..")
    assert mapcore.read(name, where="age=35..,elderly", sum_over="age").observed.sum() == 54
    assert mapcore.read(name, where="age=35..", drop="elderly").observed.sum() == 18
