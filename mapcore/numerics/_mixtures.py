"""Quantiles of mixtures, for many areas at once."""

from collections.abc import Callable

import numpy as np
from scipy import special

from mapcore._base.arrays import Array

_MAX_STEPS = 150
# A secant search that has taken this many steps is crawling, so from then on every other step bisects.
_PATIENCE = 10
_PROBIT_TOLERANCE, _LOG_TOLERANCE = 1e-10, 1e-12
_KNOTS = 25


def mixture_quantile(
    exceedance: Callable[[Array], Array], probability: float, area: Array, weights: Array, ends: Array, cv: Array
) -> Array:
    """By the secant method on the probit against the log of the risk, which is nearly straight.

    `ends` are the parts' own quantiles, whose least and greatest bracket that of their `area`.
    `cv` is each mixture's coefficient of variation, which sets the first step.
    """
    logs, target = np.log(np.maximum(ends, 1e-300)), special.ndtri(probability)
    low, high = np.full((2, len(cv)), [[np.inf], [-np.inf]])
    np.fmin.at(low, area, logs)
    np.fmax.at(high, area, logs)
    position = np.bincount(area, weights * logs)
    unsettled, last = high - low > _LOG_TOLERANCE, None
    for step in range(_MAX_STEPS):
        if not unsettled.any():
            break
        # The exceedance of 0 costs next to nothing, so settled areas do not slow the rest.
        above = exceedance(np.where(unsettled, np.exp(position), 0))
        excess = -special.ndtri(np.clip(above, 1e-300, 1 - 1e-16)) - target
        low, high = np.where(excess < 0, position, low), np.where(excess < 0, high, position)
        with np.errstate(all="ignore"):
            run = np.minimum(cv, 1) if last is None else (position - last[0]) / (excess - last[1])
            secant, middle, last = position - excess * run, (low + high) / 2, (position, excess)
        unsettled &= (np.abs(excess) > _PROBIT_TOLERANCE) & (high - low > _LOG_TOLERANCE)
        trusted = (low < secant) & (secant < high) & (step < _PATIENCE or step % 2 == 1)
        position = np.where(unsettled, np.where(trusted, secant, middle), position)
    return np.exp(position)


def interpolated_quantiles(quantile: Callable[[float], Array], count: int) -> Array:
    """`count` evenly spaced quantiles, in rows, from a few: their logs are nearly straight in the normal score."""
    scores = special.ndtri((np.arange(count) + 0.5) / count)
    knots = np.linspace(-1, 1, _KNOTS) * max(scores[-1], 1)
    logs = np.log([quantile(probability) for probability in special.ndtr(knots)])
    shares = np.column_stack([np.interp(scores, knots, row) for row in np.eye(_KNOTS)])
    values = shares @ logs
    return np.exp(values, out=values)
