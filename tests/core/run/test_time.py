"""Methods that know nothing of time, on data that have it."""

import gzip
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mapcore
from mapcore import Method, Result


@pytest.fixture(scope="module")
def frame():
    rng, size = np.random.default_rng(0), 15
    people = rng.uniform(500, 3000, (size, 1, 1)).round() * [[2, 1]] * np.ones((3, 1))
    cases = rng.poisson(people * [0.001, 0.005] * np.array([1, 1.5, 2])[:, None] * rng.lognormal(0, 0.4, (size, 1, 1)))
    index = pd.MultiIndex.from_product(
        [[f"a{k}" for k in range(size)], [2018, 2019, 2021], ["0-49", "50+"]], names=["id", "year", "age"]
    )
    places = {"x": np.repeat(rng.uniform(0, 1000, size), 6), "y": np.repeat(rng.uniform(0, 1000, size), 6)}
    return pd.DataFrame({"observed": cases.ravel(), "population": people.ravel(), **places}, index).reset_index()


def read(frame, **flags):
    return mapcore.read(
        frame, **{"time": "year", "neighbors": "knn:3", "crs": "planar"} | (flags or {"sum_over": "age"})
    )


def test_each_period_is_the_fit_of_that_period_against_the_overall_rate(frame):
    fit = mapcore.fit("eb-gamma", read(frame), per=1000)
    overall = 1000 * frame["observed"].sum() / frame["population"].sum()
    alone = mapcore.read(frame[frame["year"] == 2021], sum_over="age")
    alone = mapcore.fit("eb-gamma", alone, per=1000, threshold=overall)
    assert fit.summary["options"]["threshold"] == pytest.approx(overall)
    assert fit.areas["time"][:5].tolist() == ["2018", "2019", "2020", "2021", "2018"]
    last = fit.areas[fit.areas["time"] == "2021"].drop(columns="time").reset_index(drop=True)
    pd.testing.assert_frame_equal(last, alone.areas, check_dtype=False)
    assert fit.noted("no-data").tolist() == [False, False, True, False] * 15
    assert (
        fit.parameters["time"].unique().tolist() == fit.tables["periods"]["time"].tolist() == ["2018", "2019", "2021"]
    )
    assert fit.summary["converged"] and fit.summary["periods"] == 4


def test_a_plugins_own_expected_counts_do_not_flatten_the_trend(frame):
    def ratio(areas, options, settings):
        expected = areas.standardized().exposure
        return Result(estimate=areas.observed / expected, expected=expected)

    areas = read(frame)
    theirs, ours = (mapcore.fit(method, areas).areas for method in (Method(name="mine", summary="", fit=ratio), "smr"))
    assert_allclose(theirs["estimate"], ours["estimate"])


def test_a_period_that_fails_leaves_the_others(frame):
    none = frame.assign(observed=frame["observed"] * (frame["year"] != 2019))
    fit = mapcore.fit("eb-gamma", read(none))
    assert not fit.summary["converged"] and "period-failed" in [note.code for note in fit.summary["notes"]]
    assert fit.areas["estimate"].notna().tolist() == [True, False, False, True] * 15


@pytest.mark.slow
@pytest.mark.parametrize("method", ["smr", "eb-global", "bym2", "space-time"])
def test_no_output_depends_on_a_hidden_count(method, frame):
    hidden = frame.groupby(["id", "year"])["observed"].transform("sum") < 10
    twin = frame.assign(observed=frame["observed"].mask(hidden, 1))
    files = []
    for one in (frame, twin):
        mapcore.fit(method, read(one, age="age"), suppress_below=10, predict_hidden=True, fdr=0.1).write("out.json")
        files.append(Path("out.json").read_bytes())
    assert files[0] == files[1] and hidden.any()


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx", "parquet", "rds", "gpkg", "geojson", "svg", "gal"])
def test_every_format_holds_time(suffix, frame):
    fit = mapcore.fit("eb-global", read(frame))
    fit.write(f"out.{suffix}")
    if suffix == "gal":
        assert Path("out.gal").read_text().startswith("0 15 ")
    elif suffix == "svg":
        assert ">2021<" in Path("out.svg").read_text()
    elif suffix == "rds":
        assert b"time" in gzip.decompress(Path("out.rds").read_bytes())
    else:
        stored = mapcore.Fit.read("out.json").areas if suffix == "json" else None
        back = mapcore.read(
            f"out.{suffix}" if stored is None else stored,
            time="time",
            **{"layer": "areas"} if suffix in ("xlsx", "gpkg") else {},
        )
        assert_allclose(back.observed, fit.areas["observed"])


@pytest.mark.slow
def test_the_trend_and_the_changes_can_be_drawn(frame):
    fit = mapcore.fit("space-time", read(frame), forecast=1)
    for table, words in (("trend", "Forecast"), ("changes", "Change per period"), ("areas", "2022, forecast")):
        fit.write("out.svg", table=table)
        assert words in Path("out.svg").read_text()


@pytest.mark.slow
def test_commands_work_on_cells(frame):
    areas, methods = read(frame, age="age"), ["smr", "eb-global", "space-time --interaction none"]
    compared = mapcore.run("compare", areas, methods, folds=2)
    # The data have no interaction.
    assert compared.summary["best"] == methods[2]
    simulated = mapcore.run("simulate", areas, methods[:2], replicates=2, pattern="mixed")
    checked = mapcore.run("check", areas, methods[1:])
    assert checked.tables["residuals"].groupby("method")["residual"].count().tolist() == [45, 45]
    for table in (compared.tables["areas"], simulated.tables["areas"], checked.tables["residuals"]):
        assert set(table["id"]) == set(frame["id"]) and {"2018", "2021"} <= set(table["time"])
    truth = simulated.fits["mixed"].areas.groupby("time")["estimate"].mean()
    assert truth["2021"] > truth["2018"]
    mapcore.run("report", areas, methods[1:], compare=False, check=False).write("report.html")
    assert "cases, 2018 to 2021." in Path("report.html").read_text()


def test_refusals(frame, refused):
    with refused("--joint-age", "trend"):
        mapcore.fit("eb-gamma", read(frame, age="age"), joint_age=True)
    with refused("nothing like --time"):
        mapcore.fit("smr", read(frame)).as_r("epitools::pois.exact")
    with refused("No area has data"):
        areas = read(frame)
        mapcore.fit("eb-gamma", attrs.evolve(areas, observed=areas.observed * np.nan))


def test_periods_have_no_standard_if_every_count_is_hidden(frame, refused):
    with refused("no standard"):
        mapcore.fit("eb-gamma", read(frame, age="age"), suppress_below=10**6)


def test_a_period_apart_gives_no_verdict_without_a_count_and_keeps_its_data_if_it_fails():
    frame = pd.DataFrame({"id": np.tile(range(8), 3), "year": np.repeat([2018, 2019, 2020], 8), "population": 5000})
    frame["observed"] = [*[150] * 8, np.nan, *[50] * 7, *[0] * 8]
    for options in ({}, {"fdr": 0.05}):
        fit = mapcore.fit("eb-gamma", mapcore.read(frame, time="year"), threshold=0.02, **options)
        assert fit.verdicts().fillna("")[[0, 1, 4]].tolist() == ["high", "", "low"]
    assert fit.areas.loc[2, ["observed", "population", "note"]].tolist() == [0, 5000, "this period failed"]
