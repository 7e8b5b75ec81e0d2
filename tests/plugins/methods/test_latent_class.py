"""`latent-class` against calculations that share no code with it."""

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import mapcore
from mapcore_plugins.methods.latent_class import assessment, maps
from mapcore_plugins.methods.latent_class.model import Parameters, build_model, data_based_prior

SHORT = {"chains": 2, "draws": 50, "tune": 50}


@pytest.fixture(scope="module")
def berlin():
    return mapcore.read("example:berlin")


@pytest.fixture(scope="module")
def three(berlin):
    return mapcore.fit("latent-class", berlin)


@pytest.fixture(scope="module")
def one(berlin):
    return mapcore.fit("latent-class", berlin, classes=1, estimate="mode")


def intercept_prior(areas):
    overall, weights = areas.observed.sum() / areas.exposure.sum(), areas.observed + 0.5
    logs = np.log(overall * weights / (overall * areas.exposure + 0.5))
    centre = np.average(logs, weights=weights)
    return stats.norm(centre, 100 * np.sqrt(np.average((logs - centre) ** 2, weights=weights) / (len(logs) - 1)))


@pytest.fixture(scope="module")
def grid(berlin):
    """The one-class posterior by quadrature: shapes and means as columns, each area's likelihood, and the weights."""
    uniform, intercept = (v.reshape(-1, 1) for v in np.meshgrid(np.arange(0.005, 1, 0.01), np.linspace(-1, 1.5, 60)))
    shape, mean = uniform / (1 - uniform), np.exp(intercept)
    likelihood = stats.nbinom.pmf(berlin.observed, shape, shape / (shape + mean * berlin.exposure))
    weights = likelihood.prod(axis=1) * intercept_prior(berlin).pdf(intercept[:, 0])
    return shape, mean, likelihood, weights / weights.sum()


@pytest.mark.slow
def test_three_classes_against_importance_sampling_from_the_prior(berlin, three):
    rng, count, wide = np.random.default_rng(0), 150_000, stats.t(4, -0.5, 0.6)
    uniform, masses, intercept = rng.random((count, 1)), rng.dirichlet([1] * 3, count), wide.rvs(count, rng)
    mu = np.column_stack([np.full(count, 0.5), np.sort(rng.uniform(0.5, 1, (count, 2)))])
    shape, means = uniform / (1 - uniform), np.exp(intercept)[:, None] * mu / (1 - mu)
    weights, shares = intercept_prior(berlin).pdf(intercept) / wide.pdf(intercept), []
    for observed, expected in zip(berlin.observed, berlin.exposure, strict=True):
        joint = masses * np.exp(stats.nbinom.logpmf(observed, shape, shape / (shape + means * expected))) + 1e-300
        weights *= joint.sum(axis=1)
        shares.append(joint / joint.sum(axis=1, keepdims=True))
    # Four standard errors of the difference, with about 3,500 effective draws on each side.
    assert three.summary["log_marginal"] == pytest.approx(np.log(weights.mean()), abs=0.075)
    weights /= weights.sum()
    assert_allclose(three.tables["probabilities"].iloc[:, 1:], weights @ np.array(shares), atol=0.035)
    estimates = three.parameters.set_index("name")["estimate"]
    assert_allclose(estimates[["mass_1", "mass_2", "mass_3"]], weights @ masses, atol=0.022)
    assert estimates["intercept"] == pytest.approx(weights @ intercept, abs=0.05)
    assert weights @ (shape[:, 0] < estimates["shape"]) == pytest.approx(0.5, abs=0.05)


@pytest.mark.slow
def test_the_error_of_the_marginal_likelihood_matches_its_scatter(berlin):
    runs = [mapcore.fit("latent-class", berlin, classes=1, seed=seed, **SHORT).summary for seed in range(40)]
    found = pd.DataFrame(runs)
    # The standard deviation of 40 values is good to 11%.
    assert found["log_marginal"].std() == pytest.approx(np.sqrt((found["log_marginal_se"] ** 2).mean()), rel=0.35)


def test_residuals_against_leaving_each_area_out(berlin, one, grid):
    shape, mean, likelihood, weights = grid
    without = weights[:, None] / (likelihood + 1e-300)
    total = without.sum(axis=0)
    predicted, square = ((without * values).sum(axis=0) / total for values in (mean, mean**2 * (1 + 1 / shape)))
    sd = np.sqrt(predicted / berlin.exposure + square - predicted**2)
    table = one.tables["residuals"]
    # 1,000 draws, of which the weights of an outlier leave a few hundred.
    assert_allclose(table["estimate"], predicted, rtol=0.03)
    assert_allclose(table["sd"], sd, rtol=0.06)
    assert_allclose(table["residual"], (berlin.observed / berlin.exposure - predicted) / sd, atol=0.05, rtol=0.08)
    assert one.summary["elpd_loo"] == pytest.approx(-np.log(total).sum(), abs=0.3)


def test_an_empty_class_does_not_upset_the_residuals():
    observed = np.array([8.0, 10, 13])
    model = build_model(observed, np.full(3, 10.0), np.ones((3, 1)), 2, 1e4)
    parameters = Parameters(
        coefficients=np.zeros((1, 1)),
        shape=np.array([20.0]),
        ratios=np.array([[1, 1e4]]),
        masses=np.array([[0.9, 0.1]]),
    )
    left_out = assessment.cross_validate(model, parameters)
    assert_allclose([left_out.mean, left_out.sd], [[1] * 3, [np.sqrt(1 / 10 + 1 / 20)] * 3])


@pytest.mark.slow
def test_deviance_against_the_predictive_distribution(berlin, one, grid):
    shape, mean, _, weights = grid
    heavy, counts = weights > 1e-6, np.arange(300)
    penalty, misfit = 0, 0

    def t(count):
        return special.xlogy(count, count) - count

    for observed, expected in zip(berlin.observed, berlin.exposure, strict=True):
        rate = expected + shape[heavy] / mean[heavy]
        chances = weights[heavy] @ stats.nbinom.pmf(counts, shape[heavy] + observed, rate / (rate + expected))
        chances /= chances.sum()
        fitted = chances @ counts
        penalty += 2 * (chances @ t(counts) - t(fitted))
        misfit += 202 * ((t(fitted) + 100 * t(observed)) / 101 - t((fitted + 100 * observed) / 101))
    # Four Monte Carlo standard errors of 1,000 draws.
    assert one.summary["deviance_penalty"] == pytest.approx(penalty, abs=0.9)
    assert one.summary["deviance_misfit"] == pytest.approx(misfit, abs=0.7)
    assert one.summary["deviance"] == one.summary["deviance_penalty"] + one.summary["deviance_misfit"]


@given(st.floats(-12, 12))
def test_the_penalty_of_a_known_mean_is_lius_sum(log_mean):
    mean = np.exp(log_mean)
    counts = np.arange(max(1, int(mean - 12 * mean**0.5)), mean + 12 * mean**0.5 + 20)
    summed = stats.poisson.pmf(counts, mean) @ (counts * np.log(counts / mean))
    # The table is interpolated to 1e-5.
    assert assessment.deviance(np.ones(1), np.full((1, 1), mean))[0] == pytest.approx(2 * summed, abs=2e-5)


def test_each_areas_mode_against_quadrature(berlin, one, grid):
    shape, mean, _, weights = grid
    for area in (berlin.observed.argmin(), 5, berlin.observed.argmax()):
        gammas = stats.gamma(shape + berlin.observed[area], scale=1 / (berlin.exposure[area] + shape / mean))
        risks = np.linspace(0.01, one.areas["upper"][area], 300)
        # The step of this scan, and Monte Carlo error.
        peak = risks[(weights @ gammas.pdf(risks)).argmax()]
        assert one.areas["estimate"][area] == pytest.approx(peak, abs=0.05 * one.areas["sd"][area])


def test_the_modal_maps_against_the_density_written_out():
    rng, observed, expected = np.random.default_rng(3), np.array([2.0, 9, 30]), np.array([4.0, 10, 15])
    drawn = Parameters(
        coefficients=rng.normal(-0.3, 0.1, (30, 1)),
        shape=rng.uniform(3, 9, 30),
        ratios=np.column_stack([np.ones(30), rng.uniform(1.5, 3, 30)]),
        masses=rng.dirichlet([3, 3], 30),
    )
    shape, means = drawn.shape[:, None, None], (np.exp(drawn.coefficients) * drawn.ratios)[..., None]

    def log_density(risks):
        """Bayes' rule for each draw, not (5.2)."""
        masses = drawn.masses[..., None]
        prior = (masses * stats.gamma.pdf(risks, shape, scale=means / shape)).sum(axis=1)
        evidence = (masses * stats.nbinom.pmf(observed, shape, shape / (shape + means * expected))).sum(axis=1)
        return np.log((stats.poisson.pmf(observed, expected * risks) * prior / evidence).prod(axis=1).mean())

    density = maps.Density.of(build_model(observed, expected, np.ones((3, 1)), 2, 1e4), drawn)
    candidates = rng.gamma(observed + 4, 1 / (expected + 4), (50, 3))
    assert_array_equal(maps.best_draw(density, candidates), max(candidates, key=log_density))
    peak = optimize.minimize(lambda logs: -log_density(np.exp(logs)), np.log(observed / expected))
    # BFGS stops at a gradient of 1e-5.
    assert_allclose(maps.joint_mode(density, candidates.mean(axis=0))[0], np.exp(peak.x), rtol=1e-4)


def test_modal_maps_of_sparse_counts(chain):
    areas = chain([0, 0, 0, 0, 0, 1, 40, 0, 25, 0], [100] * 10)
    best = mapcore.fit("latent-class", areas, modal_map="best-draw", **SHORT)
    assert (best.draws["risk"] == best.areas["estimate"].to_numpy()).all(axis=2).sum() == 1
    for choice in ({"modal_map": "optimum"}, {"estimate": "mode"}):
        fit = mapcore.fit("latent-class", areas, classes=1, **choice, **SHORT)
        # The shape is far below 1, so without a case the density is infinite at 0.
        assert_array_equal(fit.areas["estimate"] == 0, areas.observed == 0)


def test_the_legend_follows_section_5_3(random_map):
    covariate = np.random.default_rng(1).uniform(5, 6, 30)
    areas = random_map(30, 1, covariates={"shape": covariate})
    areas = attrs.evolve(areas, population=areas.expected * 700, expected=None)
    fit = mapcore.fit("latent-class", areas, per=1000, **SHORT)
    drawn = {name: values.reshape(-1, 1) for name, values in fit.draws.items()}
    cuts, line = [], drawn["intercept"] + drawn["covariate:shape"] * covariate
    for ratio in (drawn["ratio_2"], drawn["ratio_3"]):
        rate = drawn["shape"] / ratio / np.exp(line)
        weight = (rate / (areas.population + rate)).mean(axis=1)
        typical, overall = ratio[:, 0] * np.exp(line.mean(axis=1)), areas.observed.sum() / areas.population.sum()
        cuts.append(1000 * np.median(weight * typical + (1 - weight) * overall))
    # Exposures are rounded to 30 bits.
    assert_allclose(fit.tables["legend"], [[1, np.nan, cuts[0]], [2, *cuts], [3, cuts[1], np.nan]], rtol=1e-8)
    assert_array_equal(fit.areas["category"], pd.cut(fit.areas["estimate"], [0, *cuts, np.inf], labels=False) + 1)


def test_the_prior_is_weighted_least_squares():
    observed, expected, x = np.array([0.0, 30, 2, 50, 9]), np.array([6.0, 11, 20, 24, 30]), np.arange(5.0)
    logs = np.log((observed + 0.5) / (expected + 0.5))
    line, covariance = np.polyfit(x, logs, 1, w=np.sqrt(observed + 0.5), cov=True)
    found = data_based_prior(observed, expected, np.vander(x, 2))
    assert_allclose(found[0], line)
    assert_allclose(found[1], covariance)


def test_less_inflation_tightens_the_prior(berlin, one):
    tight = mapcore.fit("latent-class", berlin, classes=1, inflation=1)
    # Precisions add, and at this inflation the prior's is about the data's.
    expected = (one.parameters["sd"][0] ** -2 + (intercept_prior(berlin).std() / 100) ** -2) ** -0.5
    assert tight.parameters["sd"][0] == pytest.approx(expected, rel=0.1)


@pytest.mark.slow
def test_intervals_and_residuals_of_798_areas_with_four_covariates():
    rng = np.random.default_rng(2002)
    # The scales and slopes of Liu's Table 1.5.
    slopes = {"smoking": 0.00788, "density": -0.00435, "elevation": 0.00468, "rain": -0.00271}
    covariates = {name: rng.normal(centre, 12, 798) for name, centre in zip(slopes, (60, 15, 20, 35), strict=True)}
    population = np.ceil(rng.lognormal(np.log(10000), 1, 798))
    mean = rng.choice([1, 2, 4], 798, p=[0.5, 0.3, 0.2]) * np.exp(-6 + sum(slopes[n] * covariates[n] for n in slopes))
    risk = rng.gamma(40, mean / 40)
    observed = rng.poisson(population * risk)
    areas = mapcore.Areas(ids=range(798), observed=observed, population=population, covariates=covariates)
    fit = mapcore.fit("latent-class", areas, chains=2, draws=400, tune=300)
    # Three standard errors for 798 areas.
    assert ((fit.areas["lower"] < risk) & (risk < fit.areas["upper"])).mean() == pytest.approx(0.95, abs=0.024)
    assert fit.tables["residuals"]["residual"].std() == pytest.approx(1, abs=0.08)


def test_the_comparison_finds_two_classes(chain):
    rng = np.random.default_rng(4)
    areas = chain(rng.poisson(np.repeat([30, 150], 15)), [1000] * 30)
    fit = mapcore.fit("latent-class", areas, classes=2, compare_classes=3, **SHORT)
    table = fit.tables["comparison"].set_index("classes")
    assert table["log_marginal"].idxmax() == 2
    assert table["deviance"][2] == fit.summary["deviance"]
    assert not table["converged"].any()
    assert "1, 2, 3 classes have not converged" in " ".join(fit.summary["notes"])


@settings(max_examples=10)
@given(counts=st.lists(st.integers(0, 200), min_size=2, max_size=12).filter(any), classes=st.integers(1, 6))
def test_invariants(chain, counts, classes):
    fit = mapcore.fit("latent-class", chain(counts, 1000 + 300 * np.arange(len(counts))), classes=classes, **SHORT)
    assert_allclose(fit.tables["probabilities"].iloc[:, 1:].sum(axis=1), 1)
    assert (np.diff(fit.tables["legend"]["upper"][:-1]) > 0).all()
    assert np.isfinite(fit.tables["residuals"].iloc[:, 1:]).all(axis=None)
    assert np.isfinite([fit.summary[name] for name in ("deviance", "log_marginal", "log_marginal_se")]).all()
    assert (np.diff([fit.draws[f"ratio_{k}"] for k in range(2, classes + 1)] or [0], axis=0) > 0).all()


@pytest.mark.slow
def test_jobs_change_nothing_and_the_seed_does(berlin):
    options = SHORT | {"draws": 301}
    first, second, other = (mapcore.fit("latent-class", berlin, **options, **o) for o in ({}, {"jobs": 2}, {"seed": 2}))
    assert first.draws["risk"].shape == (2, 301, 23)
    assert_array_equal(first.draws["risk"], second.draws["risk"])
    assert first.summary == second.summary
    assert not np.isin(first.draws["risk"], other.draws["risk"]).any()


def test_short_chains_are_reported(cli):
    result = cli("fit latent-class example:berlin --draws 20 --tune 50")
    assert (result.exit_code, len(result.table)) == (3, 23)


def test_refusals(chain, berlin, refused):
    with refused("no cases"):
        mapcore.fit("latent-class", chain([0, 0], [5, 5]))
    with refused("at least 3 areas"):
        mapcore.fit("latent-class", chain([1, 2], [5, 5], covariates={"a": [1, 2]}))
    with refused("--modal-map", "--estimate"):
        mapcore.fit("latent-class", berlin, modal_map="optimum", estimate="median")
