"""The smallest input for each kind of fault that conformance/fuzz has shown."""

import time
from contextlib import suppress

import pytest

import mapcore

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PLAIN = "id,observed,population\nA,1,100\nB,2,200\n"
LONG = 100_000


def areas_with(observed="5", population="900"):
    """Enough areas for the search for totals."""
    rows = [f"{name},{3 + k},{1000 + 137 * k}" for k, name in enumerate("ABCDEF")]
    return "\n".join(["id,observed,population", *rows[:3], f"Odd,{observed},{population}", *rows[3:]])


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ({"observed": "9" * 400}, "infinite"),
        ({"population": "-inf"}, "infinite"),
        ({"population": "-5000"}, "negative"),
        ({"population": "1e308"}, "beyond 1e+100"),
    ],
)
def test_an_impossible_number_is_refused_before_it_reaches_a_sum(save, refused, cell, words):
    with refused(words, "Odd"):
        mapcore.read(save(areas_with(**cell)))
    assert len(mapcore.read("data.csv", drop="Odd")) == 6


def test_an_impossible_number_in_a_total_is_passed_over(save):
    assert mapcore.read(save(PLAIN + "Total,inf,300\n")).observed.tolist() == [1, 2]


def test_an_empty_area_among_very_large_ones(save):
    text = areas_with("0", "0").replace("1000", "1400000000")
    assert len(mapcore.read(save(text))) == 7


@pytest.mark.parametrize("repeated", ["Notes", "County", "Population"])
def test_an_export_with_a_column_twice(save, refused, repeated):
    text = f"Notes,County,County Code,Deaths,Population,{repeated}\n,Alder,99001,49,1206,7\n,Birch,99003,31,900,7\n"
    with refused(f"more than one column named '{repeated}'"):
        mapcore.read(save(text))


def test_odd_codes_in_an_export(save, refused):
    text = "County,FIPS,Age-Adjusted Rate,Average Annual Count\nAlder,99001,56.2,78\nBirch,{},41.0,24\n"
    people = save("FIPS,population\n99001,900\n99003,800\n", "people.csv")
    assert mapcore.read(save(text.format("９９００３")), population_file=people).observed.tolist() == [78, 24]
    with refused("FIPS code", "row 3"):
        mapcore.read(save(text.format("9" * 30)), population_file=people)


@pytest.mark.parametrize("label", ["31/12/9999", "31/12/1599", "2019/9998"])
def test_a_period_far_outside_the_calendar(save, refused, label):
    people = save("id,population\nA,900\n", "people.csv")
    with refused(label, "cannot be read as a period"):
        mapcore.read(save(f"id,when\nA,{label}\n"), time="when", count_rows=True, population_file=people)


def test_more_digits_than_python_converts(save, refused):
    with refused("--period must be"):
        mapcore.read(save(PLAIN), time="id", period="9" * 5000)
    with refused("cannot be read as a period"):
        mapcore.read(save(f"id,when,observed,population\nA,{'9' * 5000},1,100\n"), time="when")


def test_a_month_in_digits_that_are_not_decimal(save):
    text = "id,when,month,observed,population\nA,2020-01,①,1,100\nA,2020-02,②,2,100\nA,2020-03,③,4,100\n"
    assert mapcore.read(save(text), time="when", where="month=①,②").observed.tolist() == [1, 2]


def test_a_file_without_line_ends(save, refused):
    with refused("30,003 columns", "line ends"):
        mapcore.read(save("id,observed,population" + ",1" * 30_000 + "\nA,1,100"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "flags"),
    [
        pytest.param(PLAIN, {"cell": "=" * LONG}, id="signs in --cell"),
        pytest.param(PLAIN, {"where": "id=A" + "," * 5000}, id="commas in --where"),
        pytest.param(PLAIN, {"where": "id=A" + " " * LONG + "B"}, id="spaces in --where"),
        pytest.param(PLAIN, {"drop": "0" * LONG + "x"}, id="zeros in an id"),
        pytest.param(PLAIN.replace("A", "A" + " " * LONG + "a"), {}, id="spaces in a cell"),
        pytest.param(f"id,observed,population,a{'9' * LONG}\nA,1,100,p\nA,2,200,q\n", {}, id="a heading"),
    ],
)
def test_long_text_takes_no_longer_than_its_length(save, text, flags):
    start = time.process_time()
    with suppress(mapcore.InputError):
        mapcore.read(save(text), **flags)
    # In the square of the length, each would take a minute or so.
    assert time.process_time() - start < 5
