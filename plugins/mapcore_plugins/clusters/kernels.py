"""Compiled searches for the window with the highest log-likelihood ratio (LLR).

`cases` and `expected` have a row for each place, with running totals over the periods. So a span is two columns: its
cases are those of the second less those of the first, and column 0 is 0. `people` is the total for the Bernoulli
model, and 0 for the Poisson one.
"""

import math

import numpy as np

from mapcore.numerics import Array, compiled

HIGH, LOW = 1, 2
# The quick test of `maxima` holds for LLRs up to half the square of this, or of the largest so far.
_SURE = 7.0


@compiled(error_model="numpy", inline="always")
def _term(observed: float, expected: float) -> float:
    return observed * math.log(observed / expected) if observed > 1e-7 else 0.0


@compiled(error_model="numpy")
def llr(cases: float, expected: float, total: float, people: float, sides: int) -> float:
    is_high = cases >= 2 and cases > expected * (1 + 1e-12) and sides & HIGH
    if not (is_high or (cases < expected * (1 - 1e-12) and sides & LOW)) or not 1e-9 < expected < total - 1e-9:
        return 0.0
    value = _term(cases, expected) + _term(total - cases, total - expected)
    if people:
        inside = expected * people / total
        value += _term(inside - cases, inside - expected) + _term(
            people - inside - total + cases, people - inside - total + expected
        )
    return value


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
) -> Array:
    """The highest LLR in each replicate, which run along the last axis of `cases`. That lacks column 0.

    Few windows can beat a replicate's best so far, and a comparison that needs no logarithm rules out the rest.
    """
    columns, count = cases.shape[1:]
    levels = int(sizes.max()) + 2 if len(sizes) else 1
    sums, means = np.zeros((levels, columns + 1, count), cases.dtype), np.zeros((levels, columns + 1))
    best, reach, sure, limits = np.zeros(count), np.zeros(count, cases.dtype), _SURE, np.zeros(4, cases.dtype)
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
                        sums[level, column, lane] = sums[source, column, lane] + cases[place, column - 1, lane]
                else:
                    for lane in range(count):
                        sums[0, column, lane] += cases[place, column - 1, lane]
            for span in range(len(spans)):
                first, last = spans[span, 0], spans[span, 1]
                mean = means[level, last] - means[level, first]
                if not 1e-9 < mean < total - 1e-9:
                    continue
                others, rest = (
                    (mean * (people / total - 1), (total - mean) * (people / total - 1)) if people else (np.inf, np.inf)
                )
                # The margins are for rounding to the type of the counts.
                limits[0], limits[1] = (
                    (mean * (1 - 1e-6), _unit(mean, total - mean, rest, others, sure) * 0.9999)
                    if sides & HIGH
                    else (np.inf, 0.0)
                )
                limits[2], limits[3] = (
                    (mean * (1 + 1e-6), _unit(total - mean, mean, others, rest, sure) * 0.9999)
                    if sides & LOW
                    else (-np.inf, 0.0)
                )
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


@compiled(error_model="numpy")
def best_windows(
    starts: Array,
    places: Array,
    sizes: Array,
    cases: Array,
    expected: Array,
    spans: Array,
    total: float,
    people: float,
    sides: int,
    requests: Array,
) -> Array:
    """For each row of a centre and the columns between which a span must lie: the best LLR, its step and its span.

    Of equal ones the smallest wins. A window with a place whose cases are NaN does not count.
    """
    levels, columns = int(sizes.max()) + 2 if len(sizes) else 1, cases.shape[1]
    sums, means, found = np.zeros((levels, columns)), np.zeros((levels, columns)), np.zeros((len(requests), 3))
    for row in range(len(requests)):
        centre, earliest, latest, smallest = requests[row, 0], requests[row, 1], requests[row, 2], 0
        sums[0], means[0] = 0, 0
        for step in range(starts[centre], starts[centre + 1]):
            place, source, level = places[step], 0, 0
            if len(sizes):
                level = sizes[step] + 1
                source = level - 1
            for column in range(1, columns):
                sums[level, column] = sums[source, column] + cases[place, column]
                means[level, column] = means[source, column] + expected[place, column]
            for span in range(len(spans)):
                first, last = spans[span, 0], spans[span, 1]
                if first < earliest or last > latest:
                    continue
                value = llr(
                    sums[level, last] - sums[level, first],
                    means[level, last] - means[level, first],
                    total,
                    people,
                    sides,
                )
                if value > found[row, 0] + 1e-9 or (level < smallest and value > found[row, 0] - 1e-9):
                    found[row, 0], found[row, 1], found[row, 2], smallest = value, step, span, level
    return found
