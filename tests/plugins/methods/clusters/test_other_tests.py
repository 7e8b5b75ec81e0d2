"""Besag-Newell, Tango, Stone and local Moran. Their numbers are checked by the conformance cases."""

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mapcore
from mapcore._contracts.method import resolve
from mapcore._registry import registry

QUICK = {
    "besag-newell": {"cases": 20, "replicates": 19},
    "tango": {"scale": (30, 200), "replicates": 19},
    "stone": {"source": "0,0", "replicates": 19},
    "local-moran": {"permutations": 39},
}
each_method = pytest.mark.parametrize("method", QUICK)


def fit(method, areas, **options):
    return mapcore.fit(method, areas, **QUICK[method] | options)


def found(result):
    return result.parameters.set_index("name")["estimate"]


def codes(result):
    return {note.code for note in result.summary["notes"]}


@pytest.fixture(scope="module")
def grid():
    """Eight by eight, so full of equal distances. The nine areas in one corner have three times the risk."""
    xy = np.indices((8, 8)).reshape(2, -1).T
    return mapcore.Areas(
        ids=[f"{x}-{y}" for x, y in xy],
        observed=np.where((xy < 3).all(axis=1), 15, 4 + np.arange(64) % 3),
        population=[1000] * 64,
        coordinates=xy * 0.1,
        neighbors=np.abs(xy[:, None] - xy).max(axis=2) == 1,
    )


@pytest.mark.slow
@each_method
def test_flat_maps_raise_false_alarms_at_the_level(method, random_map):
    areas, rng, maps = random_map(25, 1), np.random.default_rng(0), 100
    described, alarms = registry().methods[method], []
    for seed in range(maps):
        flat = attrs.evolve(areas, observed=rng.poisson(areas.expected))
        result = resolve(described.fit)(flat, described.options(**QUICK[method]), mapcore.Settings(seed=seed))
        p_values = result.columns["p_value"] if method == "local-moran" else None
        p_values = [p.estimate for p in result.parameters if p.name == "p_value"] if p_values is None else p_values
        alarms.append(np.mean(np.array(p_values) <= 0.2 + 1e-12))
    # Three standard errors. At a level of 0.2 a hundred maps also show a test that never rejects.
    assert np.mean(alarms) == pytest.approx(0.2, abs=3 * np.sqrt(0.2 * 0.8 / maps))


@each_method
def test_the_order_of_rows_changes_nothing_even_with_ties(method, grid):
    order = np.random.default_rng(0).permutation(len(grid))
    usual, shuffled = fit(method, grid), fit(method, grid.take(order))
    pd.testing.assert_frame_equal(shuffled.areas, usual.areas.iloc[order].reset_index(drop=True), check_exact=True)
    pd.testing.assert_frame_equal(shuffled.parameters, usual.parameters, check_exact=True)


def test_the_number_of_jobs_changes_nothing(grid, monkeypatch):
    usual = fit("besag-newell", grid)
    # The replicates are shared out as for 16 processes, but none is started.
    monkeypatch.setattr(
        "mapcore_plugins.methods.clusters.besag_newell.run_tasks", lambda f, tasks, *_: list(map(f, tasks))
    )
    assert fit("besag-newell", grid, jobs=16).parameters.equals(usual.parameters)


@each_method
def test_data_that_cannot_be_tested_are_refused(method, chain, refused):
    with refused("no cases"):
        fit(method, chain([0, 0, 0], [9, 9, 9]))
    with refused("areas or more"):
        fit(method, chain([30], [99]))
    with refused("suppressed"):
        fit(method, chain([np.nan, 20, 30], [99] * 3, bounds=[[0, 4], [np.nan] * 2, [np.nan] * 2]))
    if method == "local-moran":
        assert fit(method, chain([1.5, 20, 30], [99] * 3, coordinates=None)).areas["estimate"].notna().all()
        return
    with refused("whole counts"):
        fit(method, chain([1.5, 20, 30], [99] * 3))
    with refused("coordinates"):
        fit(method, chain([1, 20, 30], [99] * 3, coordinates=None))
    with refused("one point"):
        fit(method, chain([1, 20, 30], [99] * 3, coordinates=np.ones((3, 2))))


@pytest.mark.parametrize("method", ["besag-newell", "tango", "stone"])
def test_a_planted_cluster_is_found_unless_a_covariate_explains_it(method, grid):
    options = {"besag-newell": {"cases": 100}, "tango": {"scale": 0.2}}.get(method, {})
    assert found(fit(method, grid, **options))["p_value"] == 0.05
    explained = attrs.evolve(grid, covariates={"corner": grid.observed == 15})
    assert found(fit(method, explained, **options))["p_value"] > 0.05


@each_method
def test_each_period_is_tested_on_its_own(method):
    years = mapcore.read("example:simulated-trend", where="year=2015..2016")
    both, alone = fit(method, years).areas, fit(method, years.in_period(1)).areas
    later = both[both["time"] == "2016"]
    # Stone's ratios are to the standard of both years.
    level = later["observed"].sum() / later["expected"].sum()
    assert_allclose(later["estimate"] / level, alone["estimate"], rtol=1e-8)


def test_besag_newell_outlines_only_what_survives_the_correction():
    result = mapcore.fit("besag-newell", mapcore.read("example:sids"), cases=20, replicates=199)
    table = result.tables["clusters"]
    assert result.areas["cluster"].value_counts().sort_index().tolist() == table["areas"].tolist()
    assert (table["p_uncorrected"] <= 0.05).all() and (table["p_value"] > 0.05).any()
    assert table["finding"].str.contains("Chance could well|falls short").tolist() == (table["p_value"] > 0.05).tolist()
    assert table["p_value"][0] == found(result)["p_value"]


def test_besag_newell_breaks_ties_by_coordinates_on_a_large_map():
    xy = np.indices((15, 15)).reshape(2, -1).T
    expected = np.random.default_rng(0).uniform(0.5, 1.5, len(xy))
    areas = mapcore.Areas(ids=range(len(xy)), observed=np.ones(len(xy)), expected=expected, coordinates=xy)
    nearest = np.argsort(((xy[:, None] - xy) ** 2).sum(axis=2), axis=1, kind="stable")[:, :30]
    p_values = stats.poisson.sf(29, expected[nearest].sum(axis=1) / expected.mean())
    assert_allclose(fit("besag-newell", areas, cases=30).areas["estimate"], p_values, rtol=1e-8)


def test_besag_newell_says_when_the_size_does_not_suit(grid, refused):
    assert "cases-too-few" in codes(fit("besag-newell", grid, cases=3))
    assert np.isnan(fit("besag-newell", grid, cases=grid.observed.sum()).tables["clusters"]["relative_risk"][0])
    with refused("--cases", "Lower"):
        fit("besag-newell", grid, cases=10_000)


def test_tango_reports_the_best_scale_and_its_contributions(grid):
    result = fit("tango", grid, scale=())
    scales = result.tables["scales"]
    assert scales["scale"].iloc[[0, -1]].tolist() == [0.05, 0.25]
    assert found(result)["p_chi_square"] == scales["p_chi_square"].min()
    assert result.areas["estimate"].sum() == pytest.approx(found(result)["index"])


def test_tango_at_a_tiny_scale_with_equal_areas_is_pearsons_test(grid):
    test = found(fit("tango", grid, scale=1e-300))
    assert_allclose(test[["chi_square", "df"]], [stats.chisquare(grid.observed).statistic, 63], rtol=1e-8)


def test_tango_refuses_too_much(grid, refused):
    xy = np.indices((71, 71)).reshape(2, -1).T
    ones = np.ones(len(xy))
    large = mapcore.Areas(ids=range(len(xy)), observed=ones, expected=ones, coordinates=xy)
    with refused("5,000", "larger areas"):
        fit("tango", large)
    with refused("--replicates 5000"):
        fit("tango", large.take(slice(5000)), replicates=9999)
    with refused("--scale", "fewer"):
        fit("tango", large.take(slice(5000)), scale=range(1, 99))
    with refused("equally close"):
        fit("tango", grid, scale=1e20)


def test_stone_gives_one_ratio_to_areas_at_one_distance(grid):
    table = fit("stone", grid, source="0.1,0.1").areas
    rings = table.groupby(table["distance"].round(9))["estimate"]
    assert (rings.nunique() == 1).all() and rings.first().is_monotonic_decreasing
    assert table["estimate"] @ table["expected"] == pytest.approx(grid.observed.sum())


def test_stones_source_may_be_an_area_without_data(grid):
    areas = attrs.evolve(grid, observed=np.append(np.nan, grid.observed[1:]))
    by_id, by_point = (fit("stone", areas, source=source) for source in ("0-0", "0,0"))
    assert by_id.parameters.equals(by_point.parameters)


def test_stone_checks_its_source(grid, chain, refused):
    for source in ("nowhere", "1,2,3", "nan,1"):
        with refused("--source", source):
            fit("stone", grid, source=source)
    with refused("latitude"):
        fit("stone", attrs.evolve(grid, lonlat=True), source="35,-100")
    with refused("equally far"):
        fit("stone", chain([3, 4], [9, 9]), source="0.5,0")
    assert "source-outside" in codes(fit("stone", grid, source="50,50"))
    assert found(fit("stone", chain([1, 5, 9], [99] * 3)))[["statistic", "p_value"]].tolist() == pytest.approx([1, 1])


def test_local_moran_gives_its_own_verdicts(grid):
    result = fit("local-moran", grid, permutations=1999, fdr=0.1)
    table = result.areas.set_index("id")
    assert_allclose(table["p_adjusted"], stats.false_discovery_control(table["p_value"]))
    called = (table["p_adjusted"] <= 0.1) & (table["quadrant"] == "high-high")
    assert called["1-1"] and (table["verdict"] == "high").equals(called)
    assert result.verdicts().tolist() == table["verdict"].tolist()
    assert "verdict" not in fit("local-moran", grid).areas
    assert "few-permutations" in codes(fit("local-moran", grid, fdr=0.1))


def test_local_moran_does_not_test_an_island(chain):
    links = np.eye(5, k=1) + np.eye(5, k=-1)
    links[0] = links[:, 0] = 0
    table = fit("local-moran", chain([9, 1, 5, 20, 7], [99] * 5, neighbors=links), fdr=0.1).areas
    assert table[["estimate", "p_value", "quadrant", "verdict"]].isna().sum(axis=1).tolist() == [4, 0, 0, 0, 0]
