"""Under --disclosure strict, other hidden counts give the same files."""

import re
import zipfile
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mapcore
from mapcore._registry import registry
from mapcore_conformance.contract.trial import Trial
from mapcore_plugins.methods.any_method.stand_ins import stand_ins as stand_ins_of

LEAST = 5
# The tests of time cover those that need it.
BY_AREA = [
    name
    for name, m in registry().methods.items()
    if not {"regions", "exact-counts"} & m.takes and "time" not in m.needs
]


def twins(strata):
    """Two maps that differ only in the counts below LEAST, and in the strata that these fall into."""
    trial = Trial(method=registry().method("eb-gamma"), options={})
    first = trial.areas(strata=strata)
    small = np.flatnonzero(first.observed < LEAST)
    assert len(small) > 3
    return first, trial.areas({row: (first.observed[row] + 2) % LEAST for row in small}, strata=strata)


def written(result, name="out.json"):
    for old in Path().glob("out*"):
        old.unlink()
    result.write(name)
    if name.endswith(".xlsx"):
        # A workbook and a GeoPackage record when they were written.
        book = zipfile.ZipFile(name)
        return [book.read(part) for part in book.namelist() if part != "docProps/core.xml"]
    if name.endswith(".gpkg"):
        return re.sub(rb"\d{4}-\d\d-\d\dT[\d:.]+Z", b"", Path(name).read_bytes())
    return [path.read_bytes() for path in sorted(Path().glob("out*"))]


@pytest.mark.slow
@pytest.mark.parametrize("method", BY_AREA)
def test_no_method_depends_on_hidden_counts_by_stratum(method):
    one, other = (mapcore.fit(method, areas, suppress_below=LEAST, predict_hidden=True) for areas in twins(True))
    assert one.areas["estimate"].notna().any()
    assert written(one) == written(other)


@pytest.mark.parametrize(
    "options",
    [
        {"bootstrap": 3},
        {"joint_age": True},
        {"ranks": True, "estimate": "triple-goal"},
        {"reliability": "ons", "fdr": 0.1},
    ],
    ids=str,
)
@pytest.mark.parametrize("method", ["eb-gamma", "eb-lognormal"])
def test_no_option_depends_on_them(method, options):
    one, other = (mapcore.fit(method, areas, suppress_below=LEAST, **options) for areas in twins(True))
    assert written(one) == written(other)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx", "parquet", "rds", "gpkg", "geojson", "png", "svg"])
def test_no_format_depends_on_them(suffix):
    def files(**options):
        fits = (mapcore.fit("eb-local", areas, suppress_below=LEAST, **options) for areas in twins(False))
        return [written(fit, f"out.{suffix}") for fit in fits]

    one, other = files()
    assert one == other
    one, other = files(disclosure="display")
    assert one != other


@pytest.mark.slow
@pytest.mark.parametrize("strata", [False, True])
@pytest.mark.parametrize(("command", "suffix"), [("compare", "json"), ("report", "html")])
def test_no_command_depends_on_them(command, suffix, strata):
    options = {"suppress_below": LEAST, "predict_hidden": True}
    one, other = (mapcore.run(command, areas, ["eb-gamma", "spatial-rate"], **options) for areas in twins(strata))
    assert written(one, f"out.{suffix}") == written(other, f"out.{suffix}")


def test_a_third_partys_command_never_sees_them():
    def total(areas, candidates, options, settings):
        return mapcore.Study(tables={"total": pd.DataFrame({"cases": [np.nansum(areas.observed)]})})

    command = mapcore.Command(name="total", summary="", run=total, settings=["suppress_below"])
    areas, _ = twins(False)
    cases = mapcore.run(command, areas, suppress_below=LEAST).tables["total"]["cases"][0]
    assert cases == areas.observed[areas.observed >= LEAST].sum()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rest"), [("All causes", 0), ("All causes", 1), ("C00-C97", 0)])
@pytest.mark.parametrize("method", ["crude", "eb-gamma"])
def test_a_total_group_does_not_give_them_away(method, name, rest, chain):
    def atlas(hidden):
        parts = {"lung": np.array([20, 30, 25, 40]), "lip": np.array([hidden, 8, 9, 12])}
        parts[name] = sum(parts.values()) + rest
        groups = {(cause,): chain(counts, [1000] * 4) for cause, counts in parts.items()}
        return mapcore.Atlas(by=("cause",), groups=groups, map=chain([np.nan] * 4, [1000] * 4))

    one, other = (mapcore.fit(method, atlas(hidden), suppress_below=LEAST) for hidden in (0, 3))
    assert written(one) == written(other)
    total = one.areas[one.areas["cause"] == name]
    np.testing.assert_array_equal(total["observed"], np.array([np.nan, 38, 34, 52]) + rest)
    assert total["note"].iloc[0] == "count suppressed"


@pytest.mark.parametrize("counts", [([9, 4, 3, 4, 1, 0], [2, 11, 7, 0, 2, 2])])
def test_regions_are_judged_by_their_totals_alone(counts, chain):
    one, other = (mapcore.fit("aggregate", chain(c, [100] * 6), min_exposure=200, suppress_below=LEAST) for c in counts)
    assert written(one) == written(other)
    np.testing.assert_array_equal(one.tables["regions"]["observed"], [13, 7, np.nan])
    np.testing.assert_array_equal(one.areas["estimate"], np.array([13, 13, 7, 7, np.nan, np.nan]) / 200)
    assert one.areas[["observed", "raw"]].isna().all(axis=None)


def test_regions_grown_on_expected_counts_do_not_depend_on_them():
    one, other = (mapcore.fit("aggregate", areas, min_exposure=2, suppress_below=LEAST) for areas in twins(True))
    assert written(one) == written(other)


def test_odds_ratios_of_cells_do_not_depend_on_them():
    def cells(hidden):
        cases, controls = np.array([12, 9, hidden]), np.array([20, 30, 10])
        xy = [[0.5, 0.5], [3.5, 0.5], [6.5, 0.5]]
        areas = mapcore.Areas(ids="abc", observed=cases, population=cases + controls, case_control=True, coordinates=xy)
        return mapcore.fit("quadrat", areas, cell_size=1, suppress_below=LEAST)

    assert written(cells(0)) == written(cells(4))
    assert cells(0).tables["regions"]["estimate"].notna().tolist() == [True, True, False]


def test_a_sources_bounds_do_not_tell_its_zeros_from_its_small_counts(chain):
    def bounded(rows):
        bounds = np.where(np.isin(range(4), rows)[:, None], [1, 9], np.nan)
        areas = chain(np.where(bounds[:, 0] > 0, np.nan, [0, 0, 20, 30]), [1000] * 4)
        return mapcore.fit("eb-gamma", attrs.evolve(areas, bounds=bounds), suppress_below=10, predict_hidden=True)

    assert written(bounded([0])) == written(bounded([1]))


def test_a_likelihood_gets_the_bounds_and_predicts_from_them():
    areas, _ = twins(False)
    small = areas.observed < LEAST
    bounds = np.where(small[:, None], [0, LEAST - 1], np.nan)
    as_published = attrs.evolve(areas, observed=np.where(small, np.nan, areas.observed), bounds=bounds)
    columns = ["observed", "raw", "estimate", "sd", "lower", "upper"]
    predicted = mapcore.fit("eb-gamma", areas, suppress_below=LEAST, predict_hidden=True)
    pd.testing.assert_frame_equal(predicted.areas[columns], mapcore.fit("eb-gamma", as_published).areas[columns])
    assert predicted.noted("predicted").tolist() == small.tolist()
    assert mapcore.fit("eb-gamma", areas, suppress_below=LEAST).areas.loc[small, columns].isna().all(axis=None)


def test_a_prediction_from_a_stand_in_has_no_interval_and_follows_the_expected_count(chain):
    areas = chain([1, 4, 0, 20, 35, 9, 50], [400, 400, 400, 900, 1000, 800, 1100])
    table = mapcore.fit("eb-global", areas, suppress_below=LEAST, predict_hidden=True).areas[:3]
    assert table["estimate"].nunique() == 1
    assert table[["observed", "raw", "sd", "lower", "upper", "exceedance"]].isna().all(axis=None)


def simulated(seed, size=400):
    rng = np.random.default_rng(seed)
    people = rng.lognormal(9, 0.9, size)
    return mapcore.Areas(
        ids=range(size), observed=rng.poisson(people * rng.gamma(6, 1e-3 / 6, size)), population=people
    )


def test_stand_ins_weigh_a_gamma_and_a_log_normal_model_by_their_likelihood():
    areas = simulated(0, 60)
    hidden, people = areas.observed < 10, areas.exposure
    counts = np.vstack([np.tile(np.arange(10)[:, None], 60), areas.observed])
    normal = np.linspace(-6, 6, 241)

    def gamma(shape, rate):
        return stats.nbinom.pmf(counts, shape, shape / (shape + rate * people))

    def log_normal(precision, rate):
        means = rate * people * np.exp(normal[:, None, None] / np.sqrt(precision))
        return np.average(stats.poisson.pmf(counts, means), axis=0, weights=stats.norm.pdf(normal))

    def fitted(law):
        def loss(point):
            chances = law(*np.exp(point))
            return -np.log(np.where(hidden, chances[:10].sum(axis=0), chances[10])).sum()

        best = optimize.minimize(loss, [1.8, -7], method="Nelder-Mead", options={"xatol": 1e-4, "fatol": 1e-7})
        chances = law(*np.exp(best.x))[:10]
        return np.exp(-best.fun), np.arange(10) @ chances / chances.sum(axis=0)

    weights, means = zip(fitted(gamma), fitted(log_normal), strict=True)
    found = stand_ins_of(with_small_counts_suppressed(areas))
    # Laplace's method with its second term errs by the square of the variance over 100, far less than this.
    np.testing.assert_allclose(found.means.observed[hidden], np.average(means, 0, weights)[hidden], rtol=1e-3)


def with_small_counts_suppressed(areas):
    hidden = areas.observed < 10
    bounds = np.where(hidden[:, None], [0, 9], np.nan)
    return attrs.evolve(areas, observed=np.where(hidden, np.nan, areas.observed), bounds=bounds)


@pytest.mark.parametrize("method", ["smr", "eb-global", "eb-lognormal"])
def test_counts_that_the_source_suppressed_do_not_bias_the_rest(method):
    areas = simulated(1)
    shown = areas.observed >= 10
    whole, fit = mapcore.fit(method, areas), mapcore.fit(method, with_small_counts_suppressed(areas))
    # The promised limit. Without the suppressed areas the level is some 10% too high.
    assert (fit.areas["estimate"] / whole.areas["estimate"])[shown].mean() == pytest.approx(1, abs=0.02)
    assert fit.areas.loc[~shown, ["observed", "raw", "lower", "upper"]].isna().all(axis=None)
    assert fit.areas.loc[~shown, "estimate"].notna().all() == (method != "smr")
    assert (fit.noted("count-suppressed") == ~shown).all()
    assert "stand-ins" in [note.code for note in fit.summary["notes"]]


@pytest.mark.slow
def test_stand_ins_keep_the_level_and_the_variation():
    ratios = []
    for seed in range(20):
        fits = [mapcore.fit("eb-global", simulated(seed), **options) for options in ({"suppress_below": 10}, {})]
        hidden, whole = (fit.parameters["estimate"][:2].to_numpy() for fit in fits)
        ratios.append(hidden / whole)
    level, variation = np.mean(ratios, axis=0)
    # The level's limit is the one promised. A variance from 400 areas is itself uncertain by about a tenth.
    assert abs(level - 1) < 0.02
    assert abs(variation - 1) < 0.1


def test_where_every_count_is_hidden_not_even_their_total_shows(chain):
    one, other = (mapcore.fit("crude", chain(c, [10] * 3), suppress_below=LEAST) for c in ([0, 1, 0], [4, 4, 4]))
    assert written(one) == written(other)


def test_display_warns_and_predicts_nothing(chain, refused):
    areas = chain([1, 2, 20], [100] * 3)
    with pytest.warns(mapcore.MapcoreWarning, match="can be worked out"):
        mapcore.fit("crude", areas, suppress_below=LEAST, disclosure="display")
    with refused("--predict-hidden"):
        mapcore.fit("eb-gamma", areas, suppress_below=LEAST, disclosure="display", predict_hidden=True)
    with refused("--suppress-below"):
        mapcore.fit("eb-gamma", areas, predict_hidden=True)


LUNG, BREAST, HEART = np.array([0, 8, 9, 12]), np.array([20, 30, 25, 40]), np.array([41, 33, 57, 60])


@pytest.mark.slow
@pytest.mark.parametrize(
    "groups",
    [
        lambda x: {("m", "a"): x, ("m", "b"): BREAST, ("f", "a"): HEART, ("Total", "All"): x + BREAST + HEART + 1},
        lambda x: {"l": x, "b": BREAST, "cancer": x + BREAST, "h": HEART, "All causes": x + BREAST + HEART},
        lambda x: {"m": x, "f": np.append(BREAST[:3], np.nan), "mf": x + BREAST},
    ],
    ids=["no margins", "a subtotal", "a blank part"],
)
@pytest.mark.parametrize(("method", "options"), [("crude", {}), ("aggregate", {"min_exposure": 1500})])
def test_no_kind_of_total_gives_them_away(groups, method, options, chain):
    def fit(hidden):
        counts = groups(np.append(hidden, LUNG[1:]))
        parts = {key if isinstance(key, tuple) else (key,): chain(c, [1000] * 4) for key, c in counts.items()}
        atlas = mapcore.Atlas(by=("u", "v")[: len(next(iter(parts)))], groups=parts, map=chain([np.nan] * 4, [1] * 4))
        return mapcore.fit(method, atlas, suppress_below=LEAST, **options)

    assert written(fit(0)) == written(fit(3))


def test_a_subtotal_is_found_among_many_groups(chain):
    def fit(hidden):
        counts = np.random.default_rng(0).poisson(30, (12, 40))
        counts[0, 0] = hidden
        groups = {(str(n),): chain(c, [1000] * 40) for n, c in enumerate([*counts, counts[:5].sum(axis=0)])}
        atlas = mapcore.Atlas(by=("cause",), groups=groups, map=chain([np.nan] * 40, [1] * 40))
        return mapcore.fit("crude", atlas, suppress_below=LEAST)

    assert written(fit(0)) == written(fit(3))
    assert fit(0).areas["observed"].isna().sum() == 2


def test_a_fraction_is_hidden_like_any_count(chain):
    one, other = (mapcore.fit("smr", chain([c, 20, 30], [1000] * 3), suppress_below=LEAST) for c in (4.5, 1))
    assert written(one) == written(other)


def test_a_region_of_stand_ins_is_not_said_to_have_a_small_count(chain):
    areas = chain([4, 4, np.nan, 30, 40, 50], [10, 10, 1000, 1000, 1000, 1000])
    areas = attrs.evolve(areas, bounds=np.where(np.isnan(areas.observed)[:, None], [0, 2], np.nan))
    regions = mapcore.fit("aggregate", areas, min_exposure=20, suppress_below=LEAST).tables["regions"]
    assert regions["estimate"].isna().any()
    assert not regions["note"].str.contains("below").any()


def test_an_area_that_has_everyone_elses_people_is_not_shown_beside_a_hidden_count():
    def table(hidden):
        counts = [hidden, 20, 30, 50 + hidden]
        areas = mapcore.Areas(ids=list("ABCT"), observed=counts, population=[100, 200, 300, 600])
        return mapcore.fit("crude", areas, suppress_below=10).areas.to_csv()

    assert table(2) == table(7)


def test_a_windows_interval_holds_whatever_its_hidden_counts_are(chain):
    shown = mapcore.fit("spatial-rate", chain([0, 12, 0, 40, 50, 60], [1000] * 6), suppress_below=10).areas.iloc[1]
    # The second area's window has from 12 to 30 cases among 3,000 people.
    exact = stats.gamma.ppf([0.025, 0.975], [12, 31]) / 3000
    assert shown[["lower", "upper"]].tolist() == pytest.approx(exact)
