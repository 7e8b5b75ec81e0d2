"""Estimate each method's squared error from held-out cases.

With a risk r estimated without the held-out count y, whose expected count is e, and a true risk t,
E[r² - 2 r y / e] = E[(r - t)²] - t². The whole count O gives t² without bias: as O (O - 1) / E² if it is Poisson.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import linalg

from mapcore.numerics import Array

# A method ties with the best if it is behind by less than this many standard errors.
TIE = 2
_ENOUGH_FOR_A_TREND = 20


def fold_loss(risk: Array, held: Array, held_expected: Array, mean_held_expected: Array) -> Array:
    """A fold weighs as its size, which varies where whole people are dealt out, and can be 0."""
    return risk * (risk * held_expected - 2 * held) / mean_held_expected


def score_table(
    losses: Mapping[str, Array], squared_means: Array, expected: Array, area: Array | None = None
) -> pd.DataFrame:
    """One row for each method, best first, from each area's mean loss over the folds.

    Areas weigh as their expected counts. All methods meet the same noise, so the error of a difference is much
    smaller than that of a score. With time, each row's `area` is given: its cells err alike, so they count as one.
    """
    squares = squared_means / expected**2
    if area is not None:
        codes, cells = pd.factorize(area)[0], expected
        expected = np.bincount(codes, cells)
        squares = np.bincount(codes, cells * squares) / expected
        losses = {name: np.bincount(codes, cells * values) / expected for name, values in losses.items()}
    weights = expected / expected.sum()

    # Small areas have larger losses for certain, about as 1 / expected. Only what is left over is chance.
    root = np.sqrt(weights)
    trend = linalg.orth(np.column_stack([root, 1 / root / len(root)][: 1 + (len(root) >= _ENOUGH_FOR_A_TREND)]))
    leverage = np.minimum((trend**2).sum(axis=1), 1 - 1e-6)

    def mean_and_error(values: Array) -> tuple[float, float]:
        residuals = root * values - trend @ (trend.T @ (root * values))
        # Each residual is scaled up for its own pull on the trend, which matters when a city holds most cases.
        return weights @ values, np.sqrt(weights @ (residuals**2 / (1 - leverage)))

    order = sorted(losses, key=lambda name: weights @ losses[name])
    rows = [
        (name, *mean_and_error(losses[name] + squares), *mean_and_error(losses[name] - losses[order[0]]))
        for name in order
    ]
    table = pd.DataFrame(rows, columns=["method", "score", "se", "difference", "difference_se"])
    return table.assign(tie=table["difference"] <= TIE * table["difference_se"] + 1e-12)
