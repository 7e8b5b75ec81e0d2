"""Posteriors that are mixtures of gamma distributions, with different parts for each area."""

import functools

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array
from mapcore.posterior import Posterior

_MAX_STEPS = 100
# In standard deviations. The step that is this small is still taken, which leaves an error of about its square.
_LAST_STEP = 1e-3
_KNOTS = 41
_TINY = 1e-300


@attrs.frozen(kw_only=True, eq=False, slots=False)
class GammaMixture(Posterior):
    """Each entry is one part of the posterior of its `area`. Every area has parts, whose weights add up to 1."""

    area: Array
    weight: Array
    shape: Array
    rate: Array

    @functools.cached_property
    def _moments(self) -> tuple[Array, Array]:
        means = self.shape / self.rate
        mean = np.bincount(self.area, self.weight * means)
        return mean, np.sqrt(np.bincount(self.area, self.weight * (means / self.rate + (means - mean[self.area]) ** 2)))

    def mean(self) -> Array:
        return self._moments[0]

    def sd(self) -> Array:
        return self._moments[1]

    def exceedance(self, threshold: Array | float) -> Array:
        scaled = self.rate * np.maximum(np.broadcast_to(threshold, self.mean().shape), 0)[self.area]
        return np.clip(1 - np.bincount(self.area, self.weight * special.gammainc(self.shape, scaled)), 0, 1)

    def quantile(self, probability: float) -> Array:
        """By Newton's method on the probit against the log of the risk, with bisection as a guard."""
        mean, sd = self._moments
        target, spread = special.ndtri(probability), np.minimum(sd / mean, 1)
        # Cantelli's inequality brackets the quantile of any distribution.
        odds = np.sqrt(probability / (1 - probability))
        low, high = np.log(np.maximum(mean - sd / odds, 1e-100 * mean)), np.log(mean + sd * odds)
        # Wilson and Hilferty's quantile of a single gamma.
        guess = mean * np.maximum(1 - spread**2 / 9 + target * spread / 3, 0.1) ** 3
        position, parts = np.clip(np.log(guess), low, high), np.arange(len(self.area))
        log_gamma, unsettled = special.gammaln(self.shape), np.ones(len(mean), bool)
        for _ in range(_MAX_STEPS):
            area, weight, shape = self.area[parts], self.weight[parts], self.shape[parts]
            scaled = np.maximum(self.rate[parts] * np.exp(position[area]), _TINY)
            heights = np.exp(shape * np.log(scaled) - scaled - log_gamma[parts])
            rows = np.flatnonzero(unsettled)
            below = np.bincount(area, weight * special.gammainc(shape, scaled), len(mean))[rows]
            density = np.bincount(area, weight * heights, len(mean))[rows]
            probit, here = special.ndtri(np.clip(below, 1e-15, 1 - 1e-15)), position[rows]
            low[rows] = np.where(probit < target, here, low[rows])
            high[rows] = np.where(probit < target, high[rows], here)
            step = (target - probit) * np.exp(-(probit**2) / 2) / np.sqrt(2 * np.pi) / np.maximum(density, _TINY)
            settled = (np.abs(step) < _LAST_STEP * spread[rows]) & (np.abs(target - probit) < 10 * _LAST_STEP)
            inside = (here + step > low[rows]) & (here + step < high[rows])
            position[rows] = np.where(inside | settled, here + step, (low[rows] + high[rows]) / 2)
            unsettled[rows] = ~settled & (high[rows] - low[rows] > 1e-9 * spread[rows])
            if not len(parts := parts[unsettled[area]]):
                break
        return np.exp(position)

    def spread_values(self, count: int) -> Array:
        """Interpolated between a few quantiles, since solving for each would take long."""
        probits = special.ndtri((np.arange(count) + 0.5) / count)
        knots = np.linspace(probits[0] - 1e-9, probits[-1] + 1e-9, _KNOTS)
        values = np.array([self.quantile(probability) for probability in special.ndtr(knots)])
        share, knot = np.modf(np.interp(probits, knots, np.arange(_KNOTS)))
        return values[knot.astype(int)] + share[:, None] * np.diff(values, axis=0)[knot.astype(int)]
