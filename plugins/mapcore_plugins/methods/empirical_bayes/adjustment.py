"""The variance from which the bootstrap draws new risks."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from mapcore.numerics import Array

Variance = TypeVar("Variance", float, Array)


def adjusted_variance(variance: Variance, squared_error: Callable[[Variance], Variance]) -> Variance:
    """The maximum of variance x likelihood (Li and Lahiri 2010), with the likelihood taken as normal.

    On a small map the estimate is often 0, or far too low, and replicates drawn from it repeat that fault:
    at 20 areas, 95% intervals then cover as little as 88%. The adjusted value is never 0, and the adjustment
    fades as the map grows. `squared_error` gives that of the estimate, if the variance were its argument.
    """
    # With two areas there is no maximum, so it stops at so many standard errors.
    adjusted, most = variance, variance + 8 * np.sqrt(squared_error(variance))
    for _ in range(50):
        root = np.sqrt(variance**2 + 4 * squared_error(adjusted))
        adjusted, before = np.minimum((variance + root) / 2, most), adjusted
        if not np.any(adjusted > 1.001 * before):
            break
    return adjusted


def among(sampling_variances: Array) -> Callable[[float], float]:
    """The squared error of a variance between areas whose own values have these variances."""
    return lambda variance: float(2 / ((variance + sampling_variances) ** -2).sum())
