"""Locally weighted medians: Anselin, Lozano and Koschinsky (2006), section 4.2."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mapcore import Areas, Result, Settings
from mapcore.numerics import Array

from .given import given_windows, with_weight_notes
from .options import MedianOptions
from .windows import neighborhoods, window_notes

ROUNDING = 1e-12


def fit(areas: Areas, options: MedianOptions, settings: Settings) -> Result:
    """(51). Every pass updates all areas at once, and keeps the weights."""
    if options.weights == "given":
        window = given_windows(areas)
        weights = window.data
    else:
        window = neighborhoods(areas)
        weights = rate_weights(areas, options.weights)[window.indices]
    plain = options.weights == "equal"
    members = np.diff(window.indptr)
    # Windows of one size make one table, which numpy sorts row by row.
    tables = [
        (rows, window.indices[links], None if plain else weights[links])
        for size in np.unique(members[members > 0])
        for rows in [np.flatnonzero(members == size)]
        for links in [window.indptr[rows, None] + np.arange(size)]
    ]

    def smooth(rates: Array) -> Array:
        result = np.full(len(rates), np.nan)
        for rows, table, shares in tables:
            result[rows] = _median(rates[table]) if shares is None else weighted_median(rates[table], shares)
        return result

    estimate, summary = resmooth(smooth, raw_rates(areas), options.passes)
    result = Result(estimate=estimate, summary=summary, area_notes=window_notes(members, areas))
    return with_weight_notes(result, areas, options.weights)


def raw_rates(areas: Areas) -> Array:
    return areas.observed / np.where(areas.has_data, areas.exposure, np.nan)


def rate_weights(areas: Areas, kind: str) -> Array:
    """The standard error behind inverse-se is that at a common risk. An area's own would be 0 without cases."""
    return areas.exposure ** {"equal": 0, "population": 1, "inverse-se": 0.5}[kind]


def weighted_median(values: Array, weights: Array) -> Array:
    """Each row's first value, in order, at which the weights reach half of their total.

    Where they reach exactly half, it is the average of that value and the next. A weight of 0 leaves a value out.
    """
    rows = np.arange(len(values))
    order = np.argsort(values, axis=1)
    running = weights[rows[:, None], order].cumsum(axis=1)
    half = running[:, -1:] / 2
    first, second = (running >= half * (1 - ROUNDING)).argmax(axis=1), (running > half * (1 + ROUNDING)).argmax(axis=1)
    return (values[rows, order[rows, first]] + values[rows, order[rows, second]]) / 2


def resmooth(smooth: Callable[[Array], Array], rates: Array, passes: int) -> tuple[Array, dict[str, Any]]:
    """Smooth until a pass changes nothing, or `passes` times. The summary says which came first."""
    stable, done = False, 0
    while done < passes and not stable:
        before, rates = rates, smooth(rates)
        # Averages of two middle values close in on their limit, which may be 0, without reaching it.
        stable = not (np.abs(rates - before) > ROUNDING * np.nanmax(before)).any()
        done += 1
    return rates, {"iterations": done, "stable": stable}


def _median(values: Array) -> Array:
    values.sort(axis=1)
    size = values.shape[1]
    return (values[:, (size - 1) // 2] + values[:, size // 2]) / 2
