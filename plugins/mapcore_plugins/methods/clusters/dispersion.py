"""Variation between areas that is more than chance, and yet no cluster."""

from typing import Self

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array, over_spreads

from .baseline import Baseline


@attrs.frozen(eq=False)
class Spread:
    """The posterior of the risks' coefficient of variation, under a negative binomial likelihood."""

    values: Array
    weights: Array

    @classmethod
    def of(cls, cases: Array, expected: Array) -> Self:
        """`expected` has a row for each group of cells that shares a level, which is not known."""
        totals, shares = cases.sum(axis=1), expected / np.maximum(expected.sum(axis=1, keepdims=True), 1e-300)
        known = (shares > 0) & (totals[:, None] > 0)
        group, counts, shares, totals = np.nonzero(known)[0], cases[known], shares[known], np.maximum(totals, 1e-300)

        def evidence(spread: float) -> float:
            shape, levels = spread**-2, totals
            for _ in range(20):
                kept = 1 / (1 + levels[group] * shares / shape)
                levels = np.bincount(group, counts * kept, len(totals)) / np.maximum(
                    np.bincount(group, shares * kept, len(totals)), 1e-300
                )
            means = levels[group] * shares
            logs = (
                special.gammaln(counts + shape)
                - special.gammaln(shape)
                + counts * np.log(means / shape)
                - (counts + shape) * np.log1p(means / shape)
            )
            # Each level is integrated out, by Laplace's method.
            information = np.bincount(group, means / (1 + means / shape))
            return float(logs.sum() - np.log(information[information > 0]).sum() / 2)

        values, logs = over_spreads(evidence, totals[group] * shares, 0.2)
        return cls(values, special.softmax(logs))

    @property
    def mean(self) -> float:
        return float(self.weights @ self.values)

    def risks(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Log-normal, whose upper tail is the longer. The spread is drawn too, since it is only estimated."""
        return rng.lognormal(0, np.sqrt(np.log1p(rng.choice(self.values, p=self.weights) ** 2)), shape)


@attrs.frozen(eq=False)
class Variation:
    """Independent risks of whole areas, and with time of single cells."""

    of_areas: Spread
    of_cells: Spread | None

    @classmethod
    def of(cls, baseline: Baseline) -> Self:
        cases, expected = baseline.cases, baseline.expected
        of_cells = Spread.of(cases, expected) if cases.shape[1] > 1 else None
        return cls(Spread.of(cases.sum(axis=1)[None], expected.sum(axis=1)[None]), of_cells)

    def risks(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        of_cells = 1 if self.of_cells is None else self.of_cells.risks(rng, shape)
        return self.of_areas.risks(rng, (shape[0], 1)) * of_cells


def chance_of_no_excess(baseline: Baseline, cluster: Array) -> float:
    """The p-value of Pearson's statistic, with a level of its own for each cluster, which `cluster` numbers from 1.

    Its variance and skewness are those of Poisson counts, so that it holds where they are small.
    """
    rows = baseline.expected > 0
    cases, expected, cluster = baseline.cases[rows], baseline.expected[rows], cluster[rows]
    means = expected * (np.bincount(cluster, cases) / np.maximum(np.bincount(cluster, expected), 1e-300))[cluster]
    # A cell that expects under one case counts for less.
    weights, fitted = 1 / (means + 1), len(np.unique(cluster))
    excess = weights @ ((cases - means) ** 2 - cases) + fitted * np.mean(weights * means)
    variance, third = 2 * (weights * means) @ (weights * means), weights**3 @ (4 * means**2 + 8 * means**3)
    if len(cases) <= fitted + 1 or not variance:
        return 1.0
    freedom = 8 * variance**3 / third**2
    return float(special.chdtrc(freedom, max(freedom + excess * np.sqrt(2 * freedom / variance), 0)))
