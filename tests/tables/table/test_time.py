"""Expected values are worked out by hand from the few rows of each test."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mapcore

NAN = np.nan


def table(times, **columns):
    size = len(times)
    return pd.DataFrame(
        {
            "id": ["A"] * size + ["B"] * size,
            "when": [*times, *times],
            "observed": range(1, 2 * size + 1),
            "population": [100] * size + [300] * size,
        }
        | columns
    )


def codes(areas):
    return {note.code for note in areas.notes}


@pytest.mark.parametrize(
    ("times", "labels", "later"),
    [
        ([2018, 2015, 2016], "2015 2016 2017 2018", "2019"),
        ([2000, 2005, 2015], "2000 2005 2010 2015", "2020"),
        (["2000-2004", "2010-2014", "2015-2019"], "2000-2004 2005-2009 2010-2014 2015-2019", "2020-2024"),
        (["2018/19", "2019/20"], "2018/19 2019/20", "2020/21"),
        (["2018-2019", "2019-2020"], "2018-2019 2019-2020", "2020/21"),
        (["2019-11", "2020-02", "2019-12"], "2019-11 2019-12 2020-01 2020-02", "2020-03"),
        ([201911, 201912], "201911 201912", "2020-01"),
        (["2020-Q3", "2020-Q4"], "2020-Q3 2020-Q4", "2021-Q1"),
        (["2020-W52", "2021-W01"], "2020-W52 2020-W53 2021-W01", "2021-W02"),
        (["2020-01-01", "2020-02-01", "2020-04-01"], "2020-01-01 2020-02-01 2020-03-01 2020-04-01", "2020-05-01"),
        (["2020-01-04", "2020-01-11", "2020-01-25"], "2020-01-04 2020-01-11 2020-01-18 2020-01-25", "2020-02-01"),
        (["28/02/2020", "29/02/2020", "02/03/2020"], "2020-02-28 2020-02-29 2020-03-01 2020-03-02", "2020-03-03"),
        ([9, 10, 12], "9 10 11 12", "13"),
    ],
)
def test_periods_run_from_the_first_to_the_last(times, labels, later):
    from mapcore_tables.meaning.spans import following

    areas = mapcore.read(table(times), time="when")
    assert list(areas.time.labels) == labels.split()
    assert following(areas.time, 1)[0] == [later]
    assert np.isnan(areas.observed).sum() == 2 * (len(labels.split()) - len(times))
    assert np.nansum(areas.observed) == sum(range(2 * len(times) + 1))


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (["2000-2004", "2003-2007"], "overlap"),
        (["2019", "spring"], "'spring'"),
        (["01/02/2020", "01/03/2020"], "day and month"),
        (["98", "99", "00"], "two centuries"),
        (["2019", "2019"], "repeats an id"),
    ],
)
def test_unclear_times_are_refused(times, words, refused):
    with refused(words):
        mapcore.read(table(times), time="when")


def test_totals_over_time_and_rows_of_no_period_are_left_out():
    areas = mapcore.read(table(["2019", "2020", "2019-2020", "Total", ""]), time="when")
    assert areas.ids.tolist() == ["A@2019", "A@2020", "B@2019", "B@2020"]
    assert areas.observed.tolist() == [1, 2, 6, 7] and {"total", "unknown-period"} <= codes(areas)


def test_grouping_adds_cases_and_person_time_and_averages_covariates(refused):
    frame = table(range(2015, 2020), x=[1, 3, 5, 7, 9] * 2)
    areas = mapcore.read(frame, time="when", period=2, covariate="x")
    assert areas.time.labels == ("2015-2016", "2017-2018", "2019") and "unequal-periods" in codes(areas)
    assert_allclose(
        [areas.observed[:3], areas.population[:3], areas.covariates["x"][:3]], [[3, 7, 5], [200, 200, 100], [2, 6, 9]]
    )
    with refused("more than one month"):
        mapcore.read(frame, time="when", period="month")


def test_strata_are_standardised_over_all_periods():
    frame = pd.concat(
        [
            table([2019, 2020], age="0-49", observed=[1, 2, 3, 6]),
            table([2019, 2020], age="50+", observed=[4, 8, 12, 24]),
        ]
    )
    fit = mapcore.fit("smr", mapcore.read(frame, time="when", age="age"))
    assert_allclose(fit.areas[["expected", "estimate"]].T, [[7.5, 7.5, 22.5, 22.5], [2 / 3, 4 / 3] * 2])


def test_a_cell_without_rows_is_a_gap_even_with_strata():
    frame = pd.concat([table([2019, 2020], sex=sex).iloc[:3] for sex in "FM"])
    areas = mapcore.read(frame, time="when", stratum="sex")
    assert_allclose([areas.observed, areas.population], [[2, 4, 6, NAN], [200, 200, 600, NAN]])


CENSUS = pd.DataFrame({"id": ["A", "A", "B", "B"], "year": [2010, 2020] * 2, "population": [1000, 2000, 500, 500]})


def test_people_are_interpolated_and_periods_without_cases_are_zeros():
    cases = pd.DataFrame({"id": ["A", "A", "B"], "year": [2012, 2015, 2021], "observed": [4, 5, 6]})
    areas = mapcore.read(cases[:2].assign(year=[2012, 2014]), time="year", population_file=CENSUS)
    assert_allclose([areas.observed, areas.population], [[4, 0, 5, 0, 0, 0], [1200, 1300, 1400, 500, 500, 500]])
    assert {"people-interpolated", "no-cases"} <= codes(areas)
    cases = pd.concat([cases, cases[:1].assign(year=2013)])
    picked = mapcore.read(cases, time="year", population_file=CENSUS, where="year=2013..2021")
    assert picked.population[[0, 7, 8]].tolist() == [1300, 2000, 2000] and "people-extrapolated" in codes(picked)
    without = mapcore.read(cases, time="year", population_file=CENSUS, where="year!=2013")
    assert_allclose(without.observed[:4], [4, NAN, 0, 5])


def test_one_table_may_have_people_only_in_census_years():
    areas = mapcore.read(table([2010, 2011, 2014, 2015], population=[100, NAN, 180, NAN] * 2), time="when")
    assert_allclose(areas.population[:6], [100, 120, NAN, NAN, 180, NAN])


def test_a_list_of_dates_by_month_has_person_years():
    cases = pd.DataFrame({"id": list("AABA"), "date": ["2015-01-20", "2015-01-31", "2015-01-02", "2015-03-05"]})
    areas = mapcore.read(cases, count_rows=True, time="date", period="month", population_file=CENSUS)
    assert areas.time.labels == ("2015-01", "2015-02", "2015-03") and areas.observed.tolist() == [2, 0, 1, 1, 0, 0]
    assert_allclose(areas.population, np.outer([1500, 500], [31, 28, 31]).ravel() / 365)


def test_a_list_that_stops_within_a_year_counts_only_that_part():
    days = pd.date_range("2014-01-01", "2015-03-31").repeat(2)
    flags = {"count_rows": True, "time": "date", "period": "year", "population_file": CENSUS}
    areas = mapcore.read(pd.DataFrame({"id": "B", "date": days}), **flags)
    assert_allclose(areas.in_period(1).population, np.array([1500, 500]) * 90 / 365)
    assert "partial-period-guessed" in codes(areas)
    summers = pd.date_range("2014-01-01", "2015-12-31")
    seasonal = mapcore.read(pd.DataFrame({"id": "B", "date": summers[summers.month.isin([6, 7])]}), **flags)
    assert seasonal.population[2:].tolist() == [500, 500]


def test_groups_share_their_periods():
    cases = pd.DataFrame({"id": list("AAB"), "year": [2012, 2014, 2013], "cause": ["C34", "C34", "C50"]})
    atlas = mapcore.read(cases, count_rows=True, time="year", by="cause", population_file=CENSUS)
    assert atlas.groups["C50",].observed.tolist() == [0, 0, 0, 0, 1, 0]
    assert len(atlas.map) == 2
    assert list(mapcore.fit("crude", atlas).areas)[:3] == ["cause", "id", "time"]


def test_a_wide_table_has_time_unless_its_periods_are_named_otherwise(save):
    name = save("id,population,2019,2020\nA,100,1,2\nB,300,3,4\n")
    assert mapcore.read(name, wide="time").observed.tolist() == [1, 2, 3, 4]
    assert mapcore.read(name, wide="time", time="year", where="year=2020").ids.tolist() == ["A@2020", "B@2020"]
    assert mapcore.read(name, wide="time", sum_over="time").observed.tolist() == [3, 7]


def test_an_area_that_only_the_map_has_gets_every_period(save):
    graph = save("3\nA 1\nB\nB 2\nA C\nC 1\nB\n", "map.gal")
    areas = mapcore.read(table([2019, 2020]), time="when", neighbors=graph)
    assert areas.ids[-2:].tolist() == ["C@2019", "C@2020"]
    assert areas.ids[areas.neighbors[[3]].indices].tolist() == ["A@2020", "C@2020"]


@pytest.mark.slow
@given(
    days=st.lists(st.dates(datetime.date(2011, 1, 1), datetime.date(2013, 12, 31)), min_size=1, max_size=9),
    period=st.sampled_from(["week", "month", "year", "10"]),
)
def test_every_case_falls_into_the_period_that_holds_its_day(days, period):
    cases = pd.DataFrame({"id": "B", "date": days})
    areas = mapcore.read(cases, count_rows=True, time="date", period=period, population_file=CENSUS)
    spans, own = areas.time.spans, areas.take(areas.time.area == "B")
    assert own.observed.tolist() == [sum(a <= day.toordinal() < b for day in days) for a, b in spans]
    assert own.observed.sum() == len(days)
    # Leap years make a day of person-time differ by 1 in 365.
    assert_allclose(own.population, 500 * np.diff(spans).ravel() / 365.5, rtol=0.0015)


LIST = {"count_rows": True, "time": "date", "period": "year", "population_file": CENSUS[["id", "population"]][1::2]}


@pytest.mark.parametrize(
    ("where", "days"),
    [
        ("date=2018-10-01..2019-12-31", [92, 365]),
        ("date=2018-01-15..2019-06-30", [351, 181]),
        ("date=2018-10..2019", [92, 365]),
        ("date!=2019-02..2019-04", [365, 276]),
        ("month=2,11", [58, 58]),
        ("year=2018..2019", [365, 365]),
    ],
)
def test_people_count_for_the_days_that_flags_keep_wherever_the_cases_fall(where, days):
    dates = pd.to_datetime(["2018-02-01", "2018-11-01", "2018-12-01", "2019-03-01", "2019-05-01", "2019-11-09"])
    cases = pd.DataFrame({"id": "B", "date": dates, "month": dates.month, "year": dates.year})
    assert_allclose(mapcore.read(cases, where=where, **LIST).population[2:], 500 * np.array(days) / 365)


def test_a_list_whose_end_is_in_doubt_needs_its_dates(refused):
    cases = pd.DataFrame({"id": "B", "date": [*pd.date_range("2018-01-01", "2019-12-31"), pd.Timestamp("2020-03-17")]})
    with refused("--where date=2018-01-01..2020-12-31"):
        mapcore.read(cases, **LIST)
    assert mapcore.read(cases, where="date=..2020-12-31", **LIST).population[3:].tolist() == [500] * 3


def test_no_date_of_a_case_reaches_a_suppressed_result(refused):
    cases = pd.DataFrame({"id": "B", "date": pd.date_range("2018-01-01", "2019-03-17").repeat(2)})
    with refused("dates that were recorded"):
        mapcore.fit("crude", mapcore.read(cases, **LIST), suppress_below=10)


def test_a_table_of_months_says_what_its_years_lack():
    months = pd.period_range("2018-01", "2020-03", freq="M").astype(str)
    cases, flags = pd.DataFrame({"id": "B", "date": months, "observed": 9}), LIST | {"count_rows": False}
    areas = mapcore.read(cases, **flags)
    assert_allclose(areas.population[3:], [500, 500, 500 * 91 / 366])
    assert "partial-period" in codes(areas)
    assert any("2019-01 to 2019-06" in note for note in mapcore.read(cases.drop(range(12, 18)), **flags).notes)


def test_a_census_year_that_is_left_out_still_serves_the_others():
    cases = pd.DataFrame({"id": "A", "year": [2018, 2019, 2020], "observed": 4})
    assert mapcore.read(cases, time="year", population_file=CENSUS, drop="2020").population[:2].tolist() == [1800, 1900]
    frame = table(range(2010, 2015), population=[100, NAN, NAN, NAN, 180] * 2)
    assert mapcore.read(frame, time="when", where="when=2011..2012").population.tolist() == [120, 140] * 2


def test_a_sizeable_stratum_that_one_census_lacks_is_unknown():
    people = pd.concat([CENSUS.assign(sex="Male"), CENSUS.assign(sex="Female")[:3]])
    cases = pd.DataFrame({"id": list("ABAB"), "year": [2010, 2010, 2011, 2011], "sex": list("MFFM")})
    areas = mapcore.read(cases, count_rows=True, time="year", stratum="sex", population_file=people)
    assert_allclose(areas.population, [2000, 2200, 1000, NAN])


@pytest.mark.parametrize(
    ("times", "first", "days"),
    [
        ([201920, 202021], "2019-04-01", 366),
        ([200910, 201011, 201112], "2009-04-01", 365),
        ([43831, 43862, 43891], "2020-01-01", 31),
        (["FY2019", "FY2020"], "2019-01-01", 365),
        (["2020H2", "2021H1"], "2020-07-01", 184),
        (["Dec-19", "Jan-20"], "2019-12-01", 31),
        (["2014-W53", "2015-W01"], "2014-12-28", 7),
    ],
)
def test_further_spellings_of_periods(times, first, days):
    spans = mapcore.read(table(times), time="when").time.spans
    assert len(spans) == len(times)
    assert spans[0] == (start := datetime.date.fromisoformat(first).toordinal(), start + days)


def test_a_week_belongs_to_the_year_and_quarter_of_its_middle_day():
    weeks = table(["2020-W52", "2020-W53", "2021-W01"])
    assert mapcore.read(weeks, time="when", period="year").observed.tolist() == [3, 3, 9, 6]
    assert mapcore.read(weeks, time="when", period="quarter").time.labels == ("2020-Q4", "2021-Q1")


def test_a_wide_table_may_have_people_for_some_years(save):
    name = save("id,deaths_2019,deaths_2020,deaths_2021,pop_2019,pop_2021\nA,5,6,7,100,140\nB,1,2,3,300,300\n")
    areas = mapcore.read(name, wide="time", time="year", observed="deaths", population="pop")
    assert areas.population.tolist() == [100, 120, 140, 300, 300, 300]


def test_person_years_are_no_trials(refused):
    cases = pd.DataFrame({"id": list("AB"), "date": ["2018-01-10", "2018-02-10"]})
    areas = mapcore.read(cases, neighbors={"A": ["B"], "B": ["A"]}, **LIST | {"period": "month"})
    with refused("person-years"):
        mapcore.fit("bym2", areas, family="binomial")


def test_rows_that_wonder_hid_do_not_raise_the_rate_of_a_longer_period(save):
    rows = [("99001", 2021, 40), ("99001", 2022, 50), ("99002", 2022, 12)]
    lines = [
        '"Notes"\t"County"\t"County Code"\t"Year"\tDeaths\tPopulation',
        *("\tC{0}\t{0}\t{1}\t{2}\t1000".format(*row) for row in rows),
    ]
    footer = [
        "---",
        "Dataset: Underlying Cause of Death",
        "---",
        "Messages:",
        "1. Rows with suppressed Deaths are hidden.",
    ]
    areas = mapcore.read(
        save("\n".join([*lines, *(f'"{line}"' for line in footer)]), "deaths.txt"), time="Year", period=2
    )
    assert areas.has_data.tolist() == [True, False] and "periods-absent" in codes(areas)
