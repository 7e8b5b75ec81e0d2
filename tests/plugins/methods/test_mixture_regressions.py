"""Mixtures of regressions against likelihoods written out here with scipy.stats."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import mapcore
from mapcore_plugins.methods.mixture.regression_search import forward, proof, rectangles


def log_ratios(areas):
    overall, links = areas.observed.sum() / areas.exposure.sum(), areas.neighbors.toarray()
    cases, expected = links @ areas.observed, links @ areas.exposure * overall
    return np.log(overall * np.where(cases > 0, cases / np.maximum(expected, 1e-300), 0.5 / (expected + 0.5)))


def log_likelihoods(areas, log_risks):
    law = stats.poisson(np.exp(np.minimum(log_risks, 50)) * areas.exposure)
    return np.where(areas.suppressed, law.logcdf(3), law.logpmf(np.nan_to_num(areas.observed)))


def lines(fit, areas):
    intercepts, slopes, masses = fit.tables["support"][["intercept", "slope", "mass"]].to_numpy().T[:, :, None]
    return intercepts + slopes * log_ratios(areas), masses


def hiding_small_counts(areas):
    hidden = areas.observed <= 3
    bounds = np.where(hidden[:, None], [0, 3], np.nan)
    return attrs.evolve(areas, observed=np.where(hidden, np.nan, areas.observed), bounds=bounds)


def parameters(fit):
    return fit.parameters.set_index("name")


@pytest.fixture(scope="module")
def lip():
    return mapcore.read("example:lip")


def test_transitional_solves_the_score_equations_with_islands_and_empty_neighbourhoods(chain):
    links = np.eye(9, k=1) + np.eye(9, k=-1)
    links[8] = links[:, 8] = 0
    areas = chain([0, 3, 0, 9, 14, 6, 2, 1, 4], [90, 200, 150, 300, 320, 280, 210, 100, 180], neighbors=links)
    fit = mapcore.fit("transitional", areas)
    design = np.column_stack([np.ones(9), log_ratios(areas)])
    assert_allclose(np.log(fit.areas["estimate"]), design @ fit.parameters["estimate"][:2])
    assert_allclose(design.T @ (areas.observed - fit.areas["estimate"] * areas.exposure), 0, atol=1e-8)
    assert fit.areas["note"].astype(bool).tolist() == [False] * 8 + [True]


def test_an_area_without_a_count_is_predicted_and_left_out_of_its_neighbours_ratios(chain):
    observed, people = np.array([2, np.nan, 5, 9, 14, 6, 2]), np.array([90, 200, 150, 300, 320, 280, 210])
    fit = mapcore.fit("transitional", chain(observed, people))
    ratios = [38 / 1350, 7 / 240, 9 / 300, 19 / 470, 15 / 580, 16 / 530, 6 / 280]
    intercept, slope = fit.parameters["estimate"][:2]
    assert_allclose(np.log(fit.areas["estimate"]), intercept + slope * np.log(ratios))
    assert "overall rate" in fit.areas["note"][0]


def test_transitional_intervals_hold_the_risks_and_not_only_the_line(random_map):
    rng = np.random.default_rng(0)
    areas, risks = random_map(2000, 0, typical=20), rng.gamma(8, 1 / 8, 2000)
    fit = mapcore.fit("transitional", attrs.evolve(areas, observed=rng.poisson(areas.expected * risks)))
    # Three standard errors each.
    assert parameters(fit)["estimate"]["tau2"] == pytest.approx(1 / 8, abs=0.018)
    assert ((fit.areas["lower"] < risks) & (risks < fit.areas["upper"])).mean() == pytest.approx(0.95, abs=0.015)


def test_an_infinite_slope_is_refused(chain, refused):
    with refused("slope is infinite", "eb-gamma"):
        mapcore.fit("transitional", chain([0, 0, 5], [10, 10, 10]))


@pytest.mark.parametrize("method", ["transitional", "tnpmpl"])
def test_the_bootstrap_refits_against_the_real_neighbours(method, random_map):
    areas = random_map(300, 1)
    options = {"components": 1} if method == "tnpmpl" else {}
    fit = mapcore.fit(method, areas, bootstrap=40, **options)
    slope = fit.parameters[fit.parameters["name"].str.startswith("slope")].iloc[0]
    # Ratios made from the simulated counts would flatten the slope far beyond this.
    assert (slope["lower"] + slope["upper"]) / 2 == pytest.approx(slope["estimate"], abs=0.08)
    assert slope["lower"] < slope["estimate"] < slope["upper"]


@pytest.mark.slow
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), typical=st.sampled_from([0.5, 6, 60]), limit=st.sampled_from([0.5, 3]))
def test_the_proof_holds_over_the_plane(random_map, seed, typical, limit):
    areas = random_map(25, seed, typical)
    fit = mapcore.fit("tnpmpl", areas, max_slope=limit)
    log_risks, masses = lines(fit, areas)
    each = log_likelihoods(areas, log_risks)
    mixture = special.logsumexp(each, b=masses, axis=0)
    assert fit.summary["loglik"] == pytest.approx(mixture.sum(), abs=1e-7)
    assert_allclose(fit.areas["estimate"], (masses * np.exp(each - mixture + log_risks)).sum(axis=0), atol=1e-12)
    assert (fit.areas["category"] == (each + np.log(masses)).argmax(axis=0) + 1).all()
    assert fit.tables["support"]["slope"].abs().max() <= limit == fit.summary["max_slope"]
    assert highest_gradient(areas, mixture, limit) - 1e-9 <= fit.summary["max_gradient"] <= 1 + 1e-6


def highest_gradient(areas, mixture, limit):
    intercepts, slopes = np.meshgrid(np.append(np.linspace(-4, 4, 161), -40), np.linspace(-limit, limit, 21))
    log_risks = intercepts.reshape(-1, 1) + slopes.reshape(-1, 1) * log_ratios(areas)
    return np.exp(log_likelihoods(areas, log_risks) - mixture).mean(axis=1).max()


@given(st.integers(0, 10**6))
def test_no_point_in_a_rectangle_is_above_its_ceiling(seed):
    rng = np.random.default_rng(seed)
    size = rng.choice([1, 3, 40])
    count = rng.poisson(10 ** rng.uniform(-1, 3, size)) * rng.choice([1, 0.37])
    base = np.where(count > 0, count, 1.0)
    offset, predictor, weight = rng.normal(size=(3, size)) * [[0.3], [1], [2]]
    centres, half = rng.normal(0, 0.3, (20, 2)), 10 ** rng.uniform(-3, 0.3) * rng.uniform(0.2, 1, 2)
    heights, ceilings = rectangles.enclose(centres, half, count.astype(float), offset, predictor, weight)
    inside = centres + half * np.vstack([[0, 0], rng.uniform(-1.5, 1.5, (300, 2)).clip(-1, 1)])[:, None]
    t = offset + inside[..., :1] + inside[..., 1:] * predictor
    sums = np.exp(count * t - base * np.expm1(t) + weight).sum(axis=-1)
    assert_allclose(heights, sums[0], atol=1e-14)
    assert (sums.max(axis=0) <= ceilings * (1 + 1e-11)).all()


def test_a_fixed_number_is_converged_and_reports_its_gradient(lip):
    fit = mapcore.fit("tnpmpl", lip, components=2)
    log_risks, masses = lines(fit, lip)
    highest = highest_gradient(lip, special.logsumexp(log_likelihoods(lip, log_risks), b=masses, axis=0), 3)
    assert fit.summary["converged"]
    # The grid here is coarse, and the ceiling may be a hundredth too high.
    assert 1.01 < highest <= fit.summary["max_gradient"] < 1.1 * highest
    gain = mapcore.fit("tnpmpl", lip).summary["loglik"] - fit.summary["loglik"]
    assert 0 < gain < float(fit.summary["proof"].split()[-1].rstrip("."))
    at_overall = fit.tables["support"].eval(f"intercept + slope * {np.log(lip.observed.sum() / lip.exposure.sum())}")
    assert at_overall.is_monotonic_increasing
    assert list(fit.tables["support"]) == ["category", "intercept", "slope", "mass"]


@pytest.mark.parametrize(("module", "name"), [(forward, "_MAX_ROUNDS"), (proof, "_MOST_CELLS")])
def test_an_unfinished_search_or_proof_says_so(monkeypatch, lip, module, name):
    monkeypatch.setattr(module, name, 1)
    summary = mapcore.fit("tnpmpl", lip).summary
    assert summary["max_gradient"] > 1 + 1e-6
    assert not summary["converged"]


def test_one_line_is_the_transitional_model(lip):
    one, line = mapcore.fit("tnpmpl", lip, components=1, uncertainty="plug-in"), mapcore.fit("transitional", lip)
    assert_allclose(one.areas["estimate"], line.areas["estimate"])
    assert "no other variation" in one.summary["notes"][-1]


@pytest.mark.slow
def test_steep_lines_are_named_limited_on_request_and_never_extrapolated(random_map):
    areas = random_map(30, 2, typical=2)
    free, limited = (mapcore.fit("tnpmpl", areas, components=3, starts=5, max_slope=most) for most in (None, 3))
    assert free.tables["support"]["slope"].abs().max() > 3 >= limited.tables["support"]["slope"].abs().max()
    assert any("--max-slope" in note for note in free.summary["notes"])
    gaps = attrs.evolve(areas, observed=np.where(np.arange(30) % 5, areas.observed, np.nan))
    fit = mapcore.fit("tnpmpl", gaps, components=3, starts=0, bootstrap=3)
    assert fit.areas["estimate"][::5].max() <= fit.areas["raw"].max()


def test_random_starts_can_find_what_the_forward_search_misses(random_map):
    areas = random_map(30, 42)
    none, many = (mapcore.fit("tnpmpl", areas, components=3, starts=n).summary["loglik"] for n in (0, 20))
    assert many > none + 0.01


def test_suppressed_counts_enter_the_likelihood_and_the_neighbours_ratio(random_map):
    areas = hiding_small_counts(random_map(80, 2))
    overall = optimize.minimize_scalar(lambda level: -log_likelihoods(areas, level).sum(), tol=1e-12).x
    chances = stats.poisson.pmf(np.arange(4)[:, None], np.exp(overall) * areas.exposure)
    filled = np.where(areas.suppressed, np.arange(4) @ chances / chances.sum(axis=0), areas.observed)
    fit = mapcore.fit("tnpmpl", areas, components=2, starts=2)
    log_risks, masses = lines(fit, attrs.evolve(areas, observed=filled, bounds=None))
    loglik = special.logsumexp(log_likelihoods(areas, log_risks), b=masses, axis=0).sum()
    # The overall rate here is found from values alone, to about 1e-8.
    assert fit.summary["loglik"] == pytest.approx(loglik, abs=1e-5)


def test_tnpmpl_beats_npml_where_risks_cluster(random_map):
    areas = random_map(400, 3)
    risks = np.exp(0.5 * np.sin(areas.coordinates[:, 0] / 120))
    areas = attrs.evolve(areas, observed=np.random.default_rng(0).poisson(areas.expected * risks))
    spatial, plain = (((mapcore.fit(m, areas).areas["estimate"] - risks) ** 2).mean() for m in ("tnpmpl", "npml"))
    assert spatial < 0.7 * plain


@pytest.mark.parametrize("hide", [False, True])
def test_covariates_match_a_direct_maximisation(hide, random_map):
    rng = np.random.default_rng(4)
    areas, x = random_map(120, 4), rng.normal(50, 10, 120)
    observed = rng.poisson(areas.expected * rng.choice([0.5, 1.6], 120) * np.exp(0.03 * (x - 50)))
    areas = attrs.evolve(areas, observed=observed, covariates={"x": x})
    areas = hiding_small_counts(areas) if hide else areas

    def deviance(point):
        each = log_likelihoods(areas, point[:2, None] + point[2] * (x - x.mean()) / 10)
        return -special.logsumexp(each, b=special.softmax([0, point[3]])[:, None], axis=0).sum()

    best = optimize.minimize(deviance, [-0.7, 0.5, 0.3, 0], method="BFGS", jac="3-point")
    fit = mapcore.fit("npml", areas, components=2, starts=2)
    support, slope = fit.tables["support"], parameters(fit).loc["x"]
    assert fit.summary["loglik"] == pytest.approx(-best.fun, abs=1e-8)
    # BFGS stops at a gradient of 1e-5.
    assert_allclose([*np.log(support["point"]), 10 * slope["estimate"]], best.x[:3], atol=1e-5)
    assert_allclose(support["intercept"] + slope["estimate"] * x.mean(), best.x[:2], atol=1e-5)
    moves = 1e-3 * np.eye(4)
    hessian = [
        [sum(s * t * deviance(best.x + s * u + t * v) for s in (1, -1) for t in (1, -1)) / 4e-6 for u in moves]
        for v in moves
    ]
    assert 10 * slope["sd"] == pytest.approx(np.sqrt(np.linalg.inv(hessian)[2, 2]), rel=1e-4)


def test_with_covariates_the_proof_is_of_the_prior_at_those_coefficients():
    areas = mapcore.read("example:sids", covariate="NWSHARE74")
    fit = mapcore.fit("npml", areas)
    effect = np.exp(parameters(fit)["estimate"]["NWSHARE74"] * areas.covariates["NWSHARE74"])
    adjusted = mapcore.fit("npml", attrs.evolve(areas, population=areas.population * effect, covariates={}))
    assert_allclose(fit.areas["estimate"], adjusted.areas["estimate"] * effect, rtol=1e-6)
    assert fit.summary["max_gradient"] <= 1 + 1e-6
    assert "with these coefficients" in fit.summary["proof"]


def test_an_infinite_coefficient_is_not_converged(chain):
    areas = chain([0, 0, 3, 9, 1, 7], [50] * 6, covariates={"x": [1, 1, 0, 0, 0, 0]})
    summary = mapcore.fit("npml", areas).summary
    assert not summary["converged"]
    assert any("infinite" in note for note in summary["notes"])
