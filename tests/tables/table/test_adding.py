"""Several rows for one area."""

import numpy as np
import pandas as pd
import pytest

import mapcore

PEOPLE = np.array([20_113, 35_207, 9_481, 61_009, 14_771, 27_313])
CASES = np.array([61, 118, 22, 170, 49, 75])


def stacked(name, parts):
    """Six areas, with these cases and people at each level of a column."""
    rows = (
        pd.DataFrame({"id": list("abcdef"), name: level, "observed": c, "population": p})
        for level, (c, p) in parts.items()
    )
    return pd.concat(rows, ignore_index=True)


def totals(areas):
    return areas.observed.sum(), areas.population.sum()


OTHER = CASES[::-1]


@pytest.mark.parametrize(
    ("name", "levels", "people"),
    [
        ("Geschlecht", ["1", "2"], PEOPLE + 100),
        ("grupo", ["Hombres", "Mujeres"], PEOPLE + 100),
        ("ethnicity", ["A", "B"], PEOPLE // 3),
        ("año", ["2019", "2020"], PEOPLE + 100),
        ("periodo", ["2010-2014", "2015-2019"], PEOPLE + 100),
    ],
)
def test_rows_that_divide_the_people_add_up(name, levels, people):
    areas = mapcore.read(stacked(name, {levels[0]: (CASES, PEOPLE), levels[1]: (OTHER, people)}))
    assert (totals(areas), name in areas.notes[0]) == ((2 * CASES.sum(), (PEOPLE + people).sum()), True)


@pytest.mark.parametrize(("name", "levels"), [("Todesursache", ["Herz", "Krebs"]), ("grp", ["C00-C97", "I00-I99"])])
def test_causes_add_up_and_their_people_count_once(name, levels):
    table = stacked(name, {levels[0]: (CASES, PEOPLE), levels[1]: (OTHER, PEOPLE)})
    assert totals(mapcore.read(table)) == (2 * CASES.sum(), PEOPLE.sum())
    assert totals(mapcore.read(table[1:])) == (2 * CASES.sum() - CASES[0], PEOPLE.sum())


@pytest.mark.parametrize(
    ("name", "levels", "second", "summed_people"),
    [
        ("kind", ["x", "y"], (OTHER, PEOPLE), 1),
        ("cause", ["Cancer", "Lung cancer"], (CASES // 4, PEOPLE), 1),
        ("cause", ["Circulatory diseases", "Stroke"], (CASES // 4, PEOPLE), 1),
        ("period", ["Year ending March 2020", "Year ending June 2020"], (OTHER, PEOPLE * 2), 3),
        ("cause", ["C00-C97", "C34"], (CASES // 4, PEOPLE), 1),
        ("cause", ["x", "y"], (CASES + 1, PEOPLE), 1),
        ("Stand", ["a", "b"], (OTHER, PEOPLE * 2), 3),
        ("q", ["vorläufig", "endgültig"], (OTHER, PEOPLE * 2), 3),
        ("indicator", ["a", "b"], (OTHER, PEOPLE * 2), 3),
        ("state", ["East", "West"], (OTHER, PEOPLE * 2), 3),
        ("year", ["2019", "2020"], (OTHER, PEOPLE), 2),
        ("season", ["2019-2020", "2020-2021"], (OTHER, PEOPLE * 2), 3),
    ],
)
def test_doubtful_rows_need_sum_over(name, levels, second, summed_people, refused):
    table = stacked(name, {levels[0]: (CASES, PEOPLE), levels[1]: second})
    with refused(name, "--where", "--sum-over"):
        mapcore.read(table)
    assert totals(mapcore.read(table, sum_over=name)) == ((CASES + second[0]).sum(), summed_people * PEOPLE.sum())
    assert totals(mapcore.read(table, where={name: levels[0]})) == (CASES.sum(), PEOPLE.sum())


@pytest.mark.parametrize("levels", [["x", "y"], ["2021-03-01", "2021-09-01"]])
def test_a_revision_is_known_by_its_numbers_even_with_strata(levels, refused):
    table = stacked("lot", {levels[0]: (CASES, PEOPLE), levels[1]: (CASES + 2, PEOPLE + 17)}).assign(age="0+")
    with refused("lot", "two releases"):
        mapcore.read(table, age="age")


@pytest.mark.parametrize(
    "levels", [["2015-2019", "2016-2020"], ["2018/2020", "2019/2021"], ["2019", "2019-2021"], ["0-64", "Under 75"]]
)
def test_what_surely_overlaps_is_never_added(levels, refused):
    with refused("overlap", "--where"):
        mapcore.read(stacked("part", {levels[0]: (CASES, PEOPLE), levels[1]: (OTHER, PEOPLE + 9)}), sum_over="part")


def test_cumulative_counts_are_not_added(refused):
    with refused("never fall", "--where"):
        mapcore.read(stacked("year", {2010 + k: (CASES * (k + 1), PEOPLE + k) for k in range(6)}))


def test_a_total_serves_where_its_parts_fall_short():
    table = stacked("cause", {"All causes": (CASES * 9, PEOPLE), "Heart": (CASES, PEOPLE), "Lung": (OTHER, PEOPLE)})
    assert totals(mapcore.read(table)) == (9 * CASES.sum(), PEOPLE.sum())
    assert totals(mapcore.read(table, drop="All causes")) == (2 * CASES.sum(), PEOPLE.sum())
    assert len(mapcore.read(table, by="cause").groups) == 3


def test_a_group_that_sums_the_others_is_left_out_whatever_its_label():
    table = stacked("cause", {"x": (CASES, PEOPLE), "z": (CASES + OTHER, PEOPLE), "y": (OTHER, PEOPLE)})
    assert list(mapcore.read(table, by="cause").groups) == [("x",), ("y",)]
    assert len(mapcore.read(table, by="cause", keep="z").groups) == 3


def test_a_stratum_must_divide_the_people(refused):
    table = stacked("group", {"x": (CASES, PEOPLE), "y": (OTHER, PEOPLE)})
    with refused("same people", "--sum-over"):
        mapcore.read(table, stratum="group")
    assert mapcore.read(table, stratum="group", keep="group").population.sum() == 2 * PEOPLE.sum()


def test_labels_that_an_area_has_in_two_cases_stay_apart():
    table = stacked("gene", {"Aa": (CASES, PEOPLE), "AA": (OTHER, PEOPLE * 2)})
    assert mapcore.read(table, stratum="gene").strata.labels["gene"].tolist() == ["AA", "Aa"]
