"""The scaled form of the BYM prior (Riebler, Sørbye, Simpson and Rue 2016)."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from mapcore.numerics import Array, one_thread
from mapcore_laplace.sparse.factors import Factors
from mapcore_laplace.sparse.graph import Graph
from mapcore_laplace.sparse.pattern import Pattern
from mapcore_laplace.terms.mixing import probits_and_logits
from mapcore_laplace.terms.priors import WIDE, Exponential
from mapcore_laplace.terms.term import Effects, Noise, Term, Variance, of_areas


class Bym2(Term):
    """sigma (sqrt(phi) field + sqrt(1 - phi) noise), with variances of geometric mean 1 in each component's field.

    phi is uniform if `below_half` is None, and otherwise has the penalised-complexity prior. If the term `has_rival`,
    another that can take its place, sigma's posterior has an arm towards 0. Its scale is then folded there, which
    keeps that arm short.
    """

    names, layers, upper = ("sigma", "phi"), 1, (1e4, 8.0)
    pattern: Pattern
    scale: Array

    @one_thread()
    def __init__(
        self, links: sparse.csr_array, sigma: Exponential, below_half: float | None, has_rival: bool = False
    ) -> None:
        self.pattern = pattern = Pattern(Graph(links, connected_components(links)[1]))
        intrinsic = Factors(pattern, np.ones(1), 0.0, np.zeros((1, 1, 1, links.shape[0])))
        variances = intrinsic.inverse_blocks().ravel()
        self.scale = np.exp(-pattern.graph.parts.means(np.log(variances)) / 2)
        self.sigma, self._table = sigma, None
        self.lower, self.folded = ((-1e4, -8.0), (0,)) if has_rival else ((-8.0, -8.0), ())
        if below_half is not None:
            squares = self.scale**2
            self._table = probits_and_logits(
                pattern, squares, squares @ variances, intrinsic.log_determinant, below_half
            )

    def starts(self, guesses: Mapping[str, float]) -> Sequence[tuple[float, ...]]:
        graph, variance = self.pattern.graph, max(guesses["areas"], 1e-6)
        # A field's differences across the links have variances that add up to about the number of areas.
        correlation = max(1 - (self.scale**2).mean() * len(graph) / graph.links.nnz, 0.3)
        # The less there is to share, the less the data say of the share.
        edge = min(0.02 + 30 / np.sqrt(len(graph)) * 0.01 / (0.01 + variance) + 3 / np.sqrt(len(graph)), 0.5)
        phi = np.clip(guesses["neighbours"] / correlation / variance, edge, 1 - edge)
        probit = self.sigma.probit(np.sqrt(variance))
        of_phi = special.ndtri(phi) if self._table is None else np.interp(special.logit(phi), *self._table[::-1])
        return [(float(-special.ndtri(special.ndtr(-probit) / 2)) if self.folded else probit, float(of_phi))]

    def _sigma(self, coordinate: Array) -> Array:
        if self.folded:
            return -(np.log(2) + special.log_ndtr(-np.abs(coordinate) - 1e-12)) / self.sigma.rate
        return self.sigma.value(coordinate)

    def _shares(self, probit: Array) -> tuple[Array, Array]:
        """phi and 1 - phi, each to full precision."""
        if self._table is None:
            return special.ndtr(probit), special.ndtr(-probit)
        logit = np.interp(probit, *self._table)
        return special.expit(logit), special.expit(-logit)

    def values(self, points: Array) -> tuple[Array, Array]:
        return self._sigma(points[0]), self._shares(points[1])[0]

    def effects(self, points: Array) -> Effects:
        spatial, independent = (self._sigma(points[0]) * np.sqrt(self._shares(points[1])))[..., None, None]
        return Effects(field=spatial, within_area=independent)

    def variances(self, points: Array, noise: Noise) -> Mapping[str, Variance]:
        return of_areas(noise, *self._sigma(points[0]) ** 2 * np.array(self._shares(points[1])))

    def widened(self) -> "Bym2":
        wide = copy.copy(self)
        wide.sigma = WIDE
        return wide

    def log_widening(self, points: Array) -> Array:
        """The log of the widened prior's density over this one's, up to a constant."""
        return (self.sigma.rate - WIDE.rate) * self._sigma(points[0])
