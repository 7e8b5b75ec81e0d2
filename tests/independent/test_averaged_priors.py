"""Empirical Bayes' default intervals of risks and coefficients, against importance sampling and dense quadrature."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special, stats

import mapcore

SUMMARY = ["sd", "lower", "upper"]
SPREADS = np.arange(0.025, 1.2, 0.05)
# One minus rho over its bound, in the conditional form.
GAPS = np.array([1, 0.6, 0.3, 0.1, 0.03, 0.005])


@pytest.fixture(scope="module")
def areas(random_map):
    base, x = random_map(20, 4, typical=25), np.random.default_rng(0).normal(3, 2, 20)
    return attrs.evolve(base, observed=np.round(base.observed * np.exp(0.1 * x)), covariates={"x": x})


def regression(areas):
    """The overall rate, the standardised design, and the map from its coefficients to those of x."""
    x = areas.covariates["x"]
    design = np.column_stack([np.ones(len(x)), (x - x.mean()) / x.std()])
    return areas.observed.sum() / areas.expected.sum(), design, np.array([[1, -x.mean() / x.std()], [0, 1 / x.std()]])


def precisions(areas, power):
    links = areas.neighbors.toarray()
    rhos = (1 - GAPS ** (1 / power)) / np.linalg.eigvalsh(links)[-1]
    return [np.linalg.matrix_power(np.eye(len(links)) - rho * links, power) for rho in rhos]


def summarised(values, log_weights):
    """A row for each column of values: its sd and its central 80%."""
    kept = log_weights > log_weights.max() - 12
    values, weights = values[kept], special.softmax(log_weights[kept])
    ends = np.quantile(values, [0.1, 0.9], axis=0, weights=weights, method="inverted_cdf")
    return np.column_stack([np.sqrt(weights @ (values - weights @ values) ** 2), *ends])


def assert_near(table, expected, sds):
    """An interval is stretched to hold its estimate."""
    sd, lower, upper = expected.T
    stretched = [sd, np.minimum(lower, table["estimate"]), np.maximum(upper, table["estimate"])]
    assert_allclose((table[SUMMARY].to_numpy(float).T - stretched) / sd, 0, atol=sds)


def coefficients(fit):
    return fit.parameters.set_index("name").loc[["intercept", "x"]]


@pytest.mark.slow
@pytest.mark.parametrize(("form", "power"), [(None, 0), ("conditional", 1), ("simultaneous", 2)])
def test_normal_log_risks(form, power, areas):
    (rate, design, back), size = regression(areas), len(areas)
    rng, expected, draws, log_weights = np.random.default_rng(0), rate * areas.expected, [], []
    # The unknowns are the random effects and then the coefficients.
    matrix = np.hstack([np.eye(size), design])
    for structure in precisions(areas, power) if power else [np.eye(size)]:
        for spread in SPREADS:
            prior, mode = linalg.block_diag(structure / spread**2, 1 / 100, 1 / 4), np.zeros(size + 2)
            for _ in range(12):
                fitted = expected * np.exp(matrix @ mode)
                information = prior + matrix.T * fitted @ matrix
                mode += np.linalg.solve(information, matrix.T @ (areas.observed - fitted) - prior @ mode)
            root, z = np.linalg.cholesky(information), rng.normal(size=(1000 if power else 6000, size + 2))
            drawn = mode + z @ np.linalg.inv(root)
            logs = drawn @ matrix.T
            density = logs @ areas.observed - np.exp(logs) @ expected + (z**2 - drawn @ prior * drawn).sum(axis=1) / 2
            log_weights.append(density + (np.linalg.slogdet(prior)[1] - spread**2) / 2 - np.log(np.diag(root)).sum())
            draws.append(np.hstack([rate * np.exp(logs), drawn[:, size:] @ back.T + [np.log(rate), 0]]))
    reference = summarised(np.vstack(draws), np.concatenate(log_weights))
    fit = mapcore.fit("eb-car", areas, form=form, level=0.8) if form else mapcore.fit("eb-lognormal", areas, level=0.8)
    # Four standard errors of a decile from 15,000 effective draws are 0.055 sd, and the approximation may add 0.025.
    assert_near(fit.areas, reference[:size], 0.08)
    assert_near(coefficients(fit), reference[size:], 0.08)


def test_coefficients_of_normal_risks(areas):
    rate, design, back = regression(areas)
    ratios, found = areas.observed / (rate * areas.expected), []
    for structure in precisions(areas, 1):
        for spread in SPREADS:
            inverse = np.linalg.inv(spread**2 * np.linalg.inv(structure) + np.diag(1 / (rate * areas.expected)))
            covariance = np.linalg.inv(design.T @ inverse @ design)
            mean = covariance @ design.T @ inverse @ ratios
            residual = ratios - design @ mean
            height = np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(covariance)[1] - residual @ inverse @ residual
            found.append((height - spread**2, rate * back @ mean, rate * np.sqrt(np.diag(back @ covariance @ back.T))))
    heights, means, sds = map(np.array, zip(*found, strict=True))
    scores = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)[:, None, None]
    reference = summarised((means + scores * sds).reshape(-1, 2), np.tile(heights / 2, 2000))
    # The model is exactly normal, so only the grids differ.
    assert_near(coefficients(mapcore.fit("eb-car", areas, form="normal", level=0.8)), reference, 0.02)


def test_coefficients_of_gamma_risks(areas):
    rate, design, back = regression(areas)
    # Points that no projection lines up, so that the quantiles do not come in steps.
    drawn = stats.qmc.Halton(2, scramble=False).random(6000) * 1.2 - [0.6, 0.4]
    cases, heights = rate * areas.expected * np.exp(drawn @ design.T), []
    for spread in SPREADS[1::2]:
        loglik = stats.nbinom.logpmf(areas.observed, spread**-2, 1 / (1 + spread**2 * cases)).sum(axis=1)
        heights.append(loglik - (spread**2 + drawn**2 @ [1 / 100, 1 / 4]) / 2)
    reference = summarised(drawn @ back.T + [np.log(rate), 0], special.logsumexp(heights, axis=0))
    # Ours are normal about their mode at each spread, which misses the mean by about cv / sqrt(20 areas) = 0.1 sd.
    assert_near(coefficients(mapcore.fit("eb-gamma", areas, level=0.8)), reference, 0.1)


@pytest.mark.parametrize("method", ["eb-gamma", "eb-lognormal"])
def test_a_large_map_knows_its_prior(method):
    rng = np.random.default_rng(0)
    expected = rng.choice([3.0, 12.0], 5100)
    observed = rng.poisson(expected * rng.lognormal(0.3, 0.4, 5100))
    kinds, first, repeats = np.unique([observed, expected], axis=1, return_index=True, return_counts=True)
    logs = np.arange(-3, 3, 0.005)
    likelihood = stats.poisson.pmf(kinds[0, :, None], kinds[1, :, None] * np.exp(logs))

    def prior(point):
        gap = logs - point[0]
        return special.softmax((gap - np.exp(gap) if method == "eb-gamma" else -(gap**2) / 2) / point[1] ** 2)

    best = optimize.minimize(
        lambda point: -repeats @ np.log(likelihood @ prior(point)), [0.3, 0.4], method="Nelder-Mead"
    )
    reference = np.vstack(
        [summarised(np.exp(logs)[:, None], np.log(row * prior(best.x) + 1e-300)) for row in likelihood]
    )
    fit = mapcore.fit(method, mapcore.Areas(ids=range(5100), observed=observed, expected=expected), level=0.8)
    # Half a step of the grid is up to 0.02 sd, and the spread is known to about 2%.
    assert_near(fit.areas.iloc[first], reference, 0.05)


@pytest.mark.parametrize("level", [0.4, 2.5])
def test_car_finds_no_variation_where_dense_algebra_finds_none(level, random_map):
    base = random_map(20, 4, typical=25)
    areas = attrs.evolve(base, observed=np.round(level * base.expected))
    weights = areas.observed + 0.5
    logs = np.log(weights / areas.expected) - 0.5 / weights
    centre = np.average(logs, weights=weights)
    # Any prior covariance C has the score (u'Cu - trace(WC)) / 2 at 0, for u = W (logs - centre).
    score = weights * (logs - centre)
    assert all(score @ c @ score < weights @ np.diag(c) for c in map(np.linalg.inv, precisions(areas, 1)))
    found = mapcore.fit("eb-car", areas, uncertainty="plug-in").parameters.set_index("name")["estimate"]
    assert_allclose(found[["rho", "sigma2", "intercept"]], [np.nan, 0, centre], rtol=1e-10)
