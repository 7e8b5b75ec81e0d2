"""The priors of bym and leroux, and for the whole family wide ones that leave the effects' size to the data."""

import copy

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from mapcore.numerics import Array
from mapcore_laplace.bym2 import Bym2, variance_features
from mapcore_laplace.field import Constrained, Field
from mapcore_laplace.priors import Effects, Exponential, Noise, Prior

_WIDE = Exponential(5.0)


def _log_inverse_gamma(variance: Array, shape: float, scale: float) -> Array:
    """The density of the log of the variance."""
    return -shape * np.log(variance) - scale / variance


class Bym(Prior):
    """Equations (108) to (112) of Anselin, Lozano and Koschinsky (2006).

    The working scale is the log of tau2 / 2 + sigma2, roughly the total variance, and the logit of its spatial share.
    The posterior often has two peaks, one for each effect taking nearly all the variance.
    """

    names = ("tau2", "sigma2")
    starts, lower, upper = ((-2.0, 2.5), (-2.0, -2.5)), (-40.0, -30.0), (8.0, 30.0)

    def __init__(self, links: sparse.csr_array, shape: float, scale: float) -> None:
        self.field, self._prior = Field(links, connected_components(links)[1]), (shape, scale)

    def values(self, points: Array) -> tuple[Array, Array]:
        total = np.exp(points[0])
        return 2 * total * special.expit(points[1]), total * special.expit(-points[1])

    def effects(self, points: Array) -> Effects:
        return Effects.in_one_period(*np.sqrt(self.values(points)))

    def features(self, points: Array, noise: Noise) -> Array:
        tau2, sigma2 = self.values(points)
        return variance_features(tau2 / 2, sigma2, noise)

    def log_density(self, points: Array) -> Array:
        tau2, sigma2 = self.values(points)
        return _log_inverse_gamma(tau2, *self._prior) + _log_inverse_gamma(sigma2, *self._prior)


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

    def values(self, points: Array) -> tuple[Array, Array]:
        return np.exp(points[0]), special.ndtr(points[1])

    def effects(self, points: Array) -> Effects:
        tau2, rho = self.values(points)
        return Effects.in_one_period(np.sqrt(tau2), np.zeros_like(tau2), rho)

    def log_density(self, points: Array) -> Array:
        return _log_inverse_gamma(np.exp(points[0]), *self._prior) - points[1] ** 2 / 2

    def log_determinant(self, rho: Array) -> Array:
        return Constrained(
            self.field, rho, np.multiply.outer(1 - rho, np.ones((1, 1, len(self.field.degrees))))
        ).log_determinant


class _WideLeroux(Leroux):
    """The root of tau2 is exponential, and its working scale is the probit of that distribution."""

    starts, lower, upper = ((_WIDE.probit(0.5), 0.5),), (-8.0, -7.0), (1e4, 7.0)
    log_density = Prior.log_density

    def __init__(self, field: Field) -> None:
        self.field = field

    def values(self, points: Array) -> tuple[Array, Array]:
        return _WIDE.value(points[0]) ** 2, special.ndtr(points[1])


def widened(prior: Prior) -> Prior:
    if isinstance(prior, Leroux):
        return _WideLeroux(prior.field)
    if not isinstance(prior, Bym2):
        return Bym2(prior.field.links, _WIDE, None)
    wide = copy.copy(prior)
    wide.sigma = _WIDE
    return wide


def log_widening(prior: Prior, points: Array) -> Array:
    """The log of the widened prior's density over this one's, up to a constant."""
    if isinstance(prior, Bym2):
        return (prior.sigma.rate - _WIDE.rate) * prior.values(points)[0]
    of_variance = points[0] / 2 - _WIDE.rate * np.exp(points[0] / 2)
    of_share = (
        -(points[1] ** 2) / 2
        if isinstance(prior, Leroux)
        else special.log_expit(points[1]) + special.log_expit(-points[1])
    )
    return of_variance + of_share - prior.log_density(points)
