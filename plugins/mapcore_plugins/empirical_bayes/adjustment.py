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
    adjusted = variance
    for _ in range(200):
        adjusted, before = (variance + np.sqrt(variance**2 + 4 * squared_error(adjusted))) / 2, adjusted
        if np.allclose(adjusted, before, rtol=1e-6, atol=0, equal_nan=True):
            break
    return adjusted


def among(sampling_variances: Array) -> Callable[[float], float]:
    """The squared error of a variance between areas whose own values have these variances."""
    return lambda variance: float(2 / ((variance + sampling_variances) ** -2).sum())
