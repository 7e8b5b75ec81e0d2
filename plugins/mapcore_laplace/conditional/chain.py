"""Compiled loops over the periods of each area. Arrays have the axes point, any others, period and area.

A chain is a first-order autoregression. Kalman's filter and smoother are exact for it up to a correlation of 1.
"""

import numpy as np

from mapcore.numerics import Array, compiled

# So many areas at a time stay in the processor's cache.
_BLOCK = 256


@compiled(error_model="numpy")
def run_filter(sds: Array, correlations: Array, weight: Array) -> Array:
    """For each cell: its variance given the past, the share of the past that it keeps, the share of the next cell's
    news that comes back to it, and its variance given all."""
    points, periods, size = weight.shape
    found, predicted = np.empty((4, points, periods, size)), np.empty(size)
    for point in range(points):
        filtered, kept, back, whole = found[0, point], found[1, point], found[2, point], found[3, point]
        correlation, predicted[:] = correlations[point], sds[point] ** 2
        fresh = sds[point] ** 2 * (1 - correlation**2) + 1e-300
        for period in range(periods):
            for area in range(size):
                kept[period, area] = share = 1 / (1 + weight[point, period, area] * predicted[area])
                filtered[period, area] = variance = predicted[area] * share
                predicted[area] = correlation**2 * variance + fresh
                back[period, area] = correlation * variance / predicted[area]
        back[-1], whole[-1] = 0, filtered[-1]
        for period in range(periods - 2, -1, -1):
            for area in range(size):
                share = back[period, area]
                whole[period, area] = (
                    filtered[period, area] * (1 - correlation * share) + share**2 * whole[period + 1, area]
                )
    return found


@compiled()
def respond(correlations: Array, chain: Array, terms: Array, force: Array, means: Array) -> None:
    """Into `means`, each `force` times the covariance of the `chain`, if it is not empty, and of rank-one terms."""
    periods, size = means.shape[2:]
    total = np.empty(_BLOCK)
    for point in range(len(means)):
        for side in range(means.shape[1]):
            for first in range(0, size, _BLOCK):
                last = min(first + _BLOCK, size)
                for period in range(periods):
                    now, push = means[point, side, period, first:last], force[point, side, period, first:last]
                    if not len(chain):
                        now[:] = 0
                        continue
                    variance, kept = chain[0, point, period, first:last], chain[1, point, period, first:last]
                    before, share = (
                        (means[point, side, period - 1, first:last], correlations[point]) if period else (push, 0.0)
                    )
                    for area in range(last - first):
                        now[area] = variance[area] * push[area] + kept[area] * share * before[area]
                for period in range(periods - 2 if len(chain) else -1, -1, -1):
                    now, after = means[point, side, period, first:last], means[point, side, period + 1, first:last]
                    back, share = chain[2, point, period, first:last], correlations[point]
                    for area in range(last - first):
                        now[area] += back[area] * (after[area] - share * now[area])
                for term in terms:
                    total[:] = 0
                    for period in range(periods):
                        loading, push = term[point, period, first:last], force[point, side, period, first:last]
                        for area in range(last - first):
                            total[area] += loading[area] * push[area]
                    for period in range(periods):
                        loading, now = term[point, period, first:last], means[point, side, period, first:last]
                        for area in range(last - first):
                            now[area] += loading[area] * total[area]


@compiled(fastmath={"reassoc", "contract"})
def sum_blocks(chain: Array, weight: Array) -> Array:
    """Weight times the chain's covariance times weight, summed over the areas."""
    points, periods, size = weight.shape
    sums, carried = np.zeros((points, periods, periods)), np.empty(_BLOCK)
    for point in range(points):
        for first in range(0, size, _BLOCK):
            last = min(first + _BLOCK, size)
            for later in range(periods):
                own, variance, total = weight[point, later, first:last], chain[3, point, later, first:last], 0.0
                for area in range(last - first):
                    carried[area] = own[area] * variance[area]
                    total += own[area] * carried[area]
                sums[point, later, later] += total
                for period in range(later - 1, -1, -1):
                    own, back, total = weight[point, period, first:last], chain[2, point, period, first:last], 0.0
                    for area in range(last - first):
                        carried[area] *= back[area]
                        total += own[area] * carried[area]
                    sums[point, period, later] += total
                    sums[point, later, period] += total
    return sums
