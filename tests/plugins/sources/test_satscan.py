"""Expected values are worked out by hand from the rules in SaTScan's user guide."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mapcore


def test_the_files_of_one_name_are_read_together(save):
    people = ["A 80 1000 1", "A 80 500 2", "A 90 2000 1", "A 90 500 2"]
    save("\r\n".join([*people, *(f"B {year} 300 {sex}" for year in (80, 90) for sex in (1, 2))]), "x.pop")
    save("A\t10\t200\nB\t30\t400\n", "x.geo")
    areas = mapcore.read(save("A 2 1984 1\nA 1 1984 1\n\nB 4 1985 2\n", "x.cas"))
    assert areas.ids.tolist() == ["A@1984", "A@1985", "B@1984", "B@1985"]
    assert areas.observed.tolist() == [3, 0, 0, 4]
    # A year's middle is within a day of its first of July, and the line rises by 0.3 people a day.
    assert_allclose(areas.population / np.tile([366, 365], 2) * 365.25, [1900, 2000, 600, 600], atol=0.5)
    assert areas.coordinates[[0, 2]].tolist() == [[10, 200], [30, 400]] and not areas.lonlat


def test_controls_and_degrees_with_the_latitude_first(save):
    save("A 7\nB 5\nC 1\n", "x.ctl")
    save("A 35.5 -79.25\nB 36.5 -80.5\nC 36 -80\n", "x.geo")
    areas = mapcore.read(save("A 2\nB 1\n", "x.cas"))
    assert areas.case_control and areas.lonlat
    assert np.array([areas.observed, areas.population]).tolist() == [[2, 1, 0], [9, 6, 1]]
    assert areas.coordinates[0].tolist() == [-79.25, 35.5]


def test_cases_alone_have_every_day(save):
    save("A 10 200\nB 30 400\n", "x.geo")
    areas = mapcore.read(save("A 2 2001/11/3\nB 1 2001/11/6\nB 1 2001/11/5\n", "x.cas"))
    assert areas.cases_only and areas.observed.tolist() == [2, 0, 0, 0, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A 1.5\n", "line 1"),
        ("id cases\nA 1\n", "no header"),
        ("A 1\nB 2 1990\n", "line 2"),
        ("\n", "empty"),
        ("A -1\n", "whole"),
    ],
)
def test_bad_lines_are_named(save, refused, text, words):
    save("A 1990 100\nB 1990 100\n", "x.pop")
    with refused(words):
        mapcore.read(save(text, "x.cas"))


def test_the_study_period_is_given_by_days_and_has_its_empty_years(save):
    save("A 2000 100\nB 2000 100\n", "x.pop")
    name = save("A 1 2001\nB 2 2004\nA 3 2007\n", "x.cas")
    assert mapcore.read(name, where="time=2000-01-01..2008-12-31").observed[:9].tolist() == [0, 1, 0, 0, 0, 0, 0, 3, 0]
    assert "range-beyond-data" in [note.code for note in mapcore.read(name, where="time=2001..2008").notes]
    assert mapcore.read(name, period=4).time.labels == ("2001-2004", "2005-2007")


def test_generic_times_are_not_years(save):
    save("A 1 100\nB 1 100\n", "x.pop")
    areas = mapcore.read(save("".join(f"A 1 {time}\n" for time in range(30, 50)), "x.cas"))
    assert areas.time.labels == tuple(map(str, range(30, 50)))


def test_a_place_that_a_census_lacks_follows_its_own_censuses(save):
    save("A 1 100\nA 3 100\nA 5 100\nB 1 200\nB 5 600\nC 3 70\n", "x.pop")
    areas = mapcore.read(save("A 1 1\nB 1 5\nC 1 5\n", "x.cas"))
    assert areas.population[5:].tolist() == [200, 300, 400, 500, 600, *[70] * 5]
