"""Cases in one file, and people in another; and wide tables."""

import numpy as np
import pytest

import mapcore

PEOPLE = """id,year,age,population
01,2019,0-39,100
01,2019,40-64,200
01,2019,65+,400
02,2019,0-39,1000
02,2019,40-64,2000
02,2019,65+,4000
01,2020,0-39,101
01,2020,40-64,202
01,2020,65+,404
02,2020,0-39,1010
02,2020,40-64,2020
02,2020,65+,4040
"""


@pytest.fixture
def join(save):
    return lambda cases, people=PEOPLE, **flags: mapcore.read(
        save(cases), population_file=save(people, "people.csv"), **flags
    )


def test_bands_merge_ids_match_loosely_and_only_the_cases_years_count(join):
    areas = join("id,year,age,observed\n2,2020,0-64,5\n2,2020,65-84,6\n2,2020,85+,7\n1,2020,0-64,1\n", age="age")
    assert areas.ids.tolist() == ["2", "1"]
    assert (areas.strata.observed.tolist(), areas.strata.exposure.tolist()) == (
        [[5, 13], [1, 0]],
        [[3030, 4040], [303, 404]],
    )


def test_shared_periods_give_person_years_or_groups(join):
    cases = "id,year,observed\n01,2019,3\n01,2020,9\n02,2020,40\n"
    assert (join(cases).observed.tolist(), join(cases).population.tolist()) == ([12, 40], [1407, 14070])
    groups = join(cases, by="year").groups
    assert [(areas.observed.tolist(), areas.population.tolist()) for areas in groups.values()] == [
        ([3, 0], [700, 7000]),
        ([9, 40], [707, 7070]),
    ]


def test_periods_in_one_file_alone_must_be_settled(join, refused):
    cases, people = "id,observed\n01,3\n02,40\n", "id,population\n01,700\n02,7000\n"
    by_year = "id,year,observed\n01,2019,3\n01,2020,9\n02,2020,40\n"
    for files in ((cases,), (by_year, people)):
        with refused("year", "--where", "--sum-over"):
            join(*files)
    assert join(cases, where="year=2019").population.tolist() == [700, 7000]
    assert join(by_year, people, sum_over="year").population.tolist() == [1400, 14000]


def test_strata_of_the_people_alone_give_area_totals(join):
    areas = join("id,observed\n01,3\n02,<5\n", age="age", where="year=2019")
    assert (areas.strata.observed, areas.observed[0], areas.bounds[1].tolist()) == (None, 3, [0, 4])


@pytest.mark.parametrize(
    ("cases", "words"),
    [
        ("id,year,age,observed\n01,2019,0-39,3\n09,2019,65+,17\n", ["09", "17 cases", "--drop 09"]),
        ("id,year,age,observed\n01,2019,0-39,3\n01,2021,65+,17\n", ["2021", "17 cases", "--where"]),
        ("id,year,age,observed\n01,2019,1,3\n01,2019,2,17\n", ["codes"]),
    ],
)
def test_cases_without_people_are_refused(cases, words, join, refused):
    with refused(*words):
        join(cases, age="age")


def test_a_total_in_either_file_is_no_area(join):
    rng = np.random.default_rng(1)
    cases, people = rng.integers(5, 90, 8), rng.integers(9000, 90_000, 8)
    files = ["".join(f"a{k},{value}\n" for k, value in enumerate(values)) for values in (cases, people)]
    areas = join(f"id,observed\nBrasil,{cases.sum()}\n{files[0]}", f"id,population\nBR,{people.sum()}\n{files[1]}")
    assert (areas.observed.tolist(), areas.population.tolist()) == (cases.tolist(), people.tolist())


def test_an_area_that_leaves_one_file_leaves_both(join):
    people = "id,state,population,poverty\n01,A,700,0.1\n02,B,7000,0.2\n03,A,50,0.3\n"
    areas = join("id,observed\n01,3\n02,40\n", people, where="state=A", covariate="poverty")
    assert (areas.ids.tolist(), areas.observed.tolist(), areas.covariates["poverty"].tolist()) == (
        ["01", "03"],
        [3, 0],
        [0.1, 0.3],
    )


def test_a_list_of_cases(join):
    cases = "id,year,age\n1,2019,39.9\n01,2019,40\n01,2020,0\n2,2020,103\n2,2020,\n2,2020,999\n"
    areas = join(cases, count_rows=True, age="age")
    assert (areas.ids.tolist(), areas.strata.observed.tolist()) == (["01", "02"], [[2, 1, 0], [0, 0, 1]])
    assert join(cases, count_rows=True, age="age", where="age=40..64").observed.tolist() == [1, 0]


def test_a_list_over_several_years_says_what_its_rates_are_for(join):
    files = "id,year\n01,2018\n01,2020\n", "id,population\n01,700\n"
    assert join(*files, count_rows=True).notes[0].flag == "--sum-over"
    assert join(*files, count_rows=True, sum_over="year").population.tolist() == [2100]


def test_wide_cases_meet_long_people(join):
    areas = join(
        "id,Total,X0.39,40-64,65 and over,Unknown\n01,7,1,2,3,1\n02,15,4,5,6,0\n", wide="age", where="year=2019"
    )
    assert areas.strata.observed.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert join("id,2019,2020\n01,3,9\n02,0,40\n", wide="time").population.tolist() == [1407, 14070]


def test_one_wide_file_with_stems(save, refused):
    table = save("id,deaths_0_64,deaths_65+,pop_0_64,pop_65+\na,1,2,90,80\nb,3,4,70,60\n")
    areas = mapcore.read(table, wide="age", observed="deaths", population="pop")
    assert (areas.strata.observed.tolist(), areas.strata.exposure.tolist()) == ([[1, 2], [3, 4]], [[90, 80], [70, 60]])
    with refused("'deaths', 'pop'", "--observed"):
        mapcore.read(table, wide="age")
    with refused("people must be by age"):
        mapcore.read(save("id,0-64,65+,population\na,1,2,90\n"), wide="age")


def test_a_cause_without_cases_in_a_year_still_has_that_years_people(join):
    cases = "id,year,cause,observed\n01,2019,rare,3\n01,2019,common,9\n02,2020,common,40\n"
    for areas in (join(cases, where="cause=rare"), join(cases, by="cause").groups["rare",]):
        assert (areas.observed.tolist(), areas.population.tolist()) == ([3, 0], [1407, 14070])


def test_a_heading_that_cannot_be_read_is_not_passed_over(join, refused):
    with refused("65 jaren jong"):
        join("id,0-39,40-64,65 jaren jong\n01,1,2,3\n", wide="age", where="year=2019")


def test_dates_fall_into_the_years_of_the_people(join):
    cases = "id,diagnosed on date,birth date\n01,2019-03-01,1950-01-01\n01,2020-12-31,1961-02-02\n"
    assert (join(cases, count_rows=True).observed[0], join(cases, count_rows=True).population[0]) == (2, 1407)
    areas = join(cases, count_rows=True, where="year=2020")
    assert (areas.observed[0], areas.population[0]) == (1, 707)


def test_years_add_up_to_a_longer_period(join):
    assert join("id,year,observed\n01,2019-2020,3\n").population.tolist() == [1407, 14070]


def test_years_that_are_left_out_add_no_time(join):
    files = "id,year\n01,2017\n01,2019\n01,2021\n", "id,population\n01,700\n"
    assert join(*files, count_rows=True, sum_over="year", where="year!=2019").population.tolist() == [2800]


def test_groups_get_their_own_people(join):
    people = "id,gender,population\na,F,100\na,M,200\nb,F,300\nb,M,400\n"
    cases = "id,state,sex,observed\na,N,F,1\nb,S,M,2\n"
    assert join(cases, people, by="sex").groups["F",].population.tolist() == [100, 300]
    assert join(cases, people, by="state").groups["S",].population.tolist() == [700]
