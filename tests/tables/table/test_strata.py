import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mapcore
from mapcore_tables.meaning.ages import band_label, parse_band

HEADER = "id,sex,age,observed,population\n"
ROWS = (
    "a,f,0-39,1,100\na,f,40+,5,50\na,m,0-39,2,110\na,m,40+,7,40\n"
    "b,f,0-39,0,200\nb,f,40+,3,90\nb,m,0-39,4,210\nb,m,40+,9,70\n"
)


@pytest.mark.parametrize(
    ("band", "labels"),
    [
        ((0, 5), ["0-4", "00-04", "0 – 4 years", "Age 0-4", "age_0_4", "[0,5)", "Y_LT5", "<5", "4 and under"]),
        ((5, 10), ["5 to 9", "5-9 yrs", "Y5-9", "5 to <10", "(4,9]"]),
        ((85, math.inf), ["85+", "85 and over", "85+ years", "85 or older", ">=85", "Y_GE85", "85 plus"]),
        ((0, 1), ["< 1 year", "under 1", "0"]),
        ((0, 40), ["Under 40", "Under.40"]),
        ((40, 60), ["40.59"]),
        (None, ["old", "9-5", "", "<0"]),
    ],
)
def test_age_bands_are_read_by_meaning(band, labels):
    assert [parse_band(label) for label in labels] == [band] * len(labels)


@given(st.integers(0, 110), st.integers(1, 40) | st.just(math.inf))
def test_a_band_reads_back_from_its_label(first, width):
    assert parse_band(band_label((first, first + width))) == (first, first + width)


@given(st.text(alphabet="0159-+<>[(,)] .yto", max_size=12))
def test_any_label_is_a_proper_band_or_none(label):
    band = parse_band(label)
    assert band is None or 0 <= band[0] < band[1]


@pytest.mark.parametrize(
    ("ages", "words"),
    [
        (["0-5", "5-9"], ("overlap", "'0-5' and '5-9'")),
        (["0-4", "10+"], ("gap",)),
        (["0", "23", "50"], ("gap",)),
        (["1", "2", "3"], ("codes",)),
        (["0-4", "05-Sep", "Oct-14"], ("'05-Sep'", "dates")),
        (["0-4", "2024-05-09"], ("dates",)),
        (["0-4", "elderly"], ("'elderly'", "not an age band")),
    ],
)
def test_faulty_bands_are_refused(ages, words, save, refused):
    with refused(*words):
        mapcore.read(save("id,age,observed,population\n" + "".join(f"a,{age},1,9\n" for age in ages)), age="age")


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        "a,m,40 and over,7,40\n" + ROWS.replace("a,m,40+,7,40\n", ""),
        ROWS + "a,f,All ages,6,150\na,Total,Total,15,300\nTotal,f,0-39,1,300\n",
        ROWS + "a,3,0-39,3,210\na,3,40+,12,90\nb,3,0-39,4,410\nb,3,40+,12,160\n",
        ROWS + "a,f,Not stated,2,\n",
    ],
    ids=["clean", "another order and spelling", "labelled totals", "a code for both sexes", "unknown age"],
)
def test_long_tables(rows, save):
    areas = mapcore.read(save(HEADER + rows), age="age", stratum="sex")
    assert areas.strata.observed.tolist() == [[1, 5, 2, 7], [0, 3, 4, 9]]
    assert areas.strata.labels["age"].tolist() == ["0-39", "40+"] * 2
    assert (areas.observed.tolist(), areas.population.tolist()) == ([15, 16], [300, 570])
    assert bool(areas.notes) == (len(rows) > len(ROWS) + 8)


def test_unnamed_strata_are_pooled_with_a_message(save):
    both = "a,Both,0-39,3,210\na,Both,40+,12,90\nb,Both,0-39,4,410\nb,Both,40+,12,160\n"
    areas = mapcore.read(save(HEADER + ROWS + both), age="age")
    assert areas.strata.observed.tolist() == [[3, 12], [4, 12]]
    assert areas.population.tolist() == [300, 570]
    assert "added up over 'sex'" in areas.notes[-1]


def test_rows_that_share_a_population_are_not_pooled(save, refused):
    rows = "".join(f"{area},{cause},{age},1,100\n" for area in "ab" for cause in "xy" for age in ("0-39", "40+"))
    with refused("repeats", "'cause'"):
        mapcore.read(save("id,cause,age,observed,population\n" + rows), age="age")


def test_repeats_and_missing_flags_are_refused(save, refused):
    with refused("row 2 (id a), row 10 (id a)"):
        mapcore.read(save(HEADER + ROWS + "a,f,0-39,1,100\n"), age="age", stratum="sex")
    with refused("'sex', 'age'", "--age"):
        mapcore.read(save(HEADER + ROWS))
    with refused("varies within an area"):
        mapcore.read(save("id,sex,observed,population,z\na,f,1,9,1\na,m,2,9,2\n"), stratum="sex", covariate="z")


def test_gaps_in_strata_reach_the_area(save):
    rows = ROWS.replace("a,f,0-39,1", "a,f,0-39,<5").replace("b,f,0-39,0", "b,f,0-39,")
    areas = mapcore.read(save(HEADER + rows), age="age", stratum="sex")
    assert_array_equal(areas.bounds, [[14, 18], [np.nan, np.nan]])
    assert np.isnan(areas.observed).all()
    absent = mapcore.read(save(HEADER + ROWS.replace("b,m,40+,9,70\n", "")), age="age", stratum="sex")
    assert "lacks rows for some strata of b" in absent.notes[0]


@pytest.mark.parametrize(
    ("counts", "flag"), [(("6", "", "", "3"), False), (("6", "6", "3", "3"), True)], ids=["once", "repeated"]
)
def test_area_totals(counts, flag, save):
    rows = "a,0-39,{},100\na,40+,{},50\nb,0-39,{},200\nb,40+,{},90\n".format(*counts)
    data = save("id,age,observed,population\n" + rows)
    areas = mapcore.read(data, age="age", area_totals=flag)
    assert (areas.observed.tolist(), areas.strata.observed) == ([6, 3], None)
    assert not flag or "--area-totals" in mapcore.read(data, age="age").notes[0]


@pytest.mark.slow
@given(
    st.lists(
        st.tuples(
            *map(
                st.sampled_from,
                (
                    ["a", "b", "", "Total"],
                    ["f", "m", "All"],
                    ["0-4", "5+", "NS", "Total"],
                    ["1", "", "<5"],
                    ["0", "9", ""],
                ),
            )
        ),
        min_size=1,
        max_size=8,
    )
)
def test_any_long_table_is_read_or_refused(save, rows):
    with contextlib.suppress(mapcore.InputError):
        areas = mapcore.read(save(HEADER + "\n".join(map(",".join, rows))), age="age", stratum="sex")
        assert len(mapcore.fit("smr", areas).areas) == len(areas)
