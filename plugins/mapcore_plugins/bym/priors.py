"""The three priors. In each, an area's random effect is `spatial_sd` times a field, plus independent noise.

Each has two hyperparameters. The engines see them as a `point` on a working scale, chosen so that the posterior
has short tails even where the data say nothing. The first axis of `point` holds the two coordinates.
"""

import copy
import functools
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from mapcore.numerics import Array

from .field import Field

# A wide prior lets a standard deviation exceed 5 with probability 0.01, which leaves the data to say how large it is.
_WIDE_LIMIT = 5.0
_WIDE_RATE = -np.log(0.01) / _WIDE_LIMIT


class Effects(NamedTuple):
    """The field has precision `rho` R + (1 - `rho`) I, before each area's value is multiplied by `Prior.scale`."""

    spatial_sd: Array
    noise_sd: Array
    rho: Array


class Prior(ABC):
    names: tuple[str, str]
    field: Field
    scale: Array | float = 1.0
    # Where the search for the posterior's peaks begins, and the box beyond which floating point gives out.
    starts: tuple[tuple[float, float], ...]
    lower: tuple[float, float]
    upper: tuple[float, float]

    @abstractmethod
    def values(self, point: Array) -> tuple[Array, Array]:
        """The hyperparameters that `names` lists."""

    @abstractmethod
    def effects(self, point: Array) -> Effects: ...

    @abstractmethod
    def log_density(self, point: Array) -> Array:
        """On the working scale, up to a constant."""

    @abstractmethod
    def widened(self) -> "Prior":
        """The same effects, under a wide prior of their size."""

    @abstractmethod
    def log_widening(self, point: Array) -> Array:
        """The log of the widened prior's density over this one's, up to a constant."""

    def log_determinant(self, rho: float) -> float:
        """Of the field's precision, up to a constant. This may use the field's factorisation."""
        return 0.0


def _log_inverse_gamma(variance: Array, shape: float, scale: float) -> Array:
    """The density of the log of the variance."""
    return -shape * np.log(variance) - scale / variance


def _log_wide(log_variance: Array) -> Array:
    return log_variance / 2 - _WIDE_RATE * np.exp(log_variance / 2)


def _exponential(probit: Array, rate: float) -> Array:
    return -special.log_ndtr(-probit) / rate


def _probit(value: float, rate: float) -> float:
    return float(-special.ndtri_exp(-rate * value))


class Bym(Prior):
    """Equations (108) to (112) of Anselin, Lozano and Koschinsky (2006).

    The working scale is the log of tau2 / 2 + sigma2, roughly the total variance, and the logit of its spatial share.
    The posterior often has two peaks, one for each effect taking nearly all the variance.
    """

    names = ("tau2", "sigma2")
    starts, lower, upper = ((-2.0, 2.5), (-2.0, -2.5)), (-40.0, -30.0), (8.0, 30.0)

    def __init__(self, links: sparse.csr_array, shape: float, scale: float) -> None:
        self.field, self._prior = Field(links, connected_components(links)[1]), (shape, scale)

    def values(self, point: Array) -> tuple[Array, Array]:
        total = np.exp(point[0])
        return 2 * total * special.expit(point[1]), total * special.expit(-point[1])

    def effects(self, point: Array) -> Effects:
        tau2, sigma2 = self.values(point)
        return Effects(np.sqrt(tau2), np.sqrt(sigma2), np.ones_like(tau2))

    def log_density(self, point: Array) -> Array:
        tau2, sigma2 = self.values(point)
        return _log_inverse_gamma(tau2, *self._prior) + _log_inverse_gamma(sigma2, *self._prior)

    def widened(self) -> Prior:
        return Bym2(self.field.links, _WIDE_LIMIT, None)

    def log_widening(self, point: Array) -> Array:
        uniform_share = special.log_expit(point[1]) + special.log_expit(-point[1])
        return _log_wide(point[0]) + uniform_share - self.log_density(point)


class Leroux(Prior):
    """The working scale is the log of tau2 and the probit of rho, which is uniform.

    The prior is proper, so a component's mean is free, within about tau2 / (1 - rho) / its size. The one constraint,
    over all linked areas, only tells the intercept from the field's mean. If the components are `levelled`, their
    levels take the place of those means, and the field sums to zero in each.
    """

    names = ("tau2", "rho")
    starts, lower, upper = ((-1.5, 0.5),), (-40.0, -7.0), (8.0, 7.0)

    def __init__(self, links: sparse.csr_array, shape: float, scale: float, levelled: bool = False) -> None:
        groups = connected_components(links)[1] if levelled else np.zeros(links.shape[0], int)
        self.field, self._prior = Field(links, groups), (shape, scale)

    def values(self, point: Array) -> tuple[Array, Array]:
        return np.exp(point[0]), special.ndtr(point[1])

    def effects(self, point: Array) -> Effects:
        tau2, rho = self.values(point)
        return Effects(np.sqrt(tau2), np.zeros_like(tau2), rho)

    def log_density(self, point: Array) -> Array:
        return _log_inverse_gamma(np.exp(point[0]), *self._prior) - point[1] ** 2 / 2

    def log_determinant(self, rho: float) -> float:
        return self.field.factor(rho, 1 - rho)

    def widened(self) -> Prior:
        return _WideLeroux(self.field)

    def log_widening(self, point: Array) -> Array:
        return _log_wide(point[0]) - _log_inverse_gamma(np.exp(point[0]), *self._prior)


class _WideLeroux(Leroux):
    """The root of tau2 is exponential, and its working scale is the probit of that distribution."""

    starts, lower, upper = ((_probit(0.5, _WIDE_RATE), 0.5),), (-8.0, -7.0), (1e4, 7.0)

    def __init__(self, field: Field) -> None:
        self.field = field

    def values(self, point: Array) -> tuple[Array, Array]:
        return _exponential(point[0], _WIDE_RATE) ** 2, special.ndtr(point[1])

    def log_density(self, point: Array) -> Array:
        return -(point[0] ** 2 + point[1] ** 2) / 2

    def log_widening(self, point: Array) -> Array:
        return np.zeros_like(point[0])


class Bym2(Prior):
    """sigma (sqrt(phi) field + sqrt(1 - phi) noise), with variances of geometric mean 1 in each component's field.

    sigma is exponential. phi is uniform if `below_half` is None, and otherwise has the penalised-complexity prior.
    The working scale is the probit of each prior's distribution function.
    """

    names = ("sigma", "phi")
    lower, upper = (-8.0, -8.0), (1e4, 8.0)

    def __init__(self, links: sparse.csr_array, sigma_limit: float, below_half: float | None) -> None:
        self.field = Field(links, connected_components(links)[1])
        self._intrinsic = self.field.factor(1, 0)
        self._variances = self.field.variances()
        self.scale = np.exp(-self.field.group_means(np.log(self._variances)) / 2)
        self._rate, self._below_half = -np.log(0.01) / sigma_limit, below_half
        self.starts = ((_probit(min(0.35, sigma_limit), self._rate), 0.5),)

    def _squared_distance(self, phi: Array) -> Array:
        """Twice the Kullback-Leibler divergence from phi = 0: the sum of phi (g - 1) - log(1 + phi (g - 1)).

        g runs over the eigenvalues of the scaled field's covariance, and is 0 for each constraint. The others give a
        term that is smooth in a widened logit of phi, so a few determinants stand in for all those eigenvalues.
        """
        field, squares = self.field, self.scale**2
        rank, trace = len(field.linked) - len(field.sizes), (squares * self._variances).sum()
        least, width = -1 / trace, 1.005 + 1 / trace

        def smooth_part(logits: Array) -> Array:
            shares = least + width * special.expit(logits)
            determinants = np.array([field.factor(1 - share, share * squares) for share in shares]) - self._intrinsic
            return (shares * (trace - rank) - determinants) / shares**2

        domain = special.logit((np.array([0, 1]) - least) / width)
        # The term can be 0, so the logarithm needs something added.
        smooth = np.polynomial.Chebyshev.interpolate(lambda x: np.log(1 + smooth_part(x)), 19, domain)
        of_constraints = np.where(phi < 1e-5, phi**2 * (1 / 2 + phi / 3), -np.log1p(-phi) - phi)
        return phi**2 * np.expm1(smooth(special.logit((phi - least) / width))) + len(field.sizes) * of_constraints

    @functools.cached_property
    def _probits_and_logits(self) -> tuple[Array, Array]:
        """A table of the prior under which that distance is exponential, up to a logit of 12.

        The distance grows so slowly from there that the rest of the prior, about a seventh, is in effect a point mass
        at phi = 1. Left in, it gives large maps an interval from 1 to 1.
        """
        assert self._below_half is not None
        logits = np.append(np.arange(-4000, 1200) / 100, 12 - 0.01 * 0.8 ** np.arange(1, 60))
        distances = np.sqrt(self._squared_distance(special.expit(np.append(logits, 12))))
        below = -np.expm1(np.log1p(-self._below_half) * distances / distances[4000])
        probits = special.ndtri(np.minimum(below[:-1] / below[-1], 1 - 1e-16))
        return np.maximum.accumulate(probits), logits

    def _shares(self, probit: Array) -> tuple[Array, Array]:
        """phi and 1 - phi, each to full precision."""
        if self._below_half is None:
            return special.ndtr(probit), special.ndtr(-probit)
        logit = np.interp(probit, *self._probits_and_logits)
        return special.expit(logit), special.expit(-logit)

    def _sigma(self, probit: Array) -> Array:
        return _exponential(probit, self._rate)

    def values(self, point: Array) -> tuple[Array, Array]:
        return self._sigma(point[0]), self._shares(point[1])[0]

    def effects(self, point: Array) -> Effects:
        sigma, (phi, rest) = self._sigma(point[0]), self._shares(point[1])
        return Effects(sigma * np.sqrt(phi), sigma * np.sqrt(rest), np.ones_like(sigma))

    def log_density(self, point: Array) -> Array:
        return -(point[0] ** 2 + point[1] ** 2) / 2

    def widened(self) -> Prior:
        wide = copy.copy(self)
        wide._rate, wide.starts = _WIDE_RATE, ((_probit(0.35, _WIDE_RATE), 0.5),)
        return wide

    def log_widening(self, point: Array) -> Array:
        return (self._rate - _WIDE_RATE) * self._sigma(point[0])
