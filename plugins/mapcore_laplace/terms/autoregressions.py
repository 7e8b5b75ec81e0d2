"""The areas' effects of bym and of leroux. Each has a `widened` form, which leaves their size to the data."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from mapcore.numerics import Array
from mapcore_laplace.sparse.factors import Factors
from mapcore_laplace.sparse.graph import Graph
from mapcore_laplace.sparse.pattern import Pattern
from mapcore_laplace.terms.bym2 import Bym2
from mapcore_laplace.terms.priors import WIDE
from mapcore_laplace.terms.term import Effects, Noise, Term, Variance, of_areas


def _log_inverse_gamma(variance: Array, shape: float, scale: float) -> Array:
    """The density of the log of the variance."""
    return -shape * np.log(variance) - scale / variance


def _log_wide(log_variance: Array) -> Array:
    return log_variance / 2 - WIDE.rate * np.exp(log_variance / 2)


class Convolution(Term):
    """sqrt(tau2) field + sqrt(sigma2) noise: equations (108) to (112) of Anselin, Lozano and Koschinsky (2006).

    The working scale is the log of tau2 / 2 + sigma2, roughly the total variance, and the logit of its spatial share.
    The posterior often has two modes, one for each effect taking nearly all the variance.
    """

    names, layers = ("tau2", "sigma2"), 1
    lower, upper = (-40.0, -30.0), (8.0, 30.0)
    pattern: Pattern

    def __init__(self, links: sparse.csr_array, shape: float, scale: float) -> None:
        self.pattern, self._prior = Pattern(Graph(links, connected_components(links)[1])), (shape, scale)

    def starts(self, guesses: Mapping[str, float]) -> Sequence[tuple[float, ...]]:
        return [(-2.0, 2.5), (-2.0, -2.5)]

    def values(self, points: Array) -> tuple[Array, Array]:
        total = np.exp(points[0])
        return 2 * total * special.expit(points[1]), total * special.expit(-points[1])

    def log_prior(self, points: Array) -> Array:
        tau2, sigma2 = self.values(points)
        return _log_inverse_gamma(tau2, *self._prior) + _log_inverse_gamma(sigma2, *self._prior)

    def effects(self, points: Array) -> Effects:
        spatial, independent = np.sqrt(self.values(points))[..., None, None]
        return Effects(field=spatial, within_area=independent)

    def variances(self, points: Array, noise: Noise) -> Mapping[str, Variance]:
        tau2, sigma2 = self.values(points)
        return of_areas(noise, tau2 / 2, sigma2)

    def widened(self) -> Bym2:
        return Bym2(self.pattern.graph.links, WIDE, None)

    def log_widening(self, points: Array) -> Array:
        of_share = special.log_expit(points[1]) + special.log_expit(-points[1])
        return _log_wide(points[0]) + of_share - self.log_prior(points)


class Leroux(Term):
    """A field with precision (rho R + (1 - rho) I) / tau2. The working scale is log tau2, and the probit of rho.

    The prior is proper, so a component's mean is free, within about tau2 / (1 - rho) / its size. The one constraint,
    over all linked areas, only tells the intercept from the field's mean. If the components are `levelled`, their
    levels take the place of those means, and the field sums to zero in each.
    """

    names, layers = ("tau2", "rho"), 1
    lower, upper = (-40.0, -7.0), (8.0, 7.0)
    pattern: Pattern

    def __init__(self, links: sparse.csr_array, shape: float, scale: float, levelled: bool = False) -> None:
        parts = connected_components(links)[1] if levelled else np.zeros(links.shape[0], int)
        self.pattern, self._prior, self._is_wide = Pattern(Graph(links, parts)), (shape, scale), False

    def starts(self, guesses: Mapping[str, float]) -> Sequence[tuple[float, ...]]:
        return [(WIDE.probit(0.5) if self._is_wide else -1.5, 0.5)]

    def values(self, points: Array) -> tuple[Array, Array]:
        return WIDE.value(points[0]) ** 2 if self._is_wide else np.exp(points[0]), special.ndtr(points[1])

    def log_prior(self, points: Array) -> Array:
        if self._is_wide:
            return super().log_prior(points)
        return _log_inverse_gamma(np.exp(points[0]), *self._prior) - points[1] ** 2 / 2

    def effects(self, points: Array) -> Effects:
        tau2, rho = self.values(points)
        return Effects(field=np.sqrt(tau2)[:, None, None], rho=rho)

    def variances(self, points: Array, noise: Noise) -> Mapping[str, Variance]:
        """Those of the roughest patterns and of the smoothest, by their eigenvalues of R."""
        (tau2, rho), graph = self.values(points), self.pattern.graph
        rough, smooth = graph.degrees.mean(), 20 / max(graph.parts.sizes.max(), 20)
        return {
            "independent": Variance(tau2 / (rho * rough + 1 - rho), noise.area / 4),
            "spatial": Variance(tau2 / (rho * smooth + 1 - rho), noise.area / 4),
        }

    def log_determinant(self, points: Array, interpolated: bool = False) -> Array:
        if interpolated:
            return self._spline(points[1])
        rho, areas = special.ndtr(points[1]), len(self.pattern.graph)
        return Factors(self.pattern, rho, (1 - rho)[:, None], np.zeros((len(rho), 1, 1, areas))).log_determinant

    @functools.cached_property
    def _spline(self) -> Callable[[Array], Array]:
        """It is good to about 1e-7 for each area."""
        from scipy.interpolate import CubicSpline

        probits = np.linspace(-7, 7, 400)
        packs = np.split(np.array([probits, probits]), 50, axis=1)
        return CubicSpline(probits, np.concatenate([self.log_determinant(pack) for pack in packs]))

    def widened(self) -> "Leroux":
        """The root of tau2 is exponential, and its working scale is the probit of that distribution."""
        wide = copy.copy(self)
        wide._is_wide, wide.lower, wide.upper = True, (-8.0, -7.0), (1e4, 7.0)
        return wide

    def log_widening(self, points: Array) -> Array:
        return _log_wide(points[0]) - points[1] ** 2 / 2 - self.log_prior(points)
