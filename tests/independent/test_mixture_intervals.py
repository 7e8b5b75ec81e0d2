"""The mixtures' intervals of risks and coefficients against their models, written out with scipy on a fine grid."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mapcore

SHIFTS = 1e-3 * np.array([-1, 0, 1])[:, None, None]


class Model:
    """Arrays have a row for each count that an area could have, and a column for each area."""

    def __init__(self, areas, design, expected):
        self.design, self.expected, self.has_data = design, expected * ~self.lacks_data(areas), ~self.lacks_data(areas)
        self.least = np.nan_to_num(areas.observed)
        self.most = self.least if areas.bounds is None else np.where(areas.suppressed, areas.bounds[:, 1], self.least)
        self.counts = self.least + np.arange((self.most - self.least).max() + 1)[:, None]

    @staticmethod
    def lacks_data(areas):
        return np.isnan(areas.observed) & ~areas.suppressed

    def chances(self, cv, risk):
        """Of each count, and 0 beyond the bounds."""
        return stats.nbinom.pmf(self.counts, cv**-2, 1 / (1 + cv**2 * risk * self.expected)) * (
            self.counts <= self.most
        )

    def laplace(self, cv, start):
        """The mode, covariance and log evidence of coefficients with normal priors of sd 5, by differences."""
        mode = start
        for _ in range(50):
            down, here, up = np.log(self.chances(cv, np.exp(self.design @ mode + SHIFTS)).sum(axis=1))
            information = self.design.T * ((2 * here - up - down) / 1e-6) @ self.design + np.eye(len(mode)) / 25
            step = np.linalg.solve(information, self.design.T @ (up - down) / 2e-3 - mode / 25)
            if np.abs(step).max() < 1e-5:
                break
            mode = mode + np.clip(step, -0.5, 0.5)
        return mode, np.linalg.inv(information), here.sum() - mode @ mode / 50 - np.linalg.slogdet(information)[1] / 2

    def part(self, cv, mode, covariance, place=0.0):
        """Each area's likelihood; and by count, its chance times the risk's moments of order 0 to 2."""
        risk, error = np.exp(self.design @ mode + place), np.diag(self.design @ covariance @ self.design.T)
        shrinkage = 1 / (1 + cv**2 * risk * self.expected)
        mean = shrinkage * risk * (1 + cv**2 * self.counts)
        square = mean**2 * (1 + 1 / (cv**-2 + self.counts) + shrinkage**2 * error)
        chances = self.chances(cv, risk)
        return chances.sum(axis=0), chances / chances.sum(axis=0) * [np.ones_like(mean), mean, square]

    def bumps(self, cv, mode):
        fitted = np.exp(self.design @ mode) * self.expected + 1
        low = min(np.log((self.most + 1) / fitted).min(), -2 * cv)
        high = max(np.log((self.least + 1) / fitted).max(), min(2 * cv, 1))
        edges = np.arange(-40, 40) / 2
        steps = edges[(cv * np.sinh(edges + 0.5) > low) & (cv * np.sinh(edges) < high)] + 0.25
        return cv * np.sinh(steps), np.minimum(cv * np.cosh(steps) / 2, max(cv, 1))

    def memberships(self, likelihoods):
        """Fifteen sweeps from a Dirichlet prior worth 10 areas for the centre and 1 for all bumps."""
        prior = np.append(10, np.full(len(likelihoods) - 1, 1 / (len(likelihoods) - 1)))[:, None]
        shares, others = np.zeros(likelihoods.shape), self.has_data[:, None] * (1 - np.eye(len(self.has_data)))
        for _ in range(16):
            shares = (prior + shares @ others) * likelihoods
            shares /= shares.sum(axis=0)
        return shares

    def regressions(self):
        """The values of cv, their weights under the prior 1 / (1 + cv)^2, and the modes and covariances."""
        cvs, fits = (np.arange(60) + 0.5) ** 2 / 1200, [(np.zeros(self.design.shape[1]),)]
        for cv in cvs:
            fits.append(self.laplace(cv, fits[-1][0]))
        modes, covariances, evidence = map(np.array, zip(*fits[1:], strict=True))
        return cvs, special.softmax(evidence + np.log(np.sqrt(cvs) / (1 + cvs) ** 2)), modes, covariances

    def within_bounds(self, cv, risk):
        """The mean and variance of each count, given what is known of it."""
        chances = self.chances(cv, risk) / self.chances(cv, risk).sum(axis=0)
        mean = (chances * self.counts).sum(axis=0)
        return mean, (chances * (self.counts - mean) ** 2).sum(axis=0)

    def posterior(self):
        """The weights and gammas of the narrow and wide halves of the centre, and the bumps below and above it."""
        cvs, weights, modes, covariances = self.regressions()
        central, moments = map(np.array, zip(*map(self.part, cvs, modes, covariances), strict=True))
        mode, covariance = weights @ modes, np.tensordot(weights, covariances, 1)
        places, widths = self.bumps(weights @ cvs, mode)
        bumps = [self.part(width, mode, covariance, place) for place, width in zip(places, widths, strict=True)]
        shares = self.memberships(np.array([1 / (weights @ (1 / central)), *(bump[0] for bump in bumps)]))
        narrow = np.clip(0.5 - (weights.cumsum() - weights), 0, weights)
        groups = [shares[0] * np.tensordot(half, moments, 1) for half in (narrow, weights - narrow)]
        of_bumps = np.array([share * bump[1] for share, bump in zip(shares[1:], bumps, strict=True)])
        groups += [of_bumps[places < 0].sum(axis=0), of_bumps[places > 0].sum(axis=0)]
        weight, first, second = np.concatenate(groups, axis=1)
        mean, square = (np.where(weight > 0, sums / (weight + 1e-300), k) for k, sums in ((1, first), (2, second)))
        return weight, stats.gamma(mean**2 / (square - mean**2), scale=square / mean - mean)


def quantile(weight, law, probability):
    low, high = np.zeros(weight.shape[1]), np.full(weight.shape[1], 100.0)
    for _ in range(25):
        middle = (low + high) / 2
        short = (weight * law.cdf(middle)).sum(axis=0) < probability
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high


@pytest.fixture(scope="module")
def maps(random_map):
    lip, base = mapcore.read("example:lip"), random_map(30, 2)
    x = np.random.default_rng(0).normal(3, 2, 30)
    counts = np.round(base.observed * np.exp(0.15 * x - 0.3))
    hidden, missing = (counts < 5) & (np.arange(30) > 1), np.arange(30) < 2
    return {
        "lip": lip,
        "berlin": mapcore.read("example:berlin"),
        "gaps": attrs.evolve(base, observed=np.where(missing, np.nan, 2 * base.observed)),
        "outliers": attrs.evolve(base, observed=np.round(base.expected * np.append([5, 0.1], np.ones(28)))),
        "hidden": attrs.evolve(
            base,
            observed=np.where(hidden | missing, np.nan, counts),
            bounds=np.where(hidden[:, None], [0, 4], np.nan),
            covariates={"x": x},
        ),
    }


@pytest.mark.parametrize(
    ("method", "name"),
    [*(("npml", name) for name in ("lip", "berlin", "gaps", "outliers", "hidden")), ("tnpmpl", "lip")],
)
def test_the_intervals_are_those_of_the_model(method, name, maps):
    areas, options = maps[name], {"components": 2, "starts": 0}
    known, has_data = ~np.isnan(areas.observed), ~Model.lacks_data(areas)
    # The overall rate only centres the intercept's wide prior, so the known counts will do.
    unit = areas.observed[known].sum() / areas.expected[known].sum()
    columns = [(x - x[has_data].mean()) / x[has_data].std() for x in areas.covariates.values()]
    if method == "tnpmpl":
        cases, expected = areas.neighbors @ areas.observed, areas.neighbors @ areas.expected * unit
        columns.append(np.log((cases + 0.5 * (cases == 0)) / (expected + 0.5 * (cases == 0))))
    weight, law = Model(areas, np.column_stack([np.ones(len(areas)), *columns]), areas.expected * unit).posterior()
    mean = (weight * law.mean()).sum(axis=0)
    sd = unit * np.sqrt((weight * (law.var() + law.mean() ** 2)).sum(axis=0) - mean**2)

    found = mapcore.fit(method, areas, threshold=unit, **options).areas
    lower = np.minimum(unit * quantile(weight, law, 0.025), found["estimate"])
    upper = np.maximum(unit * quantile(weight, law, 0.975), found["estimate"])
    # Ours has as few as five values of cv, 1.5 of its sds apart. That keeps moments well, but halves it roughly.
    assert_allclose(found["sd"], sd, rtol=0.02)
    assert_allclose((found[["lower", "upper"]].to_numpy().T - [lower, upper]) / sd, 0, atol=0.06)
    assert_allclose(found["exceedance"], (weight * law.sf(1)).sum(axis=0), atol=0.01)


def least_squares(design, weights):
    return np.linalg.solve(design.T * weights @ design, design.T * weights)


def smooth_variance(response, links, design, residuals, weights):
    """What a simultaneous autoregression adds, if it is scaled to give the neighbours' residuals their agreement."""
    step = 0.95 * links / links.sum(axis=1, keepdims=True)
    root = sum(np.linalg.matrix_power(step, power) for power in range(41))
    whiten = np.sqrt(weights)[:, None] * (np.eye(len(links)) - design @ least_squares(design, weights))
    agreement = whiten.T @ links @ whiten
    return (
        max(residuals @ agreement @ residuals, 0) / np.trace(root.T @ agreement @ root) * np.sum((response @ root) ** 2)
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["transitional", "tnpmpl"])
@pytest.mark.parametrize(("pattern", "least"), [(0, 0), (0, 6), (0.7, 0), (0.7, 4)])
def test_a_coefficient_has_the_variance_of_the_linearised_fit(method, pattern, least, random_map):
    areas, rng = random_map(40, 3), np.random.default_rng(3)
    x, links = rng.normal(3, 2, 40), areas.neighbors.toarray()
    risks = rng.gamma(8, 1 / 8, 40) * np.exp(0.2 * (x - 3) + pattern * np.sin(areas.coordinates[:, 0] / 150))
    hidden = (counts := rng.poisson(areas.expected * risks)) < least
    bounds = np.where(hidden[:, None], [0, least - 1], np.nan) if least else None
    areas = attrs.evolve(areas, observed=np.where(hidden, np.nan, counts), bounds=bounds, covariates={"x": x})

    base = np.column_stack([np.ones(40), (x - x.mean()) / x.std()])
    poisson = Model(areas, base, areas.expected)
    # A cv of 1e-3 is as good as none.
    rates = np.exp(base @ poisson.laplace(1e-3, np.zeros(2))[0])
    expected = rates * areas.expected
    terms = np.column_stack([base, np.log(links @ poisson.within_bounds(1e-3, rates)[0] / (links @ expected))])
    model = Model(areas, terms, areas.expected)
    cvs, weights, modes, _ = model.regressions()
    centre, tau2 = weights @ modes, weights @ cvs**2
    fitted = np.exp(terms @ centre) * areas.expected
    cases, unknown = model.within_bounds(np.sqrt(tau2), np.exp(terms @ centre))
    known = 1 - unknown / (fitted + tau2 * fitted**2)
    precision = known / (1 / fitted + tau2)
    # The chain rule: a log ratio moves the response, and its neighbours' predictors net of the covariate's own fit.
    pooling = links * expected * known / (links @ expected)[:, None]
    echo = pooling @ (np.eye(40) - base @ least_squares(base, expected * known))
    direct = least_squares(terms, fitted * known if method == "transitional" else precision)[1]
    response = direct @ (np.eye(40) - centre[2] * echo)
    smooth = smooth_variance(response, links, base, np.log((cases + 0.5) / (expected + 0.5)), precision)

    options = {"components": 2, "starts": 0} if method == "tnpmpl" else {}
    found = mapcore.fit(method, areas, uncertainty="plug-in", **options).parameters.set_index("name").loc["x"]
    own = response**2 @ (1 / precision) + (found["estimate"] * x.std() - centre[1]) ** 2 * (method == "tnpmpl")
    # The coarse grid of cv, as above; and three standard errors of a variance from the 100 fields that ours draws.
    assert (found["sd"] * x.std()) ** 2 == pytest.approx(own + smooth, abs=0.02 * own + 0.43 * smooth)
