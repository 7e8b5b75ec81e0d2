"""Default intervals of the empirical Bayes methods, against brute-force integration and by their coverage."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

import mapcore
from mapcore.posterior import averaged
from mapcore_plugins.methods.empirical_bayes import car, full_gamma, full_lognormal
from mapcore_plugins.methods.empirical_bayes.averaging import Section, normalised, weighted_sections

METHODS = ["eb-gamma", "eb-global", "eb-local", "eb-lognormal", "eb-car", "heterogeneity"]
UNCERTAINTY = ["sd", "lower", "upper", "exceedance"]


def brute_force(areas, family, known_mean=None):
    """On even grids of the log risk, spread, intercept and slope: the areas' UNCERTAINTY, and the slope's interval."""
    log_risk = np.arange(-6, 3, 0.02)
    risk = np.exp(log_risk)
    least, most = areas.observed, areas.observed
    if areas.bounds is not None:
        least, most = np.where(areas.suppressed, areas.bounds.T, areas.observed)
    fitted = areas.expected[:, None] * risk
    likelihood = stats.poisson.pmf(least[:, None], fitted)
    for row in np.flatnonzero(most > least):
        likelihood[row] = sum(stats.poisson.pmf(k, fitted[row]) for k in np.arange(least[row], most[row] + 1))
    likelihood[np.isnan(least)] = 1

    z = areas.covariates.get("z", np.zeros(len(areas))).astype(int)
    levels = np.arange(-50, 51) if known_mean is None else np.array([0])
    slopes = np.arange(-25, 46) if z.any() else np.array([0])
    # With a covariate of 0 or 1, every prior mean lies on one lattice.
    means = np.log(known_mean or 1) + 0.02 * np.arange(-100, 101)
    cell = 100 + levels[:, None, None] + slopes[:, None] * z
    mass, of_slope, rows = np.zeros(likelihood.shape), np.zeros(len(slopes)), np.arange(len(areas))
    for spread in np.arange(0.015, 2, 0.03):
        gap = log_risk - means[:, None]
        prior = special.softmax((gap - np.exp(gap) if family == "gamma" else -(gap**2) / 2) / spread**2, axis=1)
        marginal = prior @ likelihood.T + 1e-200
        weight = (
            marginal[cell, rows].prod(axis=2) * stats.norm.pdf(spread) * stats.norm.pdf(0.02 * slopes * z.std() / 2)
        )
        of_slope += weight.sum(axis=0)
        for row in rows:
            of_mean = np.bincount(cell[..., row].ravel(), weight.ravel(), len(means))
            mass[row] += likelihood[row] * ((of_mean / marginal[:, row]) @ prior)
    mass /= mass.sum(axis=1, keepdims=True)
    below = mass.cumsum(axis=1)
    ends = np.exp([np.interp([0.025, 0.975], row, log_risk + 0.01) for row in below]).T
    exceedance = [1 - np.interp(0, log_risk + 0.01, row) for row in below]
    slope = np.interp([0.025, 0.975], of_slope.cumsum() / of_slope.sum(), 0.02 * slopes + 0.01)
    return np.array([np.sqrt(mass @ risk**2 - (mass @ risk) ** 2), *ends, exceedance]), slope


def small_map(sd, covariate=False, hidden=False):
    """Thirty areas, of which the first has no data."""
    rng = np.random.default_rng(3)
    expected, z = rng.lognormal(2, 0.6, 30), np.arange(30) % 2 * covariate
    risk = np.exp(rng.normal(0, sd, 30) + 0.3 * z)
    observed = rng.poisson(expected * risk).astype(float) if sd else np.round(expected * risk)
    small = hidden & (observed < 6) & (np.arange(30) > 0)
    observed[small], observed[0] = np.nan, np.nan
    return mapcore.Areas(
        ids=range(30),
        observed=observed,
        expected=expected,
        covariates={"z": z} if covariate else {},
        bounds=np.where(small[:, None], [0, 5], np.nan) if hidden else None,
    )


@pytest.mark.slow
@pytest.mark.parametrize("sd", [0, 0.4])
@pytest.mark.parametrize(
    ("method", "family", "features"),
    [
        ("eb-global", "gamma", {}),
        ("eb-gamma", "gamma", {"covariate": True}),
        ("eb-gamma", "gamma", {"hidden": True}),
        ("eb-gamma", "gamma", {"covariate": True, "hidden": True}),
        ("eb-lognormal", "normal", {}),
        ("eb-lognormal", "normal", {"covariate": True}),
    ],
)
def test_the_posterior_is_the_integral_over_the_priors_parameters(method, family, features, sd):
    areas = small_map(sd, **features)
    fit, (columns, slope) = mapcore.fit(method, areas), brute_force(areas, family)
    # The coefficients are taken as normal, which errs by about their variance: 0.01 to 0.02 here.
    assert_allclose(fit.areas["sd"], columns[0], rtol=0.025)
    assert_allclose(fit.areas["exceedance"], columns[3], atol=0.02)
    # That error is folded in by moments, which moves an end by a small part of the sd.
    assert_allclose((fit.areas[["lower", "upper"]].T - columns[1:3]) / columns[0], 0, atol=0.1)
    if areas.covariates:
        # Half a step of the slope's grid.
        assert_allclose(fit.parameters.set_index("name").loc["z", ["lower", "upper"]].tolist(), slope, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("known_mean", [None, 1.2])
@pytest.mark.parametrize("sd", [0, 0.4])
def test_heterogeneity_is_the_integral(known_mean, sd):
    areas = small_map(sd)
    fit = mapcore.fit("heterogeneity", areas, mean=str(known_mean or "pooled")).areas
    columns = brute_force(areas, "gamma", known_mean)[0]
    # The conformance cases' accuracy. With a known mean, only the grids differ.
    assert_allclose(fit["sd"], columns[0], rtol=1e-3 if known_mean and sd else 0.025)
    assert_allclose(fit["exceedance"], columns[3], atol=0.02)
    assert_allclose((fit[["lower", "upper"]].T - columns[1:3]) / columns[0], 0, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "hidden"), [("eb-gamma", False), ("eb-gamma", True), ("eb-lognormal", False)])
def test_the_closed_form_of_large_maps_is_near_the_integral(method, hidden, monkeypatch):
    for module in (full_gamma, full_lognormal):
        monkeypatch.setattr(module, "LARGE_MAP", 0)
    areas = small_map(0.4, hidden=hidden)
    fit, columns = (
        mapcore.fit(method, areas).areas,
        brute_force(areas, "gamma" if method == "eb-gamma" else "normal")[0],
    )
    # Moments are kept; the tails are those of one distribution, which moves an end by a small part of the sd.
    assert_allclose(fit["sd"], columns[0], rtol=0.04)
    assert (np.abs(fit[["lower", "upper"]].T - columns[1:3]) < 0.15 * columns[0]).all(axis=None)


@pytest.mark.parametrize(("centre", "sd"), [(0, 0.05), (0.02, 0.05), (0.4, 0.1), (0.4, 0.01), (0.4, 0.0005)])
@pytest.mark.parametrize("guess", [0, 2])
def test_the_lattice_finds_and_integrates_a_peak(centre, sd, guess):
    def evidence(spread):
        return np.logaddexp(*(-(((spread + sign * centre) / sd) ** 2) / 2 for sign in (1, -1)))

    def section(spread):
        return Section(spread=spread, evidence=evidence(spread), coefficients=None, covariance=None)

    weighted = weighted_sections(section, np.full(100, 100.0), guess)
    weights, sections = normalised(weighted)
    grid = (np.arange(200_000) + 0.5) * 1e-5
    density = np.exp(evidence(grid) - grid**2 / 2)
    # The sharpest peak gets one point, at the top of a parabola through points 4% apart: good to a tenth of that.
    square = weights @ [found.spread**2 for found in sections]
    assert square == pytest.approx(np.average(grid**2, weights=density), rel=0.004)
    if len(weighted) > 1:
        assert sum(np.exp(weight) for weight, _ in weighted) == pytest.approx(density.sum() * 1e-5, rel=0.004)


def coverage(method, random_map, size, typical, sd, maps):
    """The shares of intervals that hold the risk and of areas with a verdict, and the median relative width."""
    held, decided, widths = [], [], []
    for seed in range(maps):
        rng, base = np.random.default_rng([1, seed]), random_map(size, seed, typical=typical)
        risk = rng.lognormal(0, sd, size)
        observed = rng.poisson(base.expected * risk)
        fit = mapcore.fit(method, attrs.evolve(base, observed=observed))
        lower, upper = fit.areas["lower"], fit.areas["upper"]
        exact = stats.gamma.ppf(0.975, observed + 1) - np.nan_to_num(stats.gamma.ppf(0.025, observed))
        held.append((lower <= risk) & (risk <= upper))
        decided.append(fit.verdicts() != "unclear")
        widths.append((upper - lower) * base.expected / exact)
    return np.mean(held), np.mean(decided), np.median(widths)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("size", "typical", "maps"), [(24, 4.5, 25), (150, 0.6, 12)])
def test_intervals_cover_on_small_and_on_sparse_maps(method, size, typical, maps, random_map):
    held, _, width = coverage(method, random_map, size, typical, 0.3, maps)
    # The standard error is about 0.015.
    assert 0.9 < held < 0.99
    assert width < 1


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_flat_map_gets_few_verdicts(method, random_map):
    assert coverage(method, random_map, 150, 0.6, 0, 5)[1] <= 0.05


@pytest.mark.slow
def test_car_covers_with_rho_fixed_as_on_large_maps(random_map, monkeypatch):
    monkeypatch.setattr(car, "LARGE_MAP", 0)
    assert 0.9 < coverage("eb-car", random_map, 150, 0.6, 0.3, 12)[0] < 0.99


@pytest.mark.parametrize("method", METHODS)
def test_only_the_uncertainty_differs_from_plug_in(method):
    full, plug_in = (mapcore.fit(method, mapcore.read("example:lip"), uncertainty=kind) for kind in ("full", "plug-in"))
    assert full.areas.drop(columns=UNCERTAINTY).equals(plug_in.areas.drop(columns=UNCERTAINTY))
    assert full.parameters["estimate"].equals(plug_in.parameters["estimate"])
    assert (full.areas["sd"] != plug_in.areas["sd"]).all()
    assert not any("too narrow" in note for note in full.summary["notes"])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["eb-gamma", "eb-car"])
def test_the_bootstrap_is_the_same_under_both(method, random_map):
    areas = random_map(16, 5, typical=15)
    full, plug_in = (mapcore.fit(method, areas, bootstrap=4, uncertainty=kind) for kind in ("full", "plug-in"))
    assert full.areas.equals(plug_in.areas)
    assert full.parameters.equals(plug_in.parameters)


def test_ranks_draw_on_the_quantiles_of_the_average():
    lip = mapcore.read("example:lip")
    posterior = averaged(lip.observed, lip.exposure)
    solved = [posterior.quantile((step + 0.5) / 100) for step in range(100)]
    # Straight lines over a fifth of a standard deviation; they stray most in the left tail of a count of 0.
    assert_allclose(posterior.spread_values(100), solved, rtol=0.005)


def test_a_local_island_has_jeffreys_interval(chain):
    links = chain([1] * 4, [1] * 4).neighbors.toarray() * np.outer(*[[0, 1, 1, 1]] * 2)
    areas = chain([40, 3, 5, 2], expected=[2, 4, 4, 4], neighbors=sparse.csr_array(links))
    ends = mapcore.fit("eb-local", areas).areas.loc[0, ["lower", "upper"]].tolist()
    assert_allclose(ends, stats.gamma.ppf([0.025, 0.975], 40.5) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["eb-gamma", "eb-lognormal", "eb-car"])
def test_a_covariate_that_marks_areas_without_cases_leaves_them_uncertain(method, chain):
    areas = chain([0, 0, 0, 9, 30, 4], expected=[5] * 6, covariates={"z": [1, 1, 1, 0, 0, 0]})
    # The exact upper limits of no cases in all three areas, at the median; and in one alone.
    assert mapcore.fit(method, areas).areas["upper"][:3].between(-np.log(0.5) / 15, -np.log(0.025) / 5).all()


def test_the_normal_forms_slope_is_a_difference_in_risk():
    sids = mapcore.read("example:sids", covariate="NWSHARE74")
    full, plug_in = (
        mapcore.fit("eb-car", sids, form="normal", uncertainty=kind).parameters.set_index("name").loc["NWSHARE74"]
        for kind in ("full", "plug-in")
    )
    # With 100 areas the prior's error moves an end by less than a standard error.
    assert_allclose(full[["lower", "upper"]].tolist(), plug_in[["lower", "upper"]].tolist(), atol=plug_in["sd"])


def test_rhos_interval_starts_at_0_without_spatial_pattern(chain):
    fit = mapcore.fit("eb-car", chain([40, 8, 45, 10, 38, 7, 50, 12], expected=[25] * 8))
    rho = fit.parameters.set_index("name").loc["rho"]
    assert rho["lower"] == 0 < rho["upper"] < fit.summary["rho_bound"]
