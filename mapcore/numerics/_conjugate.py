"""Counts under a gamma or beta prior whose mean and spread are both unknown.

The spread is the risks' coefficient of variation, or for proportions about the standard deviation of their log odds.
The level is the log, or log odds, of the prior's mean. Its own prior is normal, about the pooled rate.
"""

import functools
from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from mapcore._base.arrays import Array
from mapcore.numerics._spreads import over_spreads

# Beyond this many areas the level is as good as normal, and a mixture in every area would take too long.
LARGE_MAP = 2000

_LEVEL_SD = 10
_NODES = 5
_MAX_STEPS = 100
# In standard errors. The step that is this small is still taken.
_LAST_STEP = 0.1
# From here on, Stirling's series keeps more digits of a difference of log gammas than subtraction does.
_STIRLING = 100


class Conjugate(ABC):
    """An area without data has no cases in no exposure."""

    def __init__(self, observed: Array, exposure: Array, known_mean: float | None) -> None:
        self.observed, self.exposure, self._is_known = observed, exposure, known_mean is not None
        self.centre = observed.sum() / exposure.sum() if known_mean is None else known_mean
        self._cases = _Rising(observed)

    def average(self) -> tuple[Array, Array, Array]:
        """The weight of each spread, and in a row for each, the risks' posterior means and variances.

        A large map gets one row, with the moments of the whole mixture.
        """
        levels: dict[float, tuple[Array, Array]] = {}
        mode = 0.0

        def evidence(spread: float) -> float:
            nonlocal mode
            if self._is_known:
                levels[spread] = np.ones(1), np.zeros(1)
                return self._loglik(spread, 0)
            mode, sd, top = self._peak(spread, mode)
            weights, nodes = self._quadrature(spread, mode, sd, top)
            levels[spread] = special.softmax(weights), nodes
            return float(special.logsumexp(weights))

        fitted = self._unit_variance() * self.exposure
        excess = ((self.observed - self.centre * self.exposure) ** 2 - fitted).sum() / (fitted @ fitted)
        spreads, log_weights = over_spreads(evidence, fitted, float(np.sqrt(np.clip(excess, 0, 9))))
        weights = special.softmax(log_weights)
        means, variances = np.stack([self._moments(spread, *levels[spread]) for spread in spreads], axis=1)
        if len(fitted) <= LARGE_MAP:
            return weights, means, variances
        mean = weights @ means
        return np.ones(1), mean[None], (weights @ (variances + (means - mean) ** 2))[None]

    def _peak(self, spread: float, level: float) -> tuple[float, float, float]:
        """The level's mode, standard error and log posterior, by Newton's method."""
        for _ in range(_MAX_STEPS):
            start, (score, information) = level, self._slopes(spread, level)
            score, information = score - level / _LEVEL_SD**2, information + _LEVEL_SD**-2
            level += float(np.clip(score / information, -1, 1))
            if score**2 < _LAST_STEP**2 * information:
                break
        return level, information**-0.5, self._log_posterior(spread, start) + score**2 / information / 2

    def _quadrature(self, spread: float, mode: float, sd: float, top: float) -> tuple[Array, Array]:
        """Log weights and levels, by the Gauss-Hermite rule about the mode."""
        if len(self.observed) > LARGE_MAP:
            return np.full(2, top + np.log(sd / 2)), mode + np.array([-sd, sd])
        points, weights = _normal_nodes()
        levels = mode + sd * points
        heights = np.array([self._log_posterior(spread, level) for level in levels])
        return heights + points**2 / 2 + np.log(sd * weights), levels

    def _log_posterior(self, spread: float, level: float) -> float:
        return self._loglik(spread, level) - (level / _LEVEL_SD) ** 2 / 2

    def _moments(self, spread: float, weights: Array, levels: Array) -> tuple[Array, Array]:
        means, variances = np.stack([self._given(spread, level) for level in levels], axis=1)
        mean = weights @ means
        return mean, weights @ (variances + (means - mean) ** 2)

    @abstractmethod
    def _unit_variance(self) -> float:
        """Of a count in one unit of exposure, at the centre."""

    @abstractmethod
    def _loglik(self, spread: float, level: float) -> float:
        """Up to a constant. Levels are measured from the centre."""

    @abstractmethod
    def _slopes(self, spread: float, level: float) -> tuple[float, float]:
        """The score for the level, and an information that is positive everywhere, and exact where the score is 0."""

    @abstractmethod
    def _given(self, spread: float, level: float) -> tuple[Array, Array]:
        """The risks' posterior means and variances under one prior."""


class PoissonGamma(Conjugate):
    def _unit_variance(self) -> float:
        return self.centre

    def _prior(self, spread: float, level: float) -> tuple[float, float]:
        """The shape and the rate."""
        return spread**-2, spread**-2 / (self.centre * np.exp(level))

    def _loglik(self, spread: float, level: float) -> float:
        shape, rate = self._prior(spread, level)
        logs = np.log1p(self.exposure / rate)
        return self._cases.log(shape) - self._cases.total * np.log(rate) - self.observed @ logs - shape * logs.sum()

    def _slopes(self, spread: float, level: float) -> tuple[float, float]:
        shape, rate = self._prior(spread, level)
        own = self.exposure / (self.exposure + rate)
        pull = (self.observed + shape) * own
        return float(self._cases.total - pull.sum()), float(pull @ (1 - own))

    def _given(self, spread: float, level: float) -> tuple[Array, Array]:
        shape, rate = self._prior(spread, level)
        total = self.exposure + rate
        mean = (self.observed + shape) / total
        return mean, mean / total


class BetaBinomial(Conjugate):
    def __init__(self, observed: Array, exposure: Array, known_mean: float | None) -> None:
        super().__init__(observed, exposure, known_mean)
        self._others, self._people = _Rising(exposure - observed), _Rising(exposure)

    def _unit_variance(self) -> float:
        return self.centre * (1 - self.centre)

    def _prior(self, spread: float, level: float) -> tuple[float, float]:
        """The imagined cases and others."""
        size, log_odds = 1 / (spread**2 * self._unit_variance()), special.logit(self.centre) + level
        return size * special.expit(log_odds), size * special.expit(-log_odds)

    def _loglik(self, spread: float, level: float) -> float:
        cases, others = self._prior(spread, level)
        return self._cases.log(cases) + self._others.log(others) - self._people.log(cases + others)

    def _slopes(self, spread: float, level: float) -> tuple[float, float]:
        cases, others = self._prior(spread, level)
        (up, up_bend), (down, down_bend) = self._cases.slopes(cases), self._others.slopes(others)
        chain = cases * others / (cases + others)
        return chain * (up - down), -(chain**2) * (up_bend + down_bend)

    def _given(self, spread: float, level: float) -> tuple[Array, Array]:
        cases, others = self._prior(spread, level)
        total = self.exposure + (cases + others)
        mean = (self.observed + cases) / total
        return mean, mean * (1 - mean) / (total + 1)


class _Rising:
    """The sum of log gamma(x + count) - log gamma(x) over the counts, of which few are distinct."""

    def __init__(self, counts: Array) -> None:
        self._counts, self._times = np.unique(counts, return_counts=True)
        self.total = float(counts.sum())

    def log(self, x: float) -> float:
        k, end = self._counts, x + self._counts
        if x < _STIRLING:
            return float(self._times @ (special.gammaln(end) - special.gammaln(x)))
        return float(self._times @ ((end - 0.5) * np.log1p(k / x) - k - k / (12 * x * end)) + self.total * np.log(x))

    def slopes(self, x: float) -> tuple[float, float]:
        """The first and second derivatives."""
        k, end = self._counts, x + self._counts
        if x < _STIRLING:
            first, second = special.digamma(end) - special.digamma(x), special.zeta(2, end) - special.zeta(2, x)
        else:
            gap = k / (x * end)
            first, second = np.log1p(k / x) + gap / 2, -gap * (1 + (1 / x + 1 / end) / 2)
        return float(self._times @ first), float(self._times @ second)


@functools.cache
def _normal_nodes() -> tuple[Array, Array]:
    points, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    return points, weights / weights.sum()
