import io
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, sparse, special, stats

import mapcore
from mapcore.posterior import Gamma
from mapcore_plugins.commands.check import spatial
from mapcore_plugins.commands.check.predictive import KNOTS, Tails

NAMES = ["calibration", "outliers", "spatial-pattern", "priors", "confounding", "common-event"]


@attrs.frozen(kw_only=True)
class Options:
    cases: float = mapcore.option(8.0, "How many cases the prior is worth.", above=0)


def shrink(areas, options, settings):
    overall = areas.observed.sum() / areas.exposure.sum()
    return Gamma(shape=areas.observed + options.cases, rate=areas.exposure + options.cases / overall)


# A third party's method, which does not take missing areas.
SHRINK = mapcore.Method(name="shrink", summary="", fit=shrink, options=Options)


def run(areas, method, **options):
    study = mapcore.run("check", areas, method, **options)
    return study.tables["checks"].set_index("name"), study.tables["residuals"]


@pytest.fixture(scope="module")
def sound(random_map):
    areas, rng = random_map(100, 1, typical=20), np.random.default_rng(1)
    return attrs.evolve(areas, observed=rng.poisson(areas.expected * rng.gamma(10, 0.1, 100)))


def test_tails_are_those_of_the_negative_binomial():
    least, most, exposure = np.array([0, 0, 7, 900]), np.array([0, 4, 7, 900]), np.array([0.5, 6, 3, 1000])
    counts = stats.nbinom(5, 5 / (5 + exposure))
    risks = np.tile(stats.gamma(5, scale=0.2).ppf(special.ndtr(KNOTS)), (4, 1))
    # Straight lines between the knots are off by up to 0.3% of the risk; the closed form only by rounding.
    for tails, tolerance in (
        (Tails.of_quantiles(least, most, exposure, risks, False), 3e-3),
        (Tails.of_moments(least, most, exposure, exposure**2 / 5), 1e-10),
    ):
        assert_allclose([tails.below, tails.above], [counts.cdf(least - 1), counts.sf(most)], atol=tolerance)


def test_binomial_tails_are_those_of_the_beta_binomial():
    cases, risks = np.array([0, 11, 20]), np.tile(stats.beta(6, 4).ppf(special.ndtr(KNOTS)), (3, 1))
    tails, counts = Tails.of_quantiles(cases, cases, np.full(3, 20), risks, True), stats.betabinom(20, 6, 4)
    # As above, for the straight lines between the knots.
    assert_allclose([tails.below, tails.above], [counts.cdf(cases - 1), counts.sf(cases)], atol=3e-3)


def test_mean_scores_are_those_of_a_truncated_normal():
    scores = Tails(below=np.array([0, 0.7]), above=np.array([0.4, 0.05])).mean_scores()
    # Probabilities are kept 1e-12 from 0.
    assert_allclose(scores, stats.truncnorm.mean(*stats.norm.ppf([[0, 0.7], [0.6, 0.95]])), atol=1e-9)


def test_morans_test_holds_its_level_when_variances_differ(sound):
    rng = np.random.default_rng(0)
    p_values = [spatial.moran(rng.normal(0, np.sqrt(sound.expected)), sound.neighbors)[1] for _ in range(2000)]
    # Three standard errors of the simulation.
    assert np.mean(np.less(p_values, 0.05)) == pytest.approx(0.05, abs=0.015)


def test_the_error_factor_is_that_of_two_autoregressions():
    """Bartlett's formula, to the three steps that the check looks: 1 + 2 (r + r² + r³), with r = 0.7 * 0.7."""
    series = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(2, 20000)))
    links = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(20000, 20000), format="csr")
    # Each autocorrelation is known to about 0.01.
    expected = np.sqrt(1 + 2 * (0.49 + 0.49**2 + 0.49**3))
    assert spatial.error_factor(*series, spatial._rings(links)) == pytest.approx(expected, abs=0.03)


def test_with_ten_areas_each_is_predicted_from_the_other_nine(sound):
    areas = sound.take(np.arange(10))
    checks, residuals = run(areas, SHRINK)
    observed, expected = areas.observed, areas.expected
    others = (observed.sum() - observed) / (expected.sum() - expected)
    mean = expected * others
    # A held-out area keeps a millionth of its exposure.
    assert_allclose(residuals["residual"], (observed - mean) / np.sqrt(mean + mean**2 / 8), atol=1e-4)

    def ends(cases):
        posterior = stats.gamma(observed + cases, scale=1 / (expected + cases * expected.sum() / observed.sum()))
        return np.array([posterior.mean(), *posterior.interval(0.95)])

    shift = max((abs(ends(cases) - ends(8)) / (ends(8)[2] - ends(8)[1])).max() for cases in (8 / 3, 24))
    # The runner's gamma quantiles are iterated, not exact.
    assert checks["value"]["priors"] == pytest.approx(shift, rel=1e-4)
    assert checks["verdict"]["priors"] == "warning"
    assert "Fit shrink --cases" in checks["advice"]["priors"]


def test_the_priors_are_not_blamed_for_a_fit_that_did_not_converge(sound):
    method = attrs.evolve(SHRINK, fit=lambda *given: mapcore.Result(posterior=shrink(*given), converged=False))
    row = run(sound.take(np.arange(10)), method)[0].loc["priors"]
    assert (row["verdict"], "did not converge" in row["advice"]) == ("not checked", True)


@pytest.mark.slow
def test_a_sound_model_passes_whatever_the_order_of_the_rows(sound):
    checks, residuals = run(sound, "eb-gamma")
    assert list(checks.index) == NAMES
    assert checks["verdict"].tolist() == 3 * ["ok"] + 3 * ["not checked"]
    assert (checks["advice"][3:] != "").all()
    order = np.random.default_rng(0).permutation(100)
    shuffled = run(sound.take(order), "eb-gamma")
    pd.testing.assert_frame_equal(shuffled[0], checks)
    pd.testing.assert_frame_equal(shuffled[1], residuals.iloc[order].reset_index(drop=True))


@pytest.mark.slow
def test_a_planted_outlier_is_named_in_a_note(sound):
    observed = np.where(sound.ids == "a7", np.ceil(8 * sound.expected), sound.observed)
    study = mapcore.run("check", attrs.evolve(sound, observed=observed), "eb-gamma")
    assert study.tables["residuals"].query("outlier")["id"].tolist() == ["a7"]
    assert ["a7" in note for note in study.summary["notes"] if note.code == "check-outliers"] == [True]


@pytest.mark.slow
def test_a_smooth_covariate_is_confounded_and_a_rough_one_is_not(random_map):
    areas = random_map(150, 2, typical=30)
    covariates = {"northing": areas.coordinates[:, 1], "noise": np.random.default_rng(0).normal(size=150)}
    checks, _ = run(attrs.evolve(areas, covariates=covariates), "eb-gamma")
    assert checks["verdict"][["spatial-pattern", "confounding"]].tolist() == ["warning", "warning"]
    assert [word in checks["advice"]["confounding"] for word in ("northing", "noise", "bym2")] == [True, False, True]
    assert checks["advice"]["spatial-pattern"].endswith("Fit bym2.")


@pytest.mark.slow
def test_the_broad_test_holds_its_level_beside_a_smooth_covariate_and_islands(sound):
    rng, kept = np.random.default_rng(0), sparse.diags_array(np.arange(100) >= 5, dtype=float)
    links, p_values = kept @ sound.neighbors @ kept, []
    for _ in range(200):
        residuals = spatial._apart_from(rng.normal(0, sound.expected**0.25), sound.coordinates)
        p_values.append(spatial.broad_pattern(residuals, sound.coordinates, links, rng))
    # Three standard errors of the simulation, for a uniform p-value.
    assert np.mean(np.less(p_values, 0.05)) == pytest.approx(0.05, abs=0.046)
    assert np.mean(p_values) == pytest.approx(0.5, abs=0.061)


def test_the_broad_test_finds_faint_waves_that_morans_misses():
    rng, waves = np.random.default_rng(0), 0.4 * np.sin(np.arange(200) / 8)
    links = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(200, 200), format="csr")
    samples = [values - values.mean() for values in waves + rng.normal(size=(60, 200))]
    broad = sum(spatial.broad_pattern(values, np.empty((200, 0)), links, rng) < 0.05 for values in samples)
    assert broad > sum(spatial.moran(values, links)[1] < 0.05 for values in samples)


def test_a_smooth_cause_passes_with_a_caution_and_a_rough_one_without(sound):
    rng = np.random.default_rng(0)
    covariates = {"north": (sound.coordinates[:, 1] > np.median(sound.coordinates[:, 1])) * 1.0}
    covariates["noise"] = rng.normal(size=100)
    observed = rng.poisson(sound.expected * np.exp(0.5 * covariates["north"] + 0.2 * covariates["noise"]))
    areas = attrs.evolve(sound, observed=observed, covariates=covariates)
    row = run(areas, "eb-gamma", uncertainty="plug-in")[0].loc["confounding"]
    assert (row["verdict"], "north" in row["advice"], "noise" in row["advice"]) == ("ok", True, False)


@pytest.mark.slow
def test_a_common_event_needs_the_binomial_family():
    cases = np.random.default_rng(0).binomial(50, 0.6, 80)
    areas = mapcore.Areas(ids=range(80), observed=cases, population=np.full(80, 50))
    poisson, binomial = (run(areas, method)[0] for method in ("eb-global", "eb-global --family binomial"))
    assert poisson["value"]["common-event"] == pytest.approx(cases.mean() / 50)
    assert poisson["verdict"][["calibration", "common-event"]].tolist() == ["warning", "warning"]
    assert binomial["verdict"][["calibration", "common-event"]].tolist() == ["ok", "ok"]
    assert "--neighbors" in poisson["advice"]["spatial-pattern"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["eb-gamma", "eb-global"])
def test_no_output_depends_on_a_hidden_count(method, sound):
    hidden, files = sound.observed < 8, []
    for observed in (sound.observed, np.where(hidden, 7 - sound.observed, sound.observed)):
        study = mapcore.run("check", attrs.evolve(sound, observed=observed), method, suppress_below=8)
        for name in ("out.json", "out.html")[: 1 + (method == "eb-gamma")]:
            study.write(name)
        files.append([path.read_bytes() for path in sorted(Path().glob("out.*"))])
    assert files[0] == files[1]
    assert study.tables["residuals"].loc[hidden, ["observed", "predicted", "residual"]].isna().all(axis=None)
    assert study.tables["checks"]["verdict"][0] == "ok"


def test_missing_areas_and_islands_stop_nothing(chain):
    observed = np.r_[np.nan, np.random.default_rng(0).poisson(10, 13)]
    links = np.eye(14, k=1) + np.eye(14, k=-1)
    links[-1] = links[:, -1] = 0
    checks, residuals = run(chain(observed, np.full(14, 1000), neighbors=links), "eb-local")
    assert residuals["residual"].isna().tolist() == [True, *[False] * 12, True]
    assert "not checked" not in checks["verdict"][:3].tolist()


def test_the_note_column_that_a_note_names_is_there(sound):
    areas = sound.take(np.arange(12))
    areas = attrs.evolve(areas, observed=np.r_[np.nan, areas.observed[1:]])
    study = mapcore.run("check", areas, "eb-global", uncertainty="plug-in")
    assert study.tables["residuals"]["note"][0]


def test_strata_are_predicted_from_their_expected_counts():
    rng = np.random.default_rng(0)
    people = rng.integers(500, 5000, (20, 2))
    cases = rng.poisson(people * [0.001, 0.01])
    strata = mapcore.Strata(labels={"sex": "fm"}, observed=cases, exposure=people)
    areas = mapcore.Areas(ids=range(20), observed=cases.sum(axis=1), population=people.sum(axis=1), strata=strata)
    _, residuals = run(areas, "eb-gamma")
    rates = cases.sum(axis=0) / people.sum(axis=0)
    assert_allclose(residuals["expected"], people @ rates)
    # All risks are 1, and holding out a tenth of 600 cases moves the others' mean by about 1.4%.
    assert_allclose(residuals["predicted"], people @ rates, rtol=0.06)


def test_what_cannot_be_checked_says_why(sound):
    for areas, method, words in (
        (sound, "smr", "no model"),
        (sound.take(np.arange(5)), "eb-global", "at least 10 areas"),
        (attrs.evolve(sound, observed=sound.observed + 0.5), "eb-global", "whole numbers"),
        (attrs.evolve(sound, observed=np.zeros(100)), "eb-global", "No area"),
    ):
        row = run(areas, method)[0].loc["calibration"]
        assert (row["verdict"], words in row["advice"]) == ("not checked", True)


@pytest.mark.slow
def test_the_command_line_checks_each_group_and_writes_a_page(cli, save):
    counts = np.random.default_rng(0).poisson(10, 12)
    save("id,sex,observed,expected\n" + "".join(f"a{i},f,{n},10\na{i},<m>,{n + 1},10\n" for i, n in enumerate(counts)))
    table = pd.read_csv(io.StringIO(cli("check eb-global data.csv --by sex").stdout))
    assert list(table) == ["sex", "method", "name", "value", "verdict", "advice"]
    assert table["name"].tolist() == 2 * NAMES
    assert cli("check eb-global data.csv --by sex -o check.html").exit_code == 0
    page = Path("check.html").read_text(encoding="utf-8")
    assert (page.count("<img"), "<m>" in page, "&lt;m&gt;" in page) == (6, False, True)
