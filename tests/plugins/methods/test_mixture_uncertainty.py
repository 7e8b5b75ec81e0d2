"""The mixtures' full intervals against quadrature, closed forms and known risks."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import mapcore
from mapcore_plugins.methods.mixture import uncertainty
from mapcore_plugins.methods.mixture.gamma_mixture import GammaMixture

METHODS = [("npml", {}), ("npml", {"roughen": 20}), ("transitional", {}), ("tnpmpl", {"components": 2, "starts": 0})]
INTERVAL = ["sd", "lower", "upper", "exceedance"]


def with_risks(areas, risks, rng):
    return attrs.evolve(areas, observed=rng.poisson(areas.exposure * risks))


def hiding(areas, below, missing=0):
    empty = np.arange(len(areas)) < missing
    hidden = (areas.observed < below) & ~empty
    bounds = np.where(hidden[:, None], [0, below - 1], np.nan)
    return attrs.evolve(areas, observed=np.where(hidden | empty, np.nan, areas.observed), bounds=bounds)


@pytest.mark.parametrize("probability", [1e-4, 0.025, 0.5, 0.975])
def test_quantiles_of_gamma_mixtures_with_gaps_spikes_and_poles(probability):
    area, weight = np.array([0, 1, 2, 3, 1, 2]), np.array([1, 0.97, 0.4, 1, 0.03, 0.6])
    shape, rate = np.array([0.2, 400, 1e8, 1e7, 900, 2]), np.array([3, 400, 1e8, 1e3, 30, 1])
    mixture, law = GammaMixture(area=area, weight=weight, shape=shape, rate=rate), stats.gamma(shape, scale=1 / rate)
    found = mixture.quantile(probability)
    # The last step of Newton's method is under a thousandth of a standard deviation, and leaves about its square.
    assert_allclose(np.bincount(area, weight * law.cdf(found[area])), probability, rtol=1e-4)
    assert_allclose(mixture.exceedance(found), 1 - probability, atol=1e-5)
    second = np.bincount(area, weight * (law.var() + law.mean() ** 2))
    assert_allclose(mixture.sd() ** 2, second - np.bincount(area, weight * law.mean()) ** 2, rtol=1e-6)


def test_spread_values_are_evenly_spaced_quantiles():
    one = GammaMixture(area=np.array([0]), weight=np.ones(1), shape=np.array([5.0]), rate=np.ones(1))
    # Straight lines between knots 0.15 probits apart.
    assert_allclose(one.spread_values(200)[:, 0], stats.gamma.ppf((np.arange(200) + 0.5) / 200, 5), rtol=2e-3)


@pytest.mark.slow
def test_the_central_gamma_is_the_hierarchical_posterior_with_a_covariate_bounds_and_gaps(monkeypatch, random_map):
    monkeypatch.setattr(uncertainty, "_BUMP_AREAS", 1e-12)
    rng = np.random.default_rng(1)
    x = rng.normal(size=50)
    areas = with_risks(random_map(50, 1, 8, covariates={"x": x}), np.exp(0.3 * x) * rng.gamma(6, 1 / 6, 50), rng)
    areas = hiding(areas, 4, missing=3)
    grid = np.meshgrid(np.linspace(0.05, 1, 30), np.linspace(-0.5, 0.5, 25), np.linspace(-0.2, 0.8, 25))
    cv, level, slope = (axis.reshape(-1, 1) for axis in grid)
    shape, mean = cv**-2, np.exp(level + slope * x)
    law = stats.nbinom(shape, shape / (shape + mean * areas.expected))
    terms = np.where(areas.suppressed, law.logcdf(3), law.logpmf(np.nan_to_num(areas.observed)))
    weights = special.softmax(terms[:, 3:].sum(axis=1) - 2 * np.log1p(cv[:, 0]))

    fit, risks = mapcore.fit("npml", areas, components=1).areas, np.arange(0.005, 5, 0.01)
    kept = weights > 1e-6
    for area in [0, *np.flatnonzero(areas.suppressed)[:2], *np.flatnonzero(areas.observed > 3)[:3]]:
        counts = stats.poisson(risks * areas.expected[area])
        likelihood = 1 if area < 3 else counts.cdf(3) if areas.suppressed[area] else counts.pmf(areas.observed[area])
        each = stats.gamma.pdf(risks, shape[kept], scale=mean[kept, area, None] / shape[kept]) * likelihood
        chances = weights[kept] @ (each / each.sum(axis=1, keepdims=True)) / weights[kept].sum()
        sd, estimate = np.sqrt(chances @ risks**2 - (chances @ risks) ** 2), fit["estimate"][area]
        lower, upper = np.interp([0.025, 0.975], chances.cumsum(), risks + 0.005)
        found = fit.loc[area, INTERVAL].to_numpy(float)
        # The delta method drops terms of the order of the coefficients over the areas, 2 / 47.
        assert_allclose(found[0], sd, rtol=0.05)
        # Two gammas stand in for the average over the variation. They have its moments, but not quite its tails.
        assert_allclose(found[1:3], [min(lower, estimate), max(upper, estimate)], atol=0.15 * sd)
        assert_allclose(found[3], chances @ (risks > 1), atol=0.02)


def test_vast_counts_get_the_interval_of_their_own_likelihood(random_map):
    areas = random_map(30, 2, typical=1e6)
    fit, law = mapcore.fit("npml", areas).areas, stats.gamma(areas.observed, scale=1 / areas.expected)
    # The prior is worth some tens of cases, against a standard deviation of hundreds.
    assert_allclose(fit["sd"], law.std(), rtol=1e-3)
    assert np.abs((fit["lower"] - law.ppf(0.025)) / law.std()).max() < 0.05


def test_one_hot_spot_on_a_flat_map_is_not_smoothed_away(random_map):
    areas, risks = attrs.evolve(random_map(1000, 3), expected=np.full(1000, 5.0)), np.append(10, np.ones(999))
    fit = mapcore.fit("npml", with_risks(areas, risks, np.random.default_rng(0)))
    # 50 cases alone would put the lower end at 7.4, and a single gamma prior would put it near 1.
    assert 5 < fit.areas["lower"][0] < 10 < fit.areas["upper"][0]
    assert (fit.verdicts()[1:] == "unclear").all()


REGIMES = {
    "few areas": (24, 4, 30, lambda rng, size: rng.lognormal(0, 0.3, size)),
    "faint variation": (400, 2, 6, lambda rng, size: rng.lognormal(0, 0.2, size)),
    "two levels": (100, 15, 6, lambda rng, size: rng.choice([0.7, 1.5], size)),
    "outliers": (100, 5, 6, lambda rng, size: rng.choice([1, 4], size, p=[0.95, 0.05])),
}


@pytest.mark.slow
@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize(("method", "options"), METHODS)
def test_intervals_cover_and_beat_the_exact_ones(method, options, regime, random_map):
    (size, typical, maps, draw), covered, widths = REGIMES[regime], [], []
    for seed in range(maps):
        rng = np.random.default_rng([seed, size])
        risks = draw(rng, size)
        areas = with_risks(random_map(size, seed, typical), risks, rng)
        fit = mapcore.fit(method, areas, **options).areas
        exact = stats.gamma.ppf(0.975, areas.observed + 1) - np.nan_to_num(stats.gamma.ppf(0.025, areas.observed))
        covered.append((fit["lower"] <= risks) & (risks <= fit["upper"]))
        widths.append((fit["upper"] - fit["lower"]) * areas.expected / exact)
    # 95% less about three standard errors.
    assert np.mean(covered) >= 0.9
    assert np.median(widths) <= 1


@pytest.mark.slow
@pytest.mark.parametrize(("method", "options"), METHODS)
def test_flat_maps_get_few_verdicts(method, options, random_map):
    maps = [with_risks(random_map(60, seed), 1, np.random.default_rng([seed, 1])) for seed in range(10)]
    assert np.mean([mapcore.fit(method, areas, **options).verdicts() != "unclear" for areas in maps]) <= 0.05


@pytest.mark.parametrize(("method", "options"), METHODS)
def test_only_the_uncertainty_differs_from_the_plug_in_fit(method, options, random_map):
    areas = hiding(random_map(40, 4), 3, missing=2)
    full, plug_in = (mapcore.fit(method, areas, uncertainty=kind, **options) for kind in ("full", "plug-in"))
    assert full.areas.drop(columns=INTERVAL).equals(plug_in.areas.drop(columns=INTERVAL))
    assert full.parameters.equals(plug_in.parameters)
    assert np.isfinite(full.areas[INTERVAL]).all(axis=None)


def test_a_falling_line_does_not_narrow_the_intervals(chain):
    # When all are neighbours, an area's predictor is an exact function of its own count.
    areas = chain([10, 20, 30, 40, 55], [100] * 5, neighbors=1 - np.eye(5))
    assert_array_equal(mapcore.fit("transitional", areas).areas["sd"], mapcore.fit("npml", areas).areas["sd"])


@pytest.mark.slow
@pytest.mark.parametrize(("method", "options"), METHODS[2:])
@pytest.mark.parametrize("is_smooth", [False, True])
def test_coefficients_of_covariates_are_covered(method, options, is_smooth, random_map):
    scores = []
    for seed in range(40):
        rng, areas = np.random.default_rng([seed, 2]), random_map(50, seed)
        x = 5 + (np.sin(areas.coordinates[:, 1] / 200) if is_smooth else rng.normal(size=50))
        areas = with_risks(attrs.evolve(areas, covariates={"x": x}), rng.lognormal(0.4 * (x - 5), 0.25), rng)
        row = mapcore.fit(method, areas, uncertainty="plug-in", **options).parameters.set_index("name").loc["x"]
        assert_allclose([row["lower"], row["upper"]], stats.norm.interval(0.95, row["estimate"], row["sd"]))
        scores.append((row["estimate"] - 0.4) / row["sd"])
    # Three standard errors of the mean and of the standard deviation of 40 normal scores.
    assert abs(np.mean(scores)) < 0.48
    assert abs(np.std(scores) - 1) < 0.34


def test_lines_with_a_covariate_reproduce_their_likelihood_from_the_parameters(random_map):
    x = np.random.default_rng(0).normal(3, 2, 60)
    areas = random_map(60, 5, 20, covariates={"slope_1": x})
    design = np.column_stack([np.ones(60), x])
    line = optimize.root(lambda b: (areas.observed - areas.expected * np.exp(design @ b)) @ design, [0, 0]).x
    ratio = (areas.neighbors @ areas.observed) / (areas.neighbors @ (areas.expected * np.exp(design @ line)))
    log_ratio = np.log(ratio * areas.observed.sum() / areas.expected.sum())
    fit = mapcore.fit("tnpmpl", areas, starts=1)
    intercept, slope, mass = fit.tables["support"][["intercept", "slope", "mass"]].to_numpy().T[:, :, None]
    effect = fit.parameters.set_index("name")["estimate"]["covariate:slope_1"] * x
    chances = mass * stats.poisson.pmf(areas.observed, areas.expected * np.exp(intercept + slope * log_ratio + effect))
    # Both regressions iterate.
    assert_allclose(fit.summary["loglik"], np.log(chances.sum(axis=0)).sum(), rtol=1e-7)
    assert fit.summary["converged"]


@pytest.mark.parametrize(("method", "options"), METHODS[2:])
def test_a_covariate_that_marks_only_areas_without_cases_is_reported(method, options, random_map):
    areas, marked = random_map(30, 1), np.arange(30) < 3
    areas = attrs.evolve(areas, observed=areas.observed * ~marked, covariates={"x": marked * 1.0})
    assert any("may be infinite" in note for note in mapcore.fit(method, areas, **options).summary["notes"])


def test_no_intercept_refuses_covariates(random_map):
    with pytest.raises(mapcore.InputError, match="--no-intercept"):
        mapcore.fit("transitional", random_map(20, 0, covariates={"x": np.arange(20.0)}), intercept=False)


def test_the_real_share_averages_over_the_counts_that_bounds_allow(chain):
    expected, counts = np.array([4.0, 6, 5, 8, 3]), np.arange(4)
    areas = hiding(chain([2, 20, 4, 9, 12], expected=expected), 4)
    fit = mapcore.fit("npml", areas)
    support = fit.tables["support"]
    chances = stats.poisson.pmf(counts[:, None], 4 * support["point"].to_numpy()) @ support["mass"].to_numpy()
    ratios = np.array([np.append(count, areas.observed[1:]) for count in counts]) / expected
    noise, variance = ratios.mean(axis=1) * np.mean(1 / expected), ratios.var(axis=1, ddof=1)
    share = fit.parameters.set_index("name")["estimate"]["real_share"]
    assert_allclose(share, 1 - chances @ noise / (chances @ variance))


def test_the_real_share_of_a_flat_map_is_zero(chain):
    assert mapcore.fit("npml", chain([25, 24, 26], [100] * 3)).parameters["estimate"].iloc[-1] == 0


def test_an_interval_is_not_stretched_past_the_exact_one_to_hold_an_estimate():
    areas, rng = mapcore.read("example:lip"), np.random.default_rng(0)
    risk = rng.lognormal(0, 0.2, len(areas))
    areas = attrs.evolve(areas, observed=rng.poisson(5000 * risk), expected=np.full(len(areas), 5000))
    fit, exact = mapcore.fit("transitional", areas), mapcore.fit("smr", areas).areas
    assert np.median((fit.areas["upper"] - fit.areas["lower"]) / (exact["upper"] - exact["lower"])) <= 1
    assert "estimates-contradicted" in [note.code for note in fit.summary["notes"]]
