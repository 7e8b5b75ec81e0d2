"""Compiled loops over the periods of each area. Arrays have the axes point, any others, period and area.

A chain is a first-order autoregression. Kalman's filter and smoother are exact for it up to a correlation of 1.
"""

import numpy as np

from mapcore.numerics import Array, compiled

# So many areas at a time stay in the processor's cache.
_BLOCK = 256
# For each cell: its variance given the periods so far; one minus the Kalman gain; the smoother's gain; and its variance
# given all periods.
FILTERED, RETAINED, SMOOTHER_GAIN, SMOOTHED = range(4)


@compiled(error_model="numpy")
def run_filter(sds: Array, correlations: Array, weight: Array) -> Array:
    """The arrays FILTERED to SMOOTHED, stacked, if each cell is observed with the precision `weight`."""
    points, periods, size = weight.shape
    found, predicted = np.empty((4, points, periods, size)), np.empty(size)
    for point in range(points):
        filtered, retained = found[FILTERED, point], found[RETAINED, point]
        gain, smoothed = found[SMOOTHER_GAIN, point], found[SMOOTHED, point]
        correlation, predicted[:] = correlations[point], sds[point] ** 2
        fresh = sds[point] ** 2 * (1 - correlation**2) + 1e-300
        for period in range(periods):
            for area in range(size):
                retained[period, area] = share = 1 / (1 + weight[point, period, area] * predicted[area])
                filtered[period, area] = variance = predicted[area] * share
                predicted[area] = correlation**2 * variance + fresh
                gain[period, area] = correlation * variance / predicted[area]
        gain[-1], smoothed[-1] = 0, filtered[-1]
        for period in range(periods - 2, -1, -1):
            for area in range(size):
                share = gain[period, area]
                smoothed[period, area] = (
                    filtered[period, area] * (1 - correlation * share) + share**2 * smoothed[period + 1, area]
                )
    return found


@compiled()
def covariance_times(correlations: Array, chain: Array, terms: Array, right: Array, means: Array) -> None:
    """Into `means`, each right-hand side times the covariance of the `chain`, if any, and of rank-one terms."""
    periods, size = means.shape[2:]
    total = np.empty(_BLOCK)
    for point in range(len(means)):
        for side in range(means.shape[1]):
            for first in range(0, size, _BLOCK):
                last = min(first + _BLOCK, size)
                for period in range(periods):
                    now, given = means[point, side, period, first:last], right[point, side, period, first:last]
                    if not len(chain):
                        now[:] = 0
                        continue
                    variance, retained = (
                        chain[FILTERED, point, period, first:last],
                        chain[RETAINED, point, period, first:last],
                    )
                    before, share = (
                        (means[point, side, period - 1, first:last], correlations[point]) if period else (given, 0.0)
                    )
                    for area in range(last - first):
                        now[area] = variance[area] * given[area] + retained[area] * share * before[area]
                for period in range(periods - 2 if len(chain) else -1, -1, -1):
                    now, after = means[point, side, period, first:last], means[point, side, period + 1, first:last]
                    gain, share = chain[SMOOTHER_GAIN, point, period, first:last], correlations[point]
                    for area in range(last - first):
                        now[area] += gain[area] * (after[area] - share * now[area])
                for term in terms:
                    total[:] = 0
                    for period in range(periods):
                        loading, given = term[point, period, first:last], right[point, side, period, first:last]
                        for area in range(last - first):
                            total[area] += loading[area] * given[area]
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
                weights, variance, total = (
                    weight[point, later, first:last],
                    chain[SMOOTHED, point, later, first:last],
                    0.0,
                )
                for area in range(last - first):
                    carried[area] = weights[area] * variance[area]
                    total += weights[area] * carried[area]
                sums[point, later, later] += total
                for period in range(later - 1, -1, -1):
                    weights, gain, total = (
                        weight[point, period, first:last],
                        chain[SMOOTHER_GAIN, point, period, first:last],
                        0.0,
                    )
                    for area in range(last - first):
                        carried[area] *= gain[area]
                        total += weights[area] * carried[area]
                    sums[point, period, later] += total
                    sums[point, later, period] += total
    return sums
