import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mapcore
from mapcore_conformance.cases.table1 import printed
from mapcore_plugins.methods.empirical_bayes.car import Autoregression
from mapcore_plugins.methods.empirical_bayes.normal_prior import Observations


def parameters(fit):
    return fit.parameters.set_index("name")["estimate"]


@pytest.mark.parametrize(
    ("method", "options"),
    [("eb-global", {}), ("eb-gamma", {}), ("eb-gamma", {"estimation": "moments"}), ("npml", {})],
)
def test_no_variation_gives_the_pooled_rate_and_its_interval(method, options, chain):
    fit = mapcore.fit(method, chain([0, 11, 10], [10, 1000, 1000]), uncertainty="plug-in", **options)
    assert_allclose(fit.areas["estimate"], 0.01044776, atol=5e-9)
    assert_allclose(fit.areas["upper"], stats.gamma(21, scale=1 / 2010).ppf(0.975))
    assert "no variation between areas" in fit.summary["notes"][0]


def test_global_posterior_is_the_gamma_with_marshalls_moments():
    lip = mapcore.read("example:lip")
    mean = lip.observed.sum() / lip.expected.sum()
    variance = np.average((lip.observed / lip.expected - mean) ** 2, weights=lip.expected) - mean / lip.expected.mean()
    law = stats.gamma(lip.observed + mean**2 / variance, scale=1 / (lip.expected + mean / variance))
    fit = mapcore.fit("eb-global", lip, uncertainty="plug-in").areas
    assert_allclose(fit[["sd", "lower", "exceedance"]].T, [law.std(), law.ppf(0.025), law.sf(1)])


def test_binomial_posterior_is_the_beta_with_the_prior_moments(chain, refused):
    cases, people = np.array([10, 45, 30, 70]), np.array([50, 60, 100, 120])
    fit = mapcore.fit("eb-global", chain(cases, people), family="binomial", threshold=0.5, uncertainty="plug-in")
    mean, variance = parameters(fit)[["mean", "variance"]]
    size = mean * (1 - mean) / variance - 1
    law = stats.beta(cases + mean * size, people - cases + (1 - mean) * size)
    assert_allclose(
        fit.areas[["estimate", "sd", "upper", "exceedance"]].T, [law.mean(), law.std(), law.ppf(0.975), law.sf(0.5)]
    )
    with refused("more cases than people"):
        mapcore.fit("eb-global", chain([9, 1], [5, 50]), family="binomial")


@pytest.mark.parametrize(
    ("variant", "expected"),
    [
        ("geoda", [0.03645669, 0.04501887, 0.03207168, 0.07718175]),
        ("spdep", [0.03053943, 0.04817175, 0.03225299, 0.07676028]),
    ],
)
def test_local_chain(variant, expected, chain):
    fit = mapcore.fit("eb-local", chain([1, 20, 3, 40], [100, 400, 200, 500]), variant=variant)
    assert_allclose(fit.areas["estimate"], expected, atol=5e-9)


def test_a_neighbourhood_without_cases_is_zero_but_not_certain(chain):
    areas = mapcore.fit("eb-local", chain([0, 0, 0, 5], [100] * 4), uncertainty="plug-in").areas
    assert areas["estimate"][:2].tolist() == areas["lower"][:2].tolist() == [0, 0]
    assert_allclose(areas["upper"][:2], -np.log(0.025) / np.array([200, 300]))
    assert areas["note"].str.contains("no cases").tolist() == [True, True, False, False]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_gamma_reaches_the_maximum_with_suppressed_counts(seed, random_map):
    z = np.random.default_rng(seed).normal(size=50)
    full = random_map(50, seed, covariates={"z": z})
    hidden = full.observed < 5
    least, most = np.where(hidden, 0, full.observed), np.where(hidden, 4, full.observed)
    bounds = np.where(hidden[:, None], [0, 4], np.nan)
    fit = mapcore.fit(
        "eb-gamma",
        attrs.evolve(full, observed=np.where(hidden, np.nan, full.observed), bounds=bounds),
        uncertainty="plug-in",
    )

    def deviance(point):
        shape, mean = np.exp(point[0]), full.expected * np.exp(point[1] + point[2] * z)
        law = stats.nbinom(shape, shape / (shape + mean))
        return -np.log(np.where(hidden, law.cdf(4), law.pmf(full.observed))).sum()

    best = optimize.minimize(deviance, np.zeros(3), method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    shape, intercept, slope = parameters(fit)[["shape", "intercept", "z"]]
    assert fit.summary["loglik"] == pytest.approx(-best.fun, abs=1e-8)
    # A simplex finds a maximum to about the square root of rounding error.
    assert_allclose([np.log(shape), intercept, slope], best.x, atol=1e-5)

    row = hidden.argmax()
    risks = np.linspace(0, 12, 200_001)[1:]
    density = stats.gamma.pdf(risks, shape, scale=np.exp(intercept + slope * z[row]) / shape)
    density *= stats.poisson.cdf(most[row], risks * full.expected[row]) - stats.poisson.cdf(least[row] - 1, risks)
    density /= density.sum()
    mean, ends = density @ risks, np.interp([0.025, 0.975], density.cumsum(), risks)
    summed = [mean, np.sqrt(density @ (risks - mean) ** 2), *ends, density[risks > 1].sum()]
    # Two steps of the grid.
    assert_allclose(
        fit.areas.loc[row, ["estimate", "sd", "lower", "upper", "exceedance"]].tolist(), summed, atol=1.2e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["eb-gamma", "npml"])
def test_bounds_remove_the_bias_of_dropping_small_counts(method):
    rng, errors = np.random.default_rng(1), []
    for _ in range(8):
        expected, risk = rng.lognormal(2.3, 0.7, 800), rng.gamma(5, 0.2, 800)
        observed = rng.poisson(expected * risk).astype(float)
        hidden = observed < 10
        observed[hidden] = np.nan
        dropped = mapcore.Areas(ids=range(800), observed=observed, expected=expected)
        bounded = attrs.evolve(dropped, bounds=np.where(hidden[:, None], [0, 9], np.nan))
        errors.append(
            [mapcore.fit(method, areas).areas["estimate"].mean() - risk.mean() for areas in (bounded, dropped)]
        )
    with_bounds, without = np.mean(errors, axis=0)
    # The standard error of each mean is about 0.005.
    assert abs(with_bounds) < 0.02
    assert without > 0.15


def test_methods_without_a_likelihood_say_that_they_use_stand_ins(save, refused):
    areas = mapcore.read(save("observed,expected\n<5,3\n12,9\n30,14\n"))
    with pytest.warns(mapcore.MapcoreWarning, match="got stand-ins"):
        assert mapcore.fit("eb-global", areas).areas["note"][0] == "count suppressed"
    with refused("--estimation ml"):
        mapcore.fit("eb-gamma", areas, estimation="moments")


def test_an_infinite_coefficient_is_not_called_converged(chain):
    areas = chain([0, 0, 0, 9, 30, 4], expected=[5] * 6, covariates={"z": [1, 1, 1, 0, 0, 0]})
    fit = mapcore.fit("eb-gamma", areas)
    assert not fit.summary["converged"]
    assert "may be infinite" in fit.summary["notes"][0]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["eb-gamma", "eb-lognormal", "eb-car"])
def test_a_covariates_unit_and_name_do_not_matter(method):
    sids = mapcore.read("example:sids", covariate="NWSHARE74")
    moved = attrs.evolve(sids, covariates={"intercept": 1e9 + 1e6 * sids.covariates["NWSHARE74"]})
    first, second = mapcore.fit(method, sids), mapcore.fit(method, moved)
    assert_allclose(second.areas["estimate"], first.areas["estimate"], rtol=1e-7)
    assert parameters(second)["covariate:intercept"] * 1e6 == pytest.approx(parameters(first)["NWSHARE74"], rel=1e-6)


def test_car_gives_the_printed_column_at_the_papers_own_point():
    lip = mapcore.read("example:lip")
    data = Observations.of(lip)
    prior = (np.eye(56) - 0.17465 * lip.neighbors.toarray()) / 0.1769
    log_risk = np.linalg.solve(
        prior + np.diag(data.precision), prior.sum(axis=1) * 0.7452 + data.precision * data.value
    )
    assert_allclose(100 * np.exp(log_risk), printed("car"), atol=0.15)
    model, best = Autoregression(data, lip.neighbors), parameters(mapcore.fit("eb-car", lip))
    assert model.fit(best["sigma2"], best["rho"]).loglik > model.fit(0.1769, 0.17465).loglik


@pytest.mark.parametrize("form", ["conditional", "simultaneous", "normal"])
def test_car_matches_dense_algebra_with_areas_that_lack_data(form, random_map):
    full = random_map(220, 7, typical=20)
    seen = np.arange(220) % 9 > 0
    fit = mapcore.fit(
        "eb-car", attrs.evolve(full, observed=np.where(seen, full.observed, np.nan)), form=form, uncertainty="plug-in"
    )
    observed, expected = full.observed[seen], full.expected[seen]
    weight, value = observed + 0.5, np.log((observed + 0.5) / expected) - 0.5 / (observed + 0.5)
    if form == "normal":
        weight, value = expected * expected.sum() / observed.sum(), observed / expected

    def dense(mean, sigma2, rho):
        inverse = np.linalg.inv(np.eye(220) - rho * full.neighbors.toarray())
        prior = sigma2 * (inverse @ inverse.T if form == "simultaneous" else inverse)
        marginal = prior[np.ix_(seen, seen)] + np.diag(1 / weight)
        gain = np.linalg.solve(marginal, prior[seen]).T
        loglik = stats.multivariate_normal.logpdf(value - mean, cov=marginal)
        return loglik, mean + gain @ (value - mean), np.sqrt(np.diag(prior - gain @ prior[seen]))

    best = parameters(fit)[["intercept", "sigma2", "rho"]].to_numpy()
    top, centre, sd = dense(*best)
    assert_allclose(fit.areas["estimate"], centre if form == "normal" else np.exp(centre))
    assert_allclose(fit.areas["exceedance"], stats.norm.cdf((centre - (form == "normal")) / sd))
    assert all(dense(*(best + step))[0] < top for step in 1e-5 * np.vstack([np.eye(3), -np.eye(3)]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("eb-global", {}),
        ("eb-global", {"family": "binomial"}),
        ("eb-local", {}),
        ("eb-gamma", {"estimation": "moments"}),
        ("eb-lognormal", {}),
        ("eb-car", {"form": "simultaneous"}),
        ("eb-car", {"form": "normal"}),
    ],
)
def test_the_bootstrap_keeps_the_estimates_and_adds_uncertainty(method, options, random_map):
    base = random_map(16, 5, typical=15)
    areas = attrs.evolve(base, expected=None, population=np.round(100 * base.expected))
    naive, fit = (
        mapcore.fit(method, areas, bootstrap=count, uncertainty="plug-in", **options).areas for count in (0, 25)
    )
    assert fit["estimate"].equals(naive["estimate"])
    assert ((fit["lower"] < fit["estimate"]) & (fit["estimate"] < fit["upper"])).all()
    assert (fit["sd"] != naive["sd"]).all()
    assert 0.8 < (fit["sd"] / naive["sd"]).mean() < 1.6


@pytest.mark.slow
def test_the_bootstrap_runs_with_suppressed_counts_and_with_joint_ages(save, random_map):
    full = random_map(25, 1)
    hidden = attrs.evolve(
        full,
        observed=np.where(full.observed < 4, np.nan, full.observed),
        bounds=np.where(full.observed[:, None] < 4, [0, 3], np.nan),
    )
    rows = "".join(
        f"{i},{age},{(3 + k) * (1 + i % 4)},{900 - 40 * i * k}\n" for i in range(9) for k, age in enumerate("xy")
    )
    long = mapcore.read(save("id,s,observed,population\n" + rows), stratum="s")
    for areas, options in ((hidden, {}), (long, {"joint_age": True})):
        naive, fit = (
            mapcore.fit("eb-gamma", areas, bootstrap=count, uncertainty="plug-in", **options) for count in (0, 20)
        )
        assert fit.summary["replicates"] == 20
        assert 0.8 < (fit.areas["sd"] / naive.areas["sd"]).mean() < 1.6


def test_car_without_spatial_pattern_is_the_lognormal_model(chain):
    areas = chain([40, 8, 45, 10, 38, 7, 50, 12], expected=[25] * 8)
    fit = mapcore.fit("eb-car", areas)
    assert (parameters(fit)["rho"], "boundary" in fit.summary["notes"][0]) == (0, True)
    assert_allclose(fit.areas["estimate"], mapcore.fit("eb-lognormal", areas).areas["estimate"], rtol=1e-6)


def test_the_lognormal_approximation_warns_on_sparse_counts(random_map):
    with pytest.warns(mapcore.MapcoreWarning, match="biases the estimates upward"):
        mapcore.fit("eb-lognormal", random_map(100, 0, typical=0.8))
