"""The highest LLR in each of many replicates at once, which run along the last axis of `cases`. That lacks column 0.

Few windows can beat a replicate's best so far, and a comparison that needs no logarithm rules out the rest. It uses
`reach`, the root of twice that best, which comes as zeros of a type that holds any sum of cases exactly.
"""

import math

import numpy as np

from mapcore.numerics import Array, compiled

from .kernels import HIGH, LOW, llr

# The quick test holds for LLRs up to half the square of this, or of the largest so far.
_SURE = 7.0
_STEPS = 4


@compiled(error_model="numpy", inline="always")
def _unit(rising: float, falling: float, other_rising: float, other_falling: float, sure: float) -> float:
    """An excess of up to s times this gives an LLR of at most s^2 / 2, for s up to `sure`.

    The arguments are the expected counts of the cells that the excess d adds to or takes from. A cell that gains adds
    at most d^2 / (2 e) to the LLR, and one that loses at most d^2 / (2 e - d).
    """
    gaining = 1 / rising + 1 / other_rising
    most = sure / math.sqrt(gaining + 1 / falling + 1 / other_falling)
    return 1 / math.sqrt(
        gaining + 1 / max(falling - most / 2, falling / 2) + 1 / max(other_falling - most / 2, other_falling / 2)
    )


@compiled(error_model="numpy", inline="always")
def _set_limits(limits: Array, mean: float, total: float, people: float, sides: int, sure: float) -> None:
    """A count can be a record only above the first + the second * reach, or below the third - the fourth * reach."""
    limits[0], limits[1], limits[2], limits[3] = np.inf, 0, -np.inf, 0
    if not 1e-9 < mean < total - 1e-9:
        return
    others, rest = (mean * (people / total - 1), (total - mean) * (people / total - 1)) if people else (np.inf, np.inf)
    # The margins are for rounding to the type of the counts.
    if sides & HIGH:
        limits[0], limits[1] = mean * (1 - 1e-6), _unit(mean, total - mean, rest, others, sure) * 0.9999
    if sides & LOW:
        limits[2], limits[3] = mean * (1 + 1e-6), _unit(total - mean, mean, others, rest, sure) * 0.9999


@compiled(error_model="numpy", nogil=True)
def maxima(
    starts: Array,
    places: Array,
    sizes: Array,
    cases: Array,
    expected: Array,
    spans: Array,
    total: float,
    people: float,
    sides: int,
    reach: Array,
) -> Array:
    (columns, count), real = cases.shape[1:], reach.dtype.type
    levels = int(sizes.max()) + 2 if len(sizes) else 1
    sums, means = np.zeros((levels, columns + 1, count), reach.dtype), np.zeros((levels, columns + 1))
    best, sure, limits = np.zeros(count), _SURE, np.zeros(4, reach.dtype)
    for centre in range(len(starts) - 1):
        sums[0], means[0] = 0, 0
        for step in range(starts[centre], starts[centre + 1]):
            place, source, level = places[step], 0, 0
            if len(sizes):
                level = sizes[step] + 1
                source = level - 1
            for column in range(1, columns + 1):
                means[level, column] = means[source, column] + expected[place, column]
                if len(sizes):
                    for lane in range(count):
                        sums[level, column, lane] = sums[source, column, lane] + real(cases[place, column - 1, lane])
                else:
                    for lane in range(count):
                        sums[0, column, lane] += real(cases[place, column - 1, lane])
            for span in range(len(spans)):
                first, last = spans[span, 0], spans[span, 1]
                mean = means[level, last] - means[level, first]
                _set_limits(limits, mean, total, people, sides, sure)
                above, up, below, down = limits[0], limits[1], limits[2], limits[3]
                found = False
                for lane in range(count):
                    own = sums[level, last, lane] - sums[level, first, lane]
                    found |= (own > above + up * reach[lane]) | (own < below - down * reach[lane])
                for lane in range(count if found else 0):
                    own = sums[level, last, lane] - sums[level, first, lane]
                    if own > above + up * reach[lane] or own < below - down * reach[lane]:
                        best[lane] = max(best[lane], llr(float(own), mean, total, people, sides))
                        reach[lane] = math.sqrt(2 * best[lane])
                        sure = max(sure, reach[lane])
    return best


@compiled(error_model="numpy", inline="always")
def _four_steps(before: Array, after: Array, added: tuple[Array, ...], reach: Array, limits: Array, side: int) -> bool:
    """Add four places, and say whether any replicate passes its limit on the way. The sums stay in registers."""
    (a, b, c, d), real, found = added, reach.dtype.type, False
    sign, own = (real(1), 0) if side == HIGH else (real(-1), 2)
    at = sign * limits[0, own], sign * limits[1, own], sign * limits[2, own], sign * limits[3, own]
    by = limits[0, own + 1], limits[1, own + 1], limits[2, own + 1], limits[3, own + 1]
    for lane in range(len(reach)):
        far, first = reach[lane], before[lane] + real(a[lane])
        second = first + real(b[lane])
        third = second + real(c[lane])
        after[lane] = fourth = third + real(d[lane])
        found |= (sign * first > at[0] + by[0] * far) | (sign * second > at[1] + by[1] * far)
        found |= (sign * third > at[2] + by[2] * far) | (sign * fourth > at[3] + by[3] * far)
    return found


@compiled(error_model="numpy", nogil=True, fastmath={"contract"})
def circle_maxima(
    starts: Array, places: Array, cases: Array, expected: Array, total: float, people: float, sides: int, reach: Array
) -> Array:
    """`maxima` for circles in one span, several times as fast. `cases` has only the axes place and replicate."""
    before, after, limits = np.zeros_like(reach), np.zeros_like(reach), np.zeros((_STEPS, 4), reach.dtype)
    best, sure, means, rows = np.zeros(len(reach)), _SURE, np.zeros(_STEPS), np.zeros(_STEPS, places.dtype)
    for centre in range(len(starts) - 1):
        before[:], mean, end = 0, 0.0, starts[centre + 1]
        for first in range(starts[centre], end, _STEPS):
            for step in range(_STEPS):
                # Steps past the centre's last get a mean of 0, which no window can have.
                rows[step] = places[min(first + step, end - 1)]
                mean = means[step] = mean + expected[rows[step]] if first + step < end else 0.0
                _set_limits(limits[step], mean, total, people, sides, sure)
            added, found = (cases[rows[0]], cases[rows[1]], cases[rows[2]], cases[rows[3]]), False
            if sides & HIGH:
                found |= _four_steps(before, after, added, reach, limits, HIGH)
            if sides & LOW:
                found |= _four_steps(before, after, added, reach, limits, LOW)
            for lane in range(len(reach) if found else 0):
                own, far = float(before[lane]), reach[lane]
                for step in range(_STEPS):
                    own += cases[rows[step], lane]
                    if own > limits[step, 0] + limits[step, 1] * far or own < limits[step, 2] - limits[step, 3] * far:
                        best[lane] = max(best[lane], llr(own, means[step], total, people, sides))
                        reach[lane] = math.sqrt(2 * best[lane])
                        sure = max(sure, reach[lane])
            before, after = after, before
    return best
