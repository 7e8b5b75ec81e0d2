"""A plugin's tables, declared or plain, under --per and where counts are hidden."""

import pickle

import attrs
import numpy as np
import pandas as pd
import pytest

import mapcore
from mapcore import Layout
from mapcore.testing import checks

# By area and year. b has one small count, and so has 2021.
COUNTS = {"a": [12, 15, 11], "b": [20, 2, 15], "c": [9, 8, 30], "d": [14, 16, 13]}
YEARS = ["2020", "2021", "2022"]


def read(small=2):
    rows = [(name, year, n, 1000) for name, own in COUNTS.items() for year, n in zip(YEARS, own, strict=True)]
    frame = pd.DataFrame(rows, columns=["id", "year", "observed", "population"]).astype({"observed": object})
    return mapcore.read(frame.replace({"observed": {2: small}}), time="year")


def summing(column="id", cases="observed", takes=(), **declared):
    def fit(areas, options, settings):
        cells = pd.DataFrame({column: areas.time.area, "time": np.take(areas.time.labels, areas.time.period)})
        cells[[cases, "people"]] = np.c_[areas.observed, areas.exposure]

        def table(key):
            sums = cells.groupby(key, as_index=False)[[cases, "people"]].sum()
            return sums.assign(raw=sums[cases] / sums["people"], mean=0.01)

        whole = table([column]).assign(**{column: "all"}).groupby(column, as_index=False).sum()
        tables = {"by_area": table([column]), "by_year": table(["time"]), "by_cell": table([column, "time"])}
        tables |= {"whole": whole, "by_id": cells.drop(columns="time").assign(**{column: areas.ids})}
        return mapcore.Result(
            estimate=np.full(len(areas), 0.01), columns={"mean": areas.exposure * 0 + 1}, tables=tables
        )

    return mapcore.Method(name="sums", summary="", fit=fit, needs={"time"}, takes=takes, **declared)


KEYS = {"by_area": "id", "by_year": "time", "by_cell": ("id", "time"), "whole": "id", "by_id": "id"}
DECLARED = {name: Layout(key=key, counts="deaths", risks="mean") for name, key in KEYS.items()}
METHODS = {
    "plain": ("observed", summing()),
    "by area": ("observed", summing("area")),
    "spread": ("observed", summing(takes={"dispersion"})),
    "bounds": ("observed", summing(takes={"suppressed"})),
    "declared": ("deaths", summing(cases="deaths", tables=DECLARED)),
}


@pytest.mark.parametrize("kind", METHODS)
@pytest.mark.parametrize("small, options", [(2, {"suppress_below": 5}), ("<5", {})], ids=["concealed", "suppressed"])
def test_no_sum_that_holds_a_hidden_count_is_shown(kind, small, options):
    cases, method = METHODS[kind]
    tables = mapcore.fit(method, read(small), **options).tables
    cells = np.where(np.ravel([*COUNTS.values()]) < 5, np.nan, np.ravel([*COUNTS.values()]))
    np.testing.assert_array_equal(tables["by_area"][cases], [38, np.nan, 47, 43])
    np.testing.assert_array_equal(tables["by_area"]["raw"], np.array([38, np.nan, 47, 43]) / 3000)
    np.testing.assert_array_equal(tables["by_year"][cases], [55, np.nan, 69])
    np.testing.assert_array_equal(tables["by_id"][cases], cells)
    np.testing.assert_array_equal(tables["by_cell"][cases][~np.isnan(cells)], cells[~np.isnan(cells)])
    # A plain table does not say what this row pools, and a method that gets the bounds has no stand-in to put there.
    assert tables["whole"][cases].isna().all() or (kind == "bounds" and not options)
    # The figures that pool periods rest on no hidden count, and stay.
    assert tables["by_area"]["mean"].notna().all()


@pytest.mark.parametrize("disclosure", ["strict", "display"])
def test_the_row_of_a_hidden_cell_is_blank_however_it_is_keyed(disclosure):
    tables = mapcore.fit(summing(), read(), suppress_below=5, disclosure=disclosure).tables
    assert tables["by_cell"]["mean"].isna().tolist() == tables["by_id"]["observed"].isna().tolist()
    assert tables["by_cell"].loc[4, ["id", "time"]].tolist() == ["b", "2021"]


def test_declared_risks_follow_per_in_atlases_and_in_stored_results():
    method = summing(cases="deaths", tables=DECLARED | {"areas": Layout(risks="mean")})
    atlas = mapcore.Atlas(by=("sex",), groups={("f",): read(), ("m",): read()}, map=read().in_period(0))
    fit = mapcore.fit(method, atlas, per=100, resume="kept")
    fit.write("fit.json")
    for result in (fit, mapcore.Fit.read("fit.json"), mapcore.fit(method, atlas, per=100, resume="kept")):
        assert result.layout("by_area") == Layout(key=("sex", "id"), counts="deaths", risks="mean")
        assert result.tables["by_area"]["mean"].tolist() == [1] * 8
        assert result.per(1000).tables["by_area"]["mean"].tolist() == [10] * 8
        assert result.per(1000).areas["mean"].tolist() == [1000] * 24
        assert result.per(1000).tables["by_area"]["deaths"].tolist() == [38, 37, 47, 43] * 2


def returning(table, **declared):
    def fit(areas, *_):
        return mapcore.Result(estimate=np.full(len(areas), 0.01), tables={"own": table(areas)})

    return mapcore.Method(name="own", summary="", fit=fit, **declared)


@pytest.mark.parametrize("takes", [(), "dispersion"])
def test_a_plain_count_that_pools_more_than_its_row_names_is_blank(takes):
    method = returning(
        lambda a: {"id": a.ids, "observed": a.observed + np.roll(a.observed, -1)}, needs="time", takes=takes
    )
    assert mapcore.fit(method, read(), suppress_below=5).tables["own"]["observed"].isna().all()
    assert mapcore.fit(method, read("<5")).tables["own"]["observed"][3:5].isna().all()


def test_a_declared_total_is_blank_although_it_is_whole():
    tables = {"own": Layout(key="part", counts="n")}
    method = returning(lambda a: {"part": ["all"], "n": [a.observed.sum().round()]}, needs="time", tables=tables)
    assert mapcore.fit(method, read("<5")).tables["own"]["n"].isna().all()


def test_display_blanks_the_fit_that_suppressed_counts_give_anyway():
    areas = read("<5").in_period(1)
    plain, shown = (
        mapcore.fit("eb-global", areas),
        mapcore.fit("eb-global", areas, suppress_below=5, disclosure="display"),
    )
    assert shown.areas["estimate"].equals(plain.areas["estimate"].mask(areas.suppressed))
    assert "hidden-counts-recoverable" in [note.code for note in shown.summary["notes"]]


def test_reliability_and_figures_follow_a_declared_layout():
    method = summing(cases="deaths", tables=DECLARED)
    assert mapcore.fit(method, read(), reliability="ons").tables["by_cell"]["mean"].isna().sum() == 3
    (line, *_) = mapcore.maps.draw(mapcore.fit(method, read(), per=100), table="by_year").axes[0].lines
    assert line.get_ydata().tolist() == [1, 1, 1]


def test_no_areas_count_is_shown_where_regions_are_the_unit():
    def fit(areas, *_):
        tables = {"own": {"id": areas.ids, "observed": areas.observed}}
        return mapcore.Result(
            estimate=np.ones(4), cases=np.full(4, 17), columns={"region": [1, 1, 2, 2]}, tables=tables
        )

    method = mapcore.Method(name="pairs", summary="", fit=fit, takes="regions")
    assert mapcore.fit(method, read().in_period(1), suppress_below=5).tables["own"]["observed"].isna().all()


def check_tables(method):
    (check,) = [check for check in checks(method) if str(check).endswith(": tables")]
    check()


@pytest.mark.parametrize("kind", METHODS)
def test_the_contract_check_passes_sound_tables(kind):
    check_tables(METHODS[kind][1])


@pytest.mark.parametrize(
    "method, words",
    [
        (summing(cases="deaths"), "'deaths' holds the cases"),
        (summing(tables={"by_cell": Layout(key="time")}), "has repeats"),
        (summing(tables={"by_area": Layout(key="county")}), "lacks a column"),
    ],
)
def test_the_contract_check_refuses_a_wrong_layout(method, words):
    with pytest.raises(AssertionError, match=words):
        check_tables(method)


def test_the_contract_check_refuses_sums_of_stand_ins(monkeypatch):
    monkeypatch.setattr("mapcore._run.disclosure.withhold.without_sums", lambda table, *_: table)
    with pytest.raises(AssertionError, match="not the true one"):
        check_tables(summing())


def test_a_fit_keeps_its_posterior_but_no_copy_or_unsafe_result_does(chain):
    areas = chain([1, 9, np.nan, 30], [50, 50, 50, 100])

    def fit(areas, *_):
        return mapcore.posterior.Gamma(shape=areas.observed + 1, rate=areas.exposure)

    method = mapcore.Method(name="flat", summary="", fit=fit)
    found = mapcore.fit(method, areas, per=100)
    assert found.posterior_rows.tolist() == [0, 1, 3]
    assert found.posterior.mean() == pytest.approx([2 / 50, 10 / 50, 31 / 100])
    assert pickle.loads(pickle.dumps(found)).posterior is None
    assert pickle.loads(pickle.dumps(found)).areas.equals(found.areas)
    assert mapcore.fit(method, areas, suppress_below=5, disclosure="display").posterior is None
    assert attrs.evolve(found, tables={}).posterior is found.posterior


@pytest.mark.slow
def test_a_blanked_row_keeps_no_sentence_that_quotes_its_count():
    fit = mapcore.fit("scan", mapcore.read("example:sids"), replicates=19, suppress_below=20, disclosure="display")
    clusters = fit.tables["clusters"]
    assert 0 < (blank := clusters["observed"].isna()).sum() < len(clusters)
    assert clusters["finding"].str.contains("cases", na=False).tolist() == (~blank).tolist()
