"""Shapiro and Wilk's test of normality. Importing the one in `scipy.stats` takes longer than most checks do."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from mapcore.numerics import Array

_LAST_BUT_ONE = (0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633)
_LAST = (0, 0.221157, -0.147981, -2.07119, 4.434685, -2.706056)


def shapiro(values: Array) -> float:
    """The p-value for six values or more, by Royston's algorithm AS R94. Above 5,000 it is only approximate."""
    size = len(values)
    if not np.ptp(values):
        return 1.0
    normal = special.ndtri((np.arange(size) + 0.625) / (size + 0.25))
    ends = normal[-2:] / np.linalg.norm(normal) + [polyval(size**-0.5, terms) for terms in (_LAST_BUT_ONE, _LAST)]
    middle = normal[2:-2] / np.linalg.norm(normal[2:-2]) * np.sqrt(1 - 2 * ends @ ends)
    weights = np.concatenate([-ends[::-1], middle, ends])
    misfit = np.log(max(1 - (weights @ np.sort(values)) ** 2 / (size * values.var()), 1e-300))
    if size < 12:
        misfit = -np.log(0.459 * size - 2.273 - misfit)
        mean = polyval(size, (0.544, -0.39978, 0.025054, -0.0006714))
        log_sd = polyval(size, (1.3822, -0.77857, 0.062767, -0.0020322))
    else:
        mean = polyval(np.log(size), (-1.5861, -0.31082, -0.083751, 0.0038915))
        log_sd = polyval(np.log(size), (-0.4803, -0.082676, 0.0030302))
    return float(special.ndtr((mean - misfit) / np.exp(log_sd)))
