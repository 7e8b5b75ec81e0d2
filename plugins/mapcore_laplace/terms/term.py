"""What a prior of the random effects must say.

The engines see its hyperparameters as `points` on a working scale, chosen so that the posterior has short tails even
where the data say nothing. The first axis of `points` runs over the coordinates, and the second over a stack of points.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array

from .field import Field


@attrs.frozen(kw_only=True, eq=False)
class Effects:
    """The random effects at a stack of points. Each loading has the axes point, period and standard normal source.

    `field`: on the layers of a field with precision `rho` R + (1 - `rho`) I, each area's value times `Prior.scale`.
    `own`: on sources of each area's own.
    `periods`: on sources that all areas share.
    `chain`: the standard deviation and correlation of a first-order autoregression in each area, if there is one.
    """

    field: Array
    rho: Array
    own: Array
    periods: Array
    chain: tuple[Array, Array] | None = None

    @classmethod
    def in_one_period(cls, spatial_sd: Array, noise_sd: Array, rho: Array | float = 1.0) -> "Effects":
        field, own = spatial_sd[:, None, None], noise_sd[:, None, None]
        return cls(field=field, own=own, rho=rho + np.zeros(len(own)), periods=np.zeros((len(own), 1, 0)))


class Noise(NamedTuple):
    """Typical sampling variances of the predictor of a whole area, a whole period and a cell."""

    area: float
    period: float
    cell: float


class Prior(ABC):
    names: tuple[str, ...]
    field: Field
    scale: Array | float = 1.0
    # Where the search for the posterior's peaks begins, and the box beyond which floating point gives out.
    starts: tuple[tuple[float, ...], ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    # Coordinates whose sign means nothing, and which are kept positive.
    folded: tuple[int, ...] = ()

    @abstractmethod
    def values(self, points: Array) -> tuple[Array, ...]:
        """The hyperparameters that `names` lists."""

    @abstractmethod
    def effects(self, points: Array) -> Effects: ...

    def features(self, points: Array, noise: Noise) -> Array:
        """As many coordinates as a point has, in which the log-likelihood is as near to a quadratic as may be."""
        return points

    def log_density(self, points: Array) -> Array:
        """On the working scale, up to a constant. This is right if each coordinate is the probit of its prior."""
        return -(points**2).sum(axis=0) / 2

    def log_determinant(self, rho: Array) -> Array:
        """Of the field's precision, up to a constant. This may factorise the field's pattern."""
        return np.zeros(len(rho))


@attrs.frozen
class Exponential:
    """The prior of a standard deviation that exceeds `limit` with probability 0.01."""

    limit: float

    @property
    def rate(self) -> float:
        return float(-np.log(0.01) / self.limit)

    def value(self, probit: Array) -> Array:
        return -special.log_ndtr(-probit) / self.rate

    def probit(self, value: float) -> float:
        """Of a value, or of the limit if that is less."""
        return float(-special.ndtri_exp(-self.rate * min(value, self.limit)))


def autoregression(correlation: Array, size: int) -> Array:
    """For each correlation, the loadings of a stationary first-order autoregression of variance 1."""
    lags = np.arange(size)[:, None] - np.arange(size)
    loadings = np.tril(correlation[:, None, None] ** np.maximum(lags, 0))
    loadings[..., 1:] *= np.sqrt(1 - correlation**2)[:, None, None]
    return loadings
