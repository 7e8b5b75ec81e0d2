"""Posteriors made of gammas and of their powers."""

import functools
from typing import Self

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array
from mapcore.posterior import Gamma, Posterior

# The largest shape is as good as log-normal, and the least is more skewed than a Poisson count can make a log risk.
_LOG_SHAPE_RANGE = np.log([0.25, 1e4])


@attrs.frozen(kw_only=True, eq=False)
class LogGamma(Posterior):
    """Log risks that are `location` + `power` * log(G), for a gamma G with this `shape` and rate 1.

    The family runs from the log-normal to the gamma, as a posterior does from no data to plenty.
    """

    location: Array
    power: Array
    shape: Array

    @classmethod
    def from_log_moments(cls, mean: Array, variance: Array, third: Array) -> Self:
        """Match the mean, variance and third central moment of the log risk."""
        shape = np.exp(np.interp(third / variance**1.5, *_skewness_table()))
        power = np.sqrt(variance / special.zeta(2, shape))
        return cls(location=mean - power * special.digamma(shape), power=power, shape=shape)

    def _standardised(self, log_risk: Array) -> Array:
        return np.exp(np.minimum((log_risk - self.location) / self.power, 600))

    def mean(self) -> Array:
        return np.exp(np.minimum(self.location + self._log_moment(1), 300))

    def sd(self) -> Array:
        return self.mean() * np.sqrt(np.expm1(np.clip(self._log_moment(2) - 2 * self._log_moment(1), 0, 100)))

    def quantile(self, probability: float) -> Array:
        standard = Gamma(shape=self.shape, rate=np.ones(1)).quantile(probability)
        return np.exp(self.location + self.power * np.log(standard))

    def exceedance(self, threshold: Array | float) -> Array:
        with np.errstate(divide="ignore"):
            return special.gammaincc(self.shape, self._standardised(np.log(np.asarray(threshold))))

    def _log_moment(self, order: int) -> Array:
        return special.gammaln(self.shape + order * self.power) - special.gammaln(self.shape)


@functools.cache
def _skewness_table() -> tuple[Array, Array]:
    """The skewness of log(G), and the log shapes that have it."""
    log_shapes = np.linspace(_LOG_SHAPE_RANGE[0], _LOG_SHAPE_RANGE[1], 500)
    return -2 * special.zeta(3, np.exp(log_shapes)) / special.zeta(2, np.exp(log_shapes)) ** 1.5, log_shapes


def matched_gamma(weights: Array, means: Array, variances: Array) -> Gamma:
    """The gamma with the mean and variance of a mixture whose parts lie along the first axis."""
    shares = weights / weights.sum(axis=0)
    mean = (shares * means).sum(axis=0)
    variance = (shares * (variances + (means - mean) ** 2)).sum(axis=0)
    return Gamma(shape=mean**2 / variance, rate=mean / variance)
