"""Conformance compares whole fits with long runs of another sampler."""

import importlib.util

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mapcore

ENDS = ["estimate", "lower", "upper"]
INTERACTIONS = {"none": 3, "linear": 4, "iid": 4, "ar1": 5, "spatial": 5}


def cells(observed, exposure=10.0, **flags):
    """Areas in a row, with a column of counts for each year."""
    size, periods = np.shape(observed)
    frame = pd.DataFrame(
        {"id": np.repeat([f"a{k:03}" for k in range(size)], periods), "year": np.tile(2011 + np.arange(periods), size)}
    )
    frame = frame.assign(observed=np.ravel(observed), population=np.broadcast_to(exposure, (size, periods)).ravel())
    frame = frame.assign(**flags.pop("columns", {}))
    return mapcore.read(frame, time="year", neighbors=np.eye(size, k=1) + np.eye(size, k=-1), **flags)


@pytest.fixture(scope="module")
def small():
    rng = np.random.default_rng(0)
    return cells(rng.poisson(10 * np.exp(rng.normal(0, 0.3, (12, 1)) + rng.normal(0.1, 0.1, (12, 1)) * np.arange(5))))


@pytest.mark.slow
@pytest.mark.parametrize("interaction", INTERACTIONS)
def test_huge_counts_give_the_tables_of_the_true_risks(interaction):
    level, slope = np.linspace(-0.5, 0.4, 6), np.linspace(0.2, -0.1, 6) if interaction != "none" else np.full(6, 0.1)
    risk, people = np.exp(level[:, None] + slope[:, None] * np.arange(-2, 3)), np.linspace(1e7, 3e7, 6)[:, None]
    fit = mapcore.fit("space-time", cells(np.round(risk * people), people), interaction=interaction, per=100)
    names = ["intercept", "sigma", "phi", "sigma_time", "sigma_interaction", "rho_time"]
    assert fit.parameters["name"].tolist() == names[: 1 + INTERACTIONS[interaction]]
    trend = (risk * people).sum(axis=0) / people.sum()
    of_map = np.polyfit(np.arange(5), np.log(trend), 1)[0]
    # The counts fix each log risk to 0.0003.
    assert_allclose(fit.areas["estimate"], 100 * risk.ravel(), rtol=1e-4)
    assert_allclose(fit.tables["trend"][["raw", "estimate"]].T, [100 * trend] * 2, rtol=1e-4)
    assert_allclose(fit.tables["persistent"]["estimate"], 100 * np.exp(level), rtol=1e-4)
    assert_allclose(fit.tables["changes"]["change"], 100 * np.expm1(slope), atol=0.01)
    assert fit.summary["map_change"] == pytest.approx(100 * np.expm1(of_map), abs=0.01)
    if interaction != "none":
        assert_allclose(fit.tables["changes"]["exceedance"], slope > of_map, atol=1e-6)


def test_with_the_sigmas_held_at_0_all_is_the_pooled_gamma():
    fit = mapcore.fit("space-time", cells([[3, 9, 8], [20, 7, 13]], 100), sigma_limit=1e-4)
    exact = stats.gamma(60, scale=1 / 600)
    for table in (fit.areas, fit.tables["trend"], fit.tables["persistent"]):
        # The errors left are of order 1 / 60 of a standard deviation, which is itself 13%.
        assert_allclose(table[ENDS], np.tile([exact.mean(), *exact.interval(0.95)], (len(table), 1)), rtol=0.005)


def test_a_forecast_leaves_the_past_as_it_is_and_grows_less_sure(small):
    plain, ahead = (mapcore.fit("space-time", small, forecast=count) for count in (0, 2))
    future = ahead.noted("forecast")
    assert ahead.areas["time"][:7].tolist() == [str(year) for year in range(2011, 2018)]
    assert (future == ahead.areas["time"].isin(["2016", "2017"])).all() and ahead.areas["observed"][future].isna().all()
    # The same model, but for the choice of points: under half of what conformance allows.
    assert ((ahead.areas[ENDS][~future].to_numpy() - plain.areas[ENDS]).abs().div(plain.areas["sd"], axis=0) < 0.1).all(
        axis=None
    )
    assert (np.diff(ahead.tables["trend"]["sd"][4:]) > 0).all()
    assert ahead.tables["trend"]["note"].tolist() == [""] * 5 + ["forecast"] * 2
    assert "missing-data" not in [note.code for note in ahead.summary["notes"]]


def test_a_gap_is_predicted_between_its_neighbours_and_covariates_are_filled():
    counts = np.tile([500.0, 700, np.nan, 1400], (4, 1))
    x = np.where(np.isnan(counts), np.nan, np.arange(16).reshape(4, 4) % 3).ravel()
    fit = mapcore.fit("space-time", cells(counts, 1000, columns={"x": x}, covariate="x"))
    gap = fit.areas[fit.areas["time"] == "2013"]
    assert gap["estimate"].between(0.7, 1.4).all() and (gap["sd"] > 2 * fit.areas["sd"][0]).all()
    assert "covariate-filled" in [note.code for note in fit.summary["notes"]]


def test_an_area_without_a_covariate_is_blank_in_every_table(small):
    x = np.repeat([np.nan, *range(11)], 5)
    fit = mapcore.fit("space-time", cells(small.observed.reshape(12, 5), columns={"x": x}, covariate="x"))
    assert fit.areas["estimate"].isna().tolist() == [True] * 5 + [False] * 55
    for table, column in (("persistent", "estimate"), ("changes", "change")):
        assert fit.tables[table][column].isna().tolist() == [True] + [False] * 11


@pytest.mark.slow
def test_draws_and_ranks_are_by_period(small):
    import xarray

    fit = mapcore.fit("space-time", small, draws=2000, ranks=True)
    assert_allclose(fit.areas.groupby("time")["rank"].mean(), 6.5)
    # Four standard errors of a mean from 2,000 draws.
    assert (abs(fit.draws["risk"][0].mean(axis=0) - fit.areas["estimate"]) < 0.09 * fit.areas["sd"]).all()
    fit.write("draws.nc")
    stored = xarray.open_dataset("draws.nc", group="posterior")["risk"]
    assert_allclose(stored.sel(area="a001", time="2013"), fit.draws["risk"][..., 7])
    fit.write("draws.csv", table="draws")
    assert "risk[a001@2013]" in pd.read_csv("draws.csv", nrows=1)


def test_refusals(small, refused):
    with refused("two periods", "--time"):
        mapcore.fit("space-time", mapcore.read("example:lip"))
    with refused("Only one period has data"):
        mapcore.fit("space-time", cells([[1, np.nan], [2, np.nan]]))
    with refused("at most 63 periods of 100 areas", "--interaction ar1"):
        mapcore.fit("space-time", cells(np.ones((100, 64))), interaction="spatial")
    with refused("does not take --forecast", "space-time"):
        mapcore.fit("bym2", small, forecast=1)


@pytest.mark.slow
def test_mcmc_agrees(small, lacking):
    if importlib.util.find_spec("nutpie") is None:
        lacking("nutpie is not installed")
    sampled = mapcore.fit("space-time", small, engine="mcmc", chains=1, tune=150, draws=400, forecast=1)
    fit = mapcore.fit("space-time", small, forecast=1)
    pairs = [
        (fit.areas, sampled.areas),
        *((fit.tables[name], sampled.tables[name]) for name in ("trend", "persistent")),
    ]
    for ours, theirs in pairs:
        # Four standard errors at an effective size of 250.
        assert ((ours["estimate"] - theirs["estimate"]) / ours["sd"]).abs().max() < 0.25
    assert_allclose(fit.tables["changes"]["exceedance"], sampled.tables["changes"]["exceedance"], atol=0.13)


@pytest.mark.slow
def test_periods_after_the_last_data_are_forecasts_and_do_not_dilute_the_changes():
    counts = np.random.default_rng(0).poisson(np.outer(np.linspace(20, 40, 6), [1, 1.2, 1.5, 1.7]))
    asked = mapcore.fit("space-time", cells(counts), forecast=2)
    blank = mapcore.fit("space-time", cells(np.pad(counts.astype(float), ((0, 0), (0, 2)), constant_values=np.nan)))
    for name in ("changes", "persistent", "trend"):
        pd.testing.assert_frame_equal(blank.tables[name], asked.tables[name], rtol=1e-6)


def test_a_forecast_after_an_outbreak_is_a_median_within_its_interval():
    counts = np.random.default_rng(0).poisson(np.outer(np.ones(6), [0.01, 0.01, 20, 1000, 200, 2, 0.01]))
    fit = mapcore.fit("space-time", cells(counts, 20_000.0), forecast=2, level=0.5)
    for table in (fit.areas[fit.areas["time"] == "2019"], fit.tables["trend"][-1:]):
        assert table["note"].str.contains("median").all()
        assert table["estimate"].between(table["lower"], table["upper"], inclusive="neither").all()
