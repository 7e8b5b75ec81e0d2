"""The number of components, its test, roughening and the bootstrap."""

import itertools

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mapcore


@pytest.fixture(scope="module")
def lip():
    return mapcore.read("example:lip")


def two_levels(size, seed, levels=(0.5, 2.0)):
    rng = np.random.default_rng(seed)
    expected = rng.uniform(5, 25, size)
    return mapcore.Areas(ids=range(size), observed=rng.poisson(expected * rng.choice(levels, size)), expected=expected)


def test_a_fixed_number_is_the_best_of_many_runs_of_em(lip):
    points = np.array(list(itertools.combinations([0.2, 0.6, 1, 1.6, 2.5, 4, 6], 3)))[:, :, None]
    masses = np.full(points.shape, 1 / 3)
    for _ in range(400):
        joint = masses * np.exp(special.xlogy(lip.observed, points) - points * lip.expected)
        weights = joint / joint.sum(axis=1, keepdims=True)
        masses, points = weights.mean(axis=2)[..., None], (weights @ lip.observed / (weights @ lip.expected))[..., None]
    logliks = np.log((masses * stats.poisson.pmf(lip.observed, points * lip.expected)).sum(axis=1)).sum(axis=1)
    fit = mapcore.fit("npml", lip, components=3)
    assert fit.summary["loglik"] == pytest.approx(logliks.max(), abs=1e-8)
    assert_allclose(fit.tables["support"]["point"], np.sort(points[logliks.argmax(), :, 0]), rtol=1e-6)
    assert fit.summary["converged"]
    assert fit.summary["max_gradient"] > 1 + 1e-6


def test_more_components_than_the_data_support_give_the_nonparametric_prior(lip):
    fit = mapcore.fit("npml", lip, components=9, starts=2)
    assert_allclose(fit.tables["support"]["point"], [0.3622, 1.1648, 3.0765, 3.9042], atol=5e-5)
    assert any("4 of the 9" in note for note in fit.summary["notes"])
    assert fit.summary["max_gradient"] <= 1 + 1e-6


def test_a_level_of_no_risk_is_exactly_zero():
    assert mapcore.fit("npml", two_levels(40, 0, (0, 2)), components=2).tables["support"]["point"][0] == 0


def test_bic_finds_the_true_number():
    areas = two_levels(200, 1)
    fit = mapcore.fit("npml", areas, components="bic", starts=2)
    table = fit.tables["components"]
    assert fit.summary["components"] == 2 < mapcore.fit("npml", areas).summary["components"]
    assert_allclose(table["bic"], (2 * table["components"] - 1) * np.log(200) - 2 * table["loglik"])
    assert fit.summary["bic"] == table["bic"].min()


@pytest.mark.slow
def test_the_test_stops_at_the_true_number():
    table = mapcore.fit("npml", two_levels(60, 1), test_components=19, starts=0).tables["components"]
    assert table["p_value"][0] == 1 / 20
    assert table["p_value"][1] > 0.05
    assert table["p_value"][2:].isna().all()


@pytest.mark.slow
def test_the_p_value_matches_a_simulation_on_a_grid():
    rng = np.random.default_rng(0)
    counts, grid = np.array([1, 2, 2, 3, 4, 4, 5, 7, 8, 10]), np.linspace(0.01, 14, 36)
    pairs = stats.poisson.pmf(np.arange(30), grid[:, None])[np.array(np.triu_indices(36))]
    shares = np.linspace(0.05, 0.95, 19)[:, None, None]
    log_mixtures = np.log(shares * pairs[0] + (1 - shares) * pairs[1]).reshape(-1, 30)
    samples = np.vstack([counts, rng.poisson(counts.mean(), (1000, 10))])
    tallies = (samples[:, :, None] == np.arange(30)).sum(axis=1)
    gains = (tallies @ log_mixtures.T).max(axis=1) - stats.poisson.logpmf(samples.T, samples.mean(axis=1)).sum(axis=0)
    areas = mapcore.Areas(ids=range(10), observed=counts, expected=np.ones(10))
    table = mapcore.fit("npml", areas, components=1, test_components=99, starts=0).tables["components"]
    # Two and a half standard errors of 99 replicates.
    assert table["p_value"][0] == pytest.approx((gains[1:] >= gains[0]).mean(), abs=0.06)


@pytest.mark.parametrize("steps", [1, 25])
def test_roughening_is_em_from_a_gamma(lip, steps):
    points, masses = np.array([[0.3622, 1.1648, 3.0765, 3.9042], [0.2749, 0.4779, 0.1880, 0.0592]])
    mean, variance = masses @ points, masses @ (points - masses @ points) ** 2
    grid = np.arange(0.001, 20, 0.002)
    prior = stats.gamma.pdf(grid, mean**2 / variance, scale=variance / mean)
    likelihoods = stats.poisson.pmf(lip.observed[:, None], np.outer(lip.expected, grid))
    for _ in range(steps + 1):
        posterior = likelihoods * prior / (likelihoods @ prior)[:, None]
        prior = posterior.mean(axis=0)
    areas = mapcore.fit("npml", lip, roughen=steps, uncertainty="plug-in").areas
    # The grid here is far finer than ours, whose cells are up to half a standard deviation wide.
    assert_allclose(areas["estimate"], posterior @ grid, rtol=3e-3)
    assert_allclose(areas["sd"], np.sqrt(posterior @ grid**2 - (posterior @ grid) ** 2), rtol=1e-2)
    assert_allclose(areas["exceedance"], posterior @ (grid > 1), atol=5e-3)
    assert_allclose(areas["upper"], grid[(posterior.cumsum(axis=1) < 0.975).sum(axis=1)], rtol=1e-2)


def test_roughening_tends_to_the_nonparametric_fit_with_covariates_and_gaps(random_map):
    x = np.random.default_rng(0).normal(size=60)
    areas = random_map(60, 5, covariates={"x": x})
    hidden = (areas.observed < 3) & (np.arange(60) > 0)
    areas = attrs.evolve(
        areas,
        observed=np.where(hidden | (np.arange(60) == 0), np.nan, areas.observed),
        expected=areas.expected * np.exp(-0.3 * x),
        bounds=np.where(hidden[:, None], [0, 2], np.nan),
    )
    rough, few, many = (mapcore.fit("npml", areas, roughen=steps, starts=0) for steps in (0, 2, 20000))
    assert few.summary["loglik"] < many.summary["loglik"] < rough.summary["loglik"]
    # The grid cannot put a point exactly where the nonparametric prior has one.
    assert_allclose(many.areas["estimate"], rough.areas["estimate"], rtol=0.01)
    assert few.parameters["name"].tolist() == ["x", "real_share"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [("npml", {}), ("npml", {"components": 2, "starts": 0}), ("npml", {"roughen": 5}), ("tnpmpl", {})],
)
def test_the_bootstrap_widens_intervals_and_keeps_estimates(method, options, random_map):
    areas = random_map(40, 6, typical=15)
    naive, wide = (mapcore.fit(method, areas, bootstrap=n, uncertainty="plug-in", **options).areas for n in (0, 20))
    assert_allclose(wide["estimate"], naive["estimate"])
    assert wide["sd"].mean() > naive["sd"].mean()


def test_the_bootstrap_of_one_level_is_that_of_the_pooled_rate(chain):
    areas = chain([25, 25, 25, 25], [100] * 4)
    # The pooled count is Poisson with mean 100. The tolerance is three standard errors of 200 replicates.
    assert_allclose(mapcore.fit("npml", areas, components=1, bootstrap=200).areas["sd"], 10 / 400, rtol=0.15)


@pytest.mark.slow
def test_the_bootstrap_refits_the_coefficients_of_covariates(random_map):
    x = np.random.default_rng(0).normal(size=30)
    areas = random_map(30, 3, typical=40, covariates={"x": x})
    fit = mapcore.fit("npml", areas, components=1, bootstrap=200).areas
    design = np.column_stack([np.ones(30), x])
    information = design.T @ (design * (fit["estimate"].to_numpy() * areas.expected)[:, None])
    log_sd = np.sqrt((design @ np.linalg.inv(information) * design).sum(axis=1))
    # Three standard errors of 200 replicates. With the coefficient held, the extreme areas would get under half.
    assert_allclose(fit["sd"], fit["estimate"] * log_sd, rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "observed", "options", "warned"),
    [
        ("npml", [25] * 6, {}, True),
        ("npml", [25] * 6, {"roughen": 5}, True),
        ("npml", [25] * 6, {"components": "bic"}, True),
        ("npml", [25] * 6, {"bootstrap": 3}, False),
        ("npml", [25] * 6, {"components": 1}, False),
        ("npml", [5, 60, 6, 55, 4, 70], {}, True),
        ("npml", [5, 60, 6, 55, 4, 70], {"roughen": 5}, False),
        ("tnpmpl", [5, 60, 66, 5, 4, 70], {}, True),
        ("tnpmpl", [5, 60, 66, 5, 4, 70], {"bootstrap": 3}, False),
    ],
)
def test_only_narrow_intervals_point_to_the_full_ones(method, observed, options, warned, chain):
    areas = chain(observed, [100] * 6)
    plug_in, full = (mapcore.fit(method, areas, uncertainty=kind, **options) for kind in ("plug-in", "full"))
    assert any("--uncertainty full" in note for note in plug_in.summary["notes"]) == warned
    assert not any("narrow" in note.lower() for note in full.summary["notes"])


@pytest.mark.slow
def test_jobs_and_row_order_change_no_replicate(random_map):
    areas, options = random_map(25, 7), {"components": 1, "bootstrap": 4, "test_components": 4, "starts": 0}
    one, two = (
        mapcore.fit("npml", areas, **options),
        mapcore.fit("npml", areas.take(np.arange(25)[::-1]), jobs=2, **options),
    )
    assert_allclose(one.areas["sd"], two.areas["sd"][::-1])
    assert_allclose(one.tables["components"], two.tables["components"])


@pytest.fixture(scope="module")
def stratified():
    rng = np.random.default_rng(8)
    risks = rng.choice([0.5, 2], 40)
    people = rng.uniform(500, 1500, (40, 2)) * np.column_stack([1 / risks, risks])
    cases = rng.poisson(people * [0.004, 0.02] * risks[:, None])
    strata = mapcore.Strata(labels={"age": ["0-49", "50+"]}, observed=cases, exposure=people)
    return mapcore.Areas(ids=range(40), observed=cases.sum(axis=1), population=people.sum(axis=1), strata=strata)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"components": 2, "starts": 0}, {"components": "bic", "starts": 0}, {"roughen": 10}]
)
def test_joint_age_effects_work_with_the_options(stratified, options):
    fit = mapcore.fit("npml", stratified, joint_age=True, **options)
    young, old = fit.tables["strata"]["rate"]
    assert fit.summary["converged"]
    # The true ratio is 5, and the pooled rates give about 12. Three standard errors are allowed.
    assert np.log(old / young) == pytest.approx(np.log(5), abs=0.3)


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("npml", {"components": 0}, "auto, bic or a whole number"),
        ("tnpmpl", {"components": "2.5"}, "auto, bic or a whole number"),
        ("npml", {"starts": 5}, "--starts does not apply"),
        ("npml", {"roughen": 5, "components": 2}, "no components"),
        ("npml", {"roughen": 5, "test_components": 9}, "no components"),
        ("npml", {"joint_age": True, "test_components": 9}, "Leave out --joint-age"),
        ("tnpmpl", {"joint_age": True}, "does not take --joint-age"),
    ],
)
def test_options_that_cannot_apply_are_refused(method, options, words, stratified, refused):
    with refused(words):
        mapcore.fit(method, stratified, **options)


def test_a_proved_mixture_of_lines_refuses_starts(lip, refused):
    with refused("--starts does not apply"):
        mapcore.fit("tnpmpl", lip, starts=5)


def test_the_caman_view_refuses_what_caman_cannot_do(lip, refused):
    with refused("no roughening"):
        mapcore.fit("npml", lip, roughen=3).as_r("CAMAN::mixalg")
