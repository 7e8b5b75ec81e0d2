"""Smoothing by roughening (Anselin, Lozano and Koschinsky 2006, section 6.5).

EM for the masses of a fine grid leads from any smooth prior to the rough maximum likelihood one. Stopping early
keeps the broad features that the data ask for, and not the spikes.
"""

from collections.abc import Callable

import attrs
import numpy as np
from scipy import special

from mapcore import Areas, Result
from mapcore.numerics import Array
from mapcore.posterior import Posterior

from .kernel import Kernel
from .priors import Classes
from .regressions import known_counts

_SPACING, _EVEN_CELLS, _TAIL = 0.5, 100, 1e-6


@attrs.frozen(kw_only=True, eq=False)
class Histogram(Posterior):
    """Each area's risk is `factors` times a value in a cell between `edges`. `below` is its distribution there."""

    edges: Array
    factors: Array
    below: Array

    def _moment(self, power: int) -> Array:
        return np.diff(self.below, axis=1) @ _middles(self.edges) ** power

    def mean(self) -> Array:
        return self.factors * self._moment(1)

    def sd(self) -> Array:
        return self.factors * np.sqrt(np.maximum(self._moment(2) - self._moment(1) ** 2, 0))

    def quantile(self, probability: float) -> Array:
        cell, rows = (self.below[:, 1:-1] < probability).sum(axis=1), np.arange(len(self.below))
        low, high = self.below[rows, cell], self.below[rows, cell + 1]
        share = np.minimum((probability - low) / np.maximum(high - low, 1e-300), 1)
        return self.factors * (self.edges[cell] + share * np.diff(self.edges)[cell])

    def exceedance(self, threshold: Array | float) -> Array:
        place = np.interp(threshold / self.factors, self.edges, np.arange(len(self.edges)))
        cell, rows = np.minimum(place.astype(int), len(self.edges) - 2), np.arange(len(self.below))
        low, high = self.below[rows, cell], self.below[rows, cell + 1]
        return np.clip(1 - low - (place - cell) * (high - low), 0, 1)


@attrs.frozen(kw_only=True, eq=False)
class Smooth(Classes):
    edges: Array
    factors: Array

    def posterior(self, areas: Areas) -> Posterior:
        below = np.zeros((len(areas), len(self.edges)))
        np.cumsum(self.probabilities(areas), axis=1, out=below[:, 1:])
        return Histogram(edges=self.edges, factors=self.factors, below=below)


def roughened(areas: Areas, rough: Result, factors: Array, steps: int, again: Callable[[Areas], Result]) -> Result:
    """Start from the gamma prior with the mean and variance of the `rough` one. `factors` are covariates' effects."""
    rows = np.flatnonzero(areas.has_data)
    counts = known_counts(areas, rows)
    kernel = Kernel(attrs.evolve(counts, exposure=counts.exposure * factors[rows][counts.area]))
    support = rough.tables["support"]
    mean = support["mass"] @ support["point"] / kernel.unit
    shape = mean**2 / (support["mass"] @ (support["point"] / kernel.unit - mean) ** 2)
    low, high = (np.sqrt(special.gammaincinv(shape, tail) * mean / shape) for tail in (_TAIL, 1 - _TAIL))
    edges = np.union1d(kernel.grid(_SPACING, beyond=True), np.linspace(low, high, _EVEN_CELLS + 1) ** 2)
    # Each tail is taken from its own side, where it does not round to nothing.
    lower, upper = (
        np.abs(np.diff(tail(shape, edges * shape / mean))) for tail in (special.gammainc, special.gammaincc)
    )
    masses = np.maximum(np.where(edges[1:] < mean, lower, upper), 1e-100)

    likelihoods = kernel.at(_middles(edges))
    for _ in range(steps):
        masses = np.maximum(masses * (likelihoods @ (1 / (masses @ likelihoods))) / kernel.size, 1e-100)
    loglik = float(np.log(masses @ likelihoods).sum() + kernel.log_scale)
    del likelihoods

    edges *= kernel.unit
    risks = np.outer(factors, _middles(edges)) if areas.covariates else _middles(edges)
    prior = Smooth(risks=risks, masses=masses, edges=edges, factors=factors, again=again)
    return Result(
        posterior=prior.posterior(areas),
        prior=prior,
        parameters=rough.parameters[len(rough.parameters) - len(areas.covariates) :],
        tables={"prior": {"point": _middles(edges), "width": np.diff(edges), "mass": masses}},
        summary={"loglik": loglik, "iterations": steps},
        converged=rough.converged,
        notes=rough.notes,
    )


def _middles(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2
