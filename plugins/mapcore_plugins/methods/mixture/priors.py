"""Fitted priors, from which the runner makes bootstrap intervals."""

from collections.abc import Callable

import attrs
import numpy as np
from scipy import special

from mapcore import Areas, Result
from mapcore.numerics import Array, Counts
from mapcore.posterior import Discrete, Gamma, Posterior, Prior


@attrs.frozen(kw_only=True, eq=False)
class Refitted(Prior):
    """`again` fits other counts in the same areas, with the same predictor, and without proofs or tests."""

    again: Callable[[Areas], Result]

    def refit(self, simulated: Areas) -> Result:
        return self.again(simulated)


@attrs.frozen(kw_only=True, eq=False)
class Classes(Refitted):
    """`risks` has a column for each component, and is one row for all areas or a row for each.

    No risk is simulated above `ceiling`.
    """

    risks: Array
    masses: Array
    ceiling: float = np.inf

    def simulate(self, areas: Areas, rng: np.random.Generator) -> Array:
        rows, counts = np.argsort(areas.ids), np.empty(len(areas))
        components = rng.choice(len(self.masses), len(areas), p=self.masses)
        risks = np.broadcast_to(self.risks, (len(areas), len(self.masses)))[rows, components]
        counts[rows] = rng.poisson(np.minimum(risks, self.ceiling) * areas.exposure[rows])
        return counts

    def probabilities(self, areas: Areas) -> Array:
        """Each area's posterior probability of each component."""
        counts, _, joint = self._given_counts(areas)
        probabilities = np.tile(self.masses, (len(areas), 1))
        probabilities[areas.has_data] = counts.total(joint)
        return probabilities

    def possible_counts(self, areas: Areas) -> tuple[Counts, Array]:
        """The counts that the areas with data could have, and the probability of each."""
        counts = Counts.from_areas(areas if areas.has_data.all() else areas.take(areas.has_data))
        return counts, np.ones(len(counts.count)) if counts.all_known else self._given_counts(areas)[1]

    def _given_counts(self, areas: Areas) -> tuple[Counts, Array, Array]:
        """The possible counts, and the probability of each: alone, and together with each component."""
        has_data = areas.has_data
        counts = Counts.from_areas(areas if has_data.all() else areas.take(has_data))
        risks = self.risks if self.risks.ndim == 1 else self.risks[has_data][counts.area]
        fitted = np.maximum(risks * counts.exposure[:, None], 1e-300)
        terms = counts.count[:, None] * np.log(fitted) - fitted + np.log(self.masses)
        top = terms.max(axis=1, keepdims=True)
        np.exp(np.subtract(terms, top, out=terms), out=terms)
        sums = terms.sum(axis=1)
        _, chances = counts.marginal(top[:, 0] + np.log(sums) - special.gammaln(counts.count + 1))
        terms *= (chances / sums)[:, None]
        return counts, chances, terms

    def posterior(self, areas: Areas) -> Posterior:
        return Discrete(points=self.risks, probabilities=self.probabilities(areas))


def around(mean: Array, relative_variance: Array | float) -> Gamma:
    """Gamma distributions with these means and squared coefficients of variation."""
    shape = np.broadcast_to(1 / relative_variance, mean.shape)
    return Gamma(shape=shape, rate=shape / np.maximum(mean, 1e-200))
