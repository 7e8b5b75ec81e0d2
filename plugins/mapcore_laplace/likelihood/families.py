"""The likelihood of the linear predictors, in which a suppressed count gives the probability of its range."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np
from scipy import special

from mapcore import Areas, InputError
from mapcore.numerics import Array, Counts
from mapcore_laplace.likelihood.links import LOG, LOGIT, Link

_MOST_TERMS = 2_000_000
# No fitted predictor comes near this. It keeps a wild trial step, or a far tail, finite.
_MOST_PREDICTOR = 200.0


class Likelihood(ABC):
    """Predictors are measured from `offset`, that of the overall rate, so the unit of exposure drops out.

    With no known case the flat prior of the intercept has no posterior. Then half a case is spread over the map,
    which for a common rate is Jeffreys's prior. `one_sided` says so.
    """

    link: Link

    def __init__(self, areas: Areas) -> None:
        counts, self._exposure = Counts.from_areas(areas), areas.exposure
        extra, self.has_data = self._extra_cases(areas), areas.has_data
        self.one_sided, added = bool(extra), areas.exposure * (extra / areas.exposure.sum())
        widths = np.diff(counts.starts, append=len(counts.count))
        self._typical = self._within_reach(counts.total(counts.count) / widths, widths > 1) + added
        self.offset = float(self.link.predictor(self._typical.sum() / areas.exposure.sum()))
        self._expected = areas.exposure * np.exp(self.offset)

        constants = self._constants_of(counts.count, counts.exposure) + counts.count * self.offset + counts.log_weight
        possible = counts.count + added[counts.area]
        self._count, self._constant = possible[counts.starts], constants[counts.starts]
        self._hidden, rows = np.flatnonzero(widths > 1), (widths > 1)[counts.area]
        self._possible, self._constants = possible[rows], constants[rows]
        self._widths = widths[self._hidden]
        self._starts = np.cumsum(self._widths) - self._widths

    def _extra_cases(self, areas: Areas) -> float:
        return 0.5 * (not areas.least_counts.any())

    def _within_reach(self, typical: Array, hidden: Array) -> Array:
        return typical

    def total_cases(self) -> float:
        """Infinite unless the counts are Poisson and all known."""
        return float(self._count.sum()) if self.link is LOG and not len(self._hidden) else np.inf

    @abstractmethod
    def _constants_of(self, count: Array, exposure: Array) -> Array: ...

    @abstractmethod
    def _normaliser(self, predictor: Array) -> Array:
        """The log-likelihood is count * predictor - this, but for a constant."""

    @abstractmethod
    def _mean_and_variance(self, predictor: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def _third_cumulant(self, predictor: Array) -> Array: ...

    @abstractmethod
    def start(self) -> Array:
        """Predictors near the raw ones, from which Newton's method cannot overshoot far."""

    def _over_ranges(self, predictor: Array) -> tuple[Array, Array]:
        """For suppressed cells, the log of the sum over the possible counts, and each count's share of that sum."""
        terms = self._possible * np.repeat(predictor[..., self._hidden], self._widths, axis=-1) + self._constants
        top = np.maximum.reduceat(terms, self._starts, axis=-1)
        terms = np.exp(terms - np.repeat(top, self._widths, axis=-1))
        sums = np.add.reduceat(terms, self._starts, axis=-1)
        return top + np.log(sums), terms / np.repeat(sums, self._widths, axis=-1)

    def log(self, predictor: Array) -> Array:
        """Each cell's log-likelihood, for one set of predictors or for each row of several."""
        if predictor.ndim == 2 and len(predictor) * len(self._possible) > _MOST_TERMS:
            return np.array([self.log(row) for row in predictor])
        values = self._count * predictor
        values += self._constant
        if len(self._hidden):
            values[..., self._hidden] = self._over_ranges(predictor)[0]
        values -= self._normaliser(predictor)
        return values

    def _hidden_cumulants(self, predictor: Array) -> tuple[Array, Array, Array]:
        shares = self._over_ranges(predictor)[1]
        mean = np.add.reduceat(shares * self._possible, self._starts, axis=-1)
        gaps = self._possible - np.repeat(mean, self._widths, axis=-1)
        squares = shares * gaps**2
        return (
            mean,
            np.add.reduceat(squares, self._starts, axis=-1),
            np.add.reduceat(squares * gaps, self._starts, axis=-1),
        )

    def gradient_and_curvature(self, predictor: Array) -> tuple[Array, Array]:
        """The first derivative, and minus the second. Each is a cumulant of the count against that of its fit."""
        fitted, curvature = self._mean_and_variance(predictor)
        gradient = self._count - fitted
        if len(self._hidden):
            mean, variance, _ = self._hidden_cumulants(predictor)
            gradient[..., self._hidden] = mean - fitted[..., self._hidden]
            curvature[..., self._hidden] = np.maximum(curvature[..., self._hidden] - variance, 0)
        return gradient, curvature

    def third(self, predictor: Array) -> Array:
        third = -self._third_cumulant(predictor)
        if len(self._hidden):
            third[..., self._hidden] += self._hidden_cumulants(predictor)[2]
        return third

    def criteria(self, blocks: Iterable[tuple[Array, Array]], mean_predictor: Array) -> dict[str, float]:
        """DIC and WAIC. Each block has rows of predictors and their posterior weights, which over all blocks sum to 1.

        `loglik`, and so DIC, are taken at the posterior means of the predictors.
        """
        if self.one_sided:
            return {}
        at_mean = self.log(mean_predictor)
        mean, square, log_density = 0.0, 0.0, -np.inf
        for predictors, weights in blocks:
            gaps = self.log(predictors) - at_mean
            mean, square = mean + weights @ gaps, square + weights @ gaps**2
            top = gaps.max(axis=0)
            log_density = np.logaddexp(log_density, top + np.log(weights @ np.exp(gaps - top)))
        loglik, p_dic, p_waic = at_mean.sum(), -2 * np.sum(mean), np.sum(square - mean**2)
        waic = 2 * (p_waic - loglik - np.sum(log_density))
        return {"loglik": loglik, "dic": 2 * (p_dic - loglik), "p_dic": p_dic, "waic": waic, "p_waic": p_waic}


class Poisson(Likelihood):
    link = LOG

    def _constants_of(self, count: Array, exposure: Array) -> Array:
        return special.xlogy(count, exposure) - special.gammaln(count + 1)

    def _normaliser(self, predictor: Array) -> Array:
        fitted = np.minimum(predictor, _MOST_PREDICTOR)
        return np.multiply(np.exp(fitted, out=fitted), self._expected, out=fitted)

    _third_cumulant = _normaliser

    def _mean_and_variance(self, predictor: Array) -> tuple[Array, Array]:
        return (fitted := self._normaliser(predictor)), fitted

    def start(self) -> Array:
        raw = np.log((self._typical + 0.5) / np.where(self._expected > 0, self._expected, np.inf) + 1e-300)
        return np.where(self._expected > 0, np.where(self._typical >= 0.5, raw, np.minimum(raw, 0)), 0)

    def cliff(self) -> Array:
        """The predictor above which a cell's count would be higher, but for a chance of 1 in 1,000."""
        most = self._count.copy()
        most[self._hidden] += self._widths - 1
        with np.errstate(divide="ignore"):
            return np.log(special.gammainccinv(most + 1, 0.001)) - np.log(self._expected)


class Binomial(Likelihood):
    """The exposure is the number of trials. If all of them are cases, half a case is taken away."""

    link = LOGIT

    def __init__(self, areas: Areas) -> None:
        if areas.population is None:
            raise InputError(
                "--family binomial needs each area's number of trials as its --population, with no expected counts "
                "and no strata. --sum-over pools strata."
            )
        if (over := areas.ids[areas.least_counts > areas.population]).size:
            raise InputError(
                f"{over[0]} has more cases than people, so the counts are not binomial. "
                "Check the columns, or use --family poisson."
            )
        super().__init__(areas)

    def _extra_cases(self, areas: Areas) -> float:
        most = areas.observed if areas.bounds is None else np.fmax(areas.observed, areas.bounds[:, 1])
        return super()._extra_cases(areas) or -0.5 * bool((most >= areas.exposure).all())

    def _within_reach(self, typical: Array, hidden: Array) -> Array:
        return np.where(hidden, np.minimum(typical, self._exposure / 2), typical)

    def _constants_of(self, count: Array, exposure: Array) -> Array:
        ways = (
            special.gammaln(exposure + 1)
            - special.gammaln(count + 1)
            - special.gammaln(np.maximum(exposure - count, 0) + 1)
        )
        return np.where(count <= exposure, ways, -np.inf)

    def _normaliser(self, predictor: Array) -> Array:
        logit = predictor + self.offset
        return self._exposure * (np.maximum(logit, 0) + np.log1p(np.exp(-np.abs(logit))))

    def _mean_and_variance(self, predictor: Array) -> tuple[Array, Array]:
        mean = self._exposure * special.expit(predictor + self.offset)
        return mean, mean * special.expit(-predictor - self.offset)

    def _third_cumulant(self, predictor: Array) -> Array:
        return -self._mean_and_variance(predictor)[1] * np.tanh((predictor + self.offset) / 2)

    def start(self) -> Array:
        overall = special.expit(self.offset)
        return special.logit((self._typical + overall) / (self._exposure + 1)) - self.offset
