"""Compiled searches for the window with the highest log-likelihood ratio (LLR).

`cases` and `expected` have a row for each place, with running totals over the periods. So a span is two columns: its
cases are those of the second less those of the first, and column 0 is 0. `people` is the total for the Bernoulli
model, and 0 for the Poisson one.
"""

import math

import numpy as np

from mapcore.numerics import Array, compiled

HIGH, LOW = 1, 2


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
