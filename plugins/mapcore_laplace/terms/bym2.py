"""The scaled form of the BYM prior (Riebler, Sørbye, Simpson and Rue 2016)."""

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from mapcore.numerics import Array

from .field import Constrained, Field
from .priors import Effects, Exponential, Noise, Prior


class Bym2(Prior):
    """sigma (sqrt(phi) field + sqrt(1 - phi) noise), with variances of geometric mean 1 in each component's field.

    phi is uniform if `below_half` is None, and otherwise has the penalised-complexity prior.
    """

    names = ("sigma", "phi")
    lower, upper = (-8.0, -8.0), (1e4, 8.0)

    def __init__(self, links: sparse.csr_array, sigma: Exponential, below_half: float | None) -> None:
        self.field = Field(links, connected_components(links)[1])
        intrinsic = Constrained(self.field, np.ones(1), np.zeros((1, 1, 1, links.shape[0])))
        self._intrinsic, self._variances = intrinsic.log_determinant, intrinsic.blocks().ravel()
        self.scale = np.exp(-self.field.groups.means(np.log(self._variances)) / 2)
        self.sigma, self._below_half = sigma, below_half
        if below_half is not None:
            self._table = self._probits_and_logits(below_half)

    @property
    def starts(self) -> tuple[tuple[float, ...], ...]:  # type: ignore[override]
        return ((self.sigma.probit(0.35), 0.5),)

    def _squared_distance(self, phi: Array) -> Array:
        """Twice the Kullback-Leibler divergence from phi = 0: the sum of phi (g - 1) - log(1 + phi (g - 1)).

        g runs over the eigenvalues of the scaled field's covariance, and is 0 for each constraint. The others give a
        term that is smooth in a widened logit of phi, so a few determinants stand in for all those eigenvalues.
        """
        squares, constraints = np.square(self.scale), len(self.field.anchors)
        rank, trace = len(squares) - constraints, (squares * self._variances).sum()
        least, width = -1 / trace, 1.005 + 1 / trace

        def smooth_part(logits: Array) -> Array:
            shares = least + width * special.expit(logits)
            packs = (
                Constrained(self.field, 1 - pack, pack[:, None, None, None] * squares) for pack in np.split(shares, 2)
            )
            determinants = np.concatenate([pack.log_determinant for pack in packs]) - self._intrinsic
            return (shares * (trace - rank) - determinants) / shares**2

        domain = special.logit((np.array([0, 1]) - least) / width)
        # The term can be 0, so the logarithm needs something added.
        smooth = np.polynomial.Chebyshev.interpolate(lambda x: np.log(1 + smooth_part(x)), 15, domain)
        of_constraints = np.where(phi < 1e-5, phi**2 * (1 / 2 + phi / 3), -np.log1p(-phi) - phi)
        return phi**2 * np.expm1(smooth(special.logit((phi - least) / width))) + constraints * of_constraints

    def _probits_and_logits(self, below_half: float) -> tuple[Array, Array]:
        """A table of the prior under which that distance is exponential, up to a logit of 12.

        The distance grows so slowly from there that the rest of the prior, about a seventh, is in effect a point mass
        at phi = 1. Left in, it gives large maps an interval from 1 to 1.
        """
        logits = np.append(np.arange(-4000, 1200) / 100, 12 - 0.01 * 0.8 ** np.arange(1, 60))
        distances = np.sqrt(self._squared_distance(special.expit(np.append(logits, 12))))
        below = -np.expm1(np.log1p(-below_half) * distances / distances[4000])
        probits = special.ndtri(np.minimum(below[:-1] / below[-1], 1 - 1e-16))
        return np.maximum.accumulate(probits), logits

    def _shares(self, probit: Array) -> tuple[Array, Array]:
        """phi and 1 - phi, each to full precision."""
        if self._below_half is None:
            return special.ndtr(probit), special.ndtr(-probit)
        logit = np.interp(probit, *self._table)
        return special.expit(logit), special.expit(-logit)

    def values(self, points: Array) -> tuple[Array, Array]:
        return self.sigma.value(points[0]), self._shares(points[1])[0]

    def effects(self, points: Array) -> Effects:
        sigma, (phi, rest) = self.sigma.value(points[0]), self._shares(points[1])
        return Effects.in_one_period(sigma * np.sqrt(phi), sigma * np.sqrt(rest))

    def features(self, points: Array, noise: Noise) -> Array:
        effects = self.effects(points)
        return variance_features(effects.field[:, 0, 0] ** 2, effects.own[:, 0, 0] ** 2, noise)


def variance_features(spatial: Array, independent: Array, noise: Noise) -> Array:
    """A variance acts in proportion while it is below the noise, and then by its log. Neighbours pool their noise."""
    return np.log([spatial + noise.area / 8, independent + noise.area / 2])
