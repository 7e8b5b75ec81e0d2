"""What the periods' effects add to the cells' moments.

Each period is a source that moves every cell, so this work grows with the square of the periods. It is done for a few
areas at a time, which stay in the processor's cache.
"""

import itertools

import numpy as np

from mapcore.numerics import Array, compiled
from mapcore_laplace.conditional.chain import covariance_times
from mapcore_laplace.conditional.gaussian import Gaussian

_AREAS = 128


def add_periods(gaussian: Gaussian, contrasts: Array, shares: Array, variances: Array, with_contrasts: Array) -> Array:
    """Add to the last two. The answer has each source's sums of the periods under these `shares`."""
    (correlations, chain, terms, weight), (shifts, absorbed) = gaussian.local.arrays, gaussian.period_loadings()
    sums = np.zeros(shifts.shape)
    for point, first in itertools.product(range(len(weight)), range(0, weight.shape[2], _AREAS)):
        one, areas = slice(point, point + 1), slice(first, first + _AREAS)
        local = correlations[one].copy(), chain[:, one, :, areas].copy(), terms[:, one, :, areas].copy()
        block = [values[point, ..., areas].copy() for values in (weight, gaussian.net_loadings, absorbed, shares)]
        moments = np.zeros((1 + len(contrasts), *block[0].shape))
        work = np.empty((2, 1, 1, *block[0].shape))
        _add(*local, shifts[point], *block, contrasts, work[0], work[1], moments, sums[point])
        variances[point, :, areas] += moments[0]
        with_contrasts[point, ..., areas] += moments[1:]
    return sums


@compiled(fastmath={"reassoc", "contract"})
def _add(
    correlation: Array,
    chain: Array,
    terms: Array,
    shifts: Array,
    weight: Array,
    net_loadings: Array,
    absorbed: Array,
    shares: Array,
    contrasts: Array,
    right: Array,
    cells: Array,
    moments: Array,
    sums: Array,
) -> None:
    """A source `shifts` each period, and the local effects and the layers absorb a part. `cells` gets the rest."""
    periods, width = weight.shape
    for source in range(len(shifts)):
        for period in range(periods):
            shift = shifts[source, period]
            for area in range(width):
                right[0, 0, period, area] = shift * weight[period, area]
        covariance_times(correlation, chain, terms, right, cells)
        for period in range(periods):
            row, shift, total = cells[0, 0, period], shifts[source, period], 0.0
            for layer in range(len(net_loadings)):
                for area in range(width):
                    row[area] += net_loadings[layer, period, area] * absorbed[source, layer, area]
            for area in range(width):
                row[area] = value = shift - row[area]
                total += shares[period, area] * value
                moments[0, period, area] += value * value
            sums[source, period] += total
        contrasted = right[0, 0, 0]
        for contrast in range(len(contrasts)):
            for area in range(width):
                contrasted[area] = 0
            for period in range(periods):
                share = contrasts[contrast, period]
                for area in range(width):
                    contrasted[area] += share * cells[0, 0, period, area]
            for period in range(periods):
                for area in range(width):
                    moments[1 + contrast, period, area] += contrasted[area] * cells[0, 0, period, area]
