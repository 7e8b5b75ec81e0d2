"""A mixture of Poisson regressions: the model behind `transitional`, `tnpmpl` and the options of `npml`.

In component k, log(risk / unit) = intercept_k + slope_k * predictor + covariates @ shared. Without a predictor
a point is just an intercept. `unit` is the pooled rate, so that no search depends on the unit of exposure.
"""

from typing import Self

import attrs
import numpy as np
from scipy import special

from mapcore import Areas, InputError
from mapcore.numerics import Array, Counts

# The intercept that stands for a risk of 0.
NO_RISK = -60.0
_LOG_LIMIT = 200.0


@attrs.frozen(kw_only=True, eq=False)
class Mixture:
    """`points` has a row for each component. `converged` is the verdict of the search that found it."""

    points: Array
    masses: Array
    shared: Array
    loglik: float = -np.inf
    converged: bool = False

    def __len__(self) -> int:
        return len(self.masses)

    @property
    def riskless(self) -> Array:
        """Which components have a risk of 0. A steep line can have as low an intercept and still serve areas."""
        return np.abs(self.points - [NO_RISK, 0][: self.points.shape[1]]).max(axis=1) < 1e-3

    def take(self, components: Array) -> Self:
        masses = self.masses[components]
        return attrs.evolve(self, points=self.points[components], masses=masses / masses.sum())


@attrs.frozen(kw_only=True, eq=False)
class State:
    """The E step. `weights` and `fitted` have a row for each component, and a column for each possible count."""

    weights: Array
    fitted: Array
    log_mixture: Array


def known_counts(areas: Areas, rows: Array) -> Counts:
    """The counts of these rows, which all have data."""
    counts = Counts.from_areas(areas if np.array_equal(rows, np.arange(len(areas))) else areas.take(rows))
    if counts.pooled_rate() == 0:
        raise InputError("There are no known cases in any area, so there is no prior to estimate. Use crude.")
    return counts


class Regressions:
    """The likelihood. `predictor` and `covariates` cover all the areas, with data or not."""

    def __init__(
        self, areas: Areas, predictor: Array | None = None, covariates: Array | None = None, max_slope: float = np.inf
    ) -> None:
        # In order of id, so that the order of the rows cannot steer a search.
        rows = np.flatnonzero(areas.has_data)
        self.rows = rows[np.argsort(areas.ids[rows])]
        self.counts = counts = known_counts(areas, self.rows)
        self.unit, self.size, self.max_slope = counts.pooled_rate(), len(rows), max_slope
        ones = np.ones(len(areas))
        self._varying = np.array([ones] if predictor is None else [ones, predictor])
        self._common = np.empty((0, len(areas))) if covariates is None else covariates.T
        self.varying, self.common = (
            np.ascontiguousarray(terms[:, self.rows[counts.area]]) for terms in (self._varying, self._common)
        )
        # Fitted counts are measured against the count itself, which keeps the digits of large counts.
        self.base = np.where(counts.count > 0, counts.count, 1)
        self._offset = np.log(counts.exposure * self.unit / self.base)
        at_base = special.xlogy(counts.count, self.base) - self.base - special.gammaln(counts.count + 1)
        self.constant = counts.log_weight + at_base

    @property
    def has_slopes(self) -> bool:
        return len(self.varying) == 2

    def offset(self, shared: Array) -> Array:
        """log(fitted / base) at the point 0."""
        return self._offset + shared @ self.common

    def log_ratios(self, shared: Array) -> Array:
        """The level at which each count is fitted best, with half a case in place of none."""
        return np.where(self.counts.count > 0, 0, np.log(0.5)) - self.offset(shared)

    def log_terms(self, points: Array, shared: Array) -> tuple[Array, Array]:
        """The log probability and the mean of each possible count, with a row for each point."""
        excess = np.minimum(points @ self.varying + self.offset(shared), _LOG_LIMIT)
        surplus = self.base * np.expm1(excess)
        return self.counts.count * excess - surplus + self.constant, surplus + self.base

    def by_area(self, rows: Array) -> Array:
        return self.counts.total(rows.T).T

    def state(self, mixture: Mixture) -> State:
        log_terms, fitted = self.log_terms(mixture.points, mixture.shared)
        log_terms += np.log(mixture.masses)[:, None]
        top = log_terms.max(axis=0)
        log_terms -= top
        # The floor avoids subnormal numbers, which are slow. Below it the fitted count may be vast, so 0 must be 0.
        terms = np.exp(np.maximum(log_terms, -_LOG_LIMIT)) * (log_terms > -_LOG_LIMIT)
        sums = terms.sum(axis=0)
        log_mixture, chances = self.counts.marginal(top + np.log(sums) - self.counts.log_weight)
        return State(weights=terms * (chances / sums), fitted=fitted, log_mixture=log_mixture)

    def relative(self, points: Array, shared: Array, log_mixture: Array) -> Array:
        """Each area's likelihood at each point, over its likelihood under the mixture."""
        exponent = self.log_terms(points, shared)[0] - log_mixture[self.counts.area]
        return self.by_area(np.exp(np.clip(exponent, -_LOG_LIMIT, _LOG_LIMIT)))

    def risks(self, mixture: Mixture) -> Array:
        """A row for each area, with data or not, and a column for each component."""
        log_risks = mixture.points @ self._varying + mixture.shared @ self._common
        return (self.unit * np.exp(np.minimum(log_risks, _LOG_LIMIT)) * ~mixture.riskless[:, None]).T

    def design(self) -> Array:
        """The terms of a single regression, with a row for each area."""
        return np.vstack([self._varying, self._common]).T

    def bic(self, mixture: Mixture) -> float:
        parameters = mixture.points.size + len(mixture) - 1 + len(mixture.shared)
        return float(parameters * np.log(self.size) - 2 * mixture.loglik)
