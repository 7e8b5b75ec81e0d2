"""Sparse L D L' of eight matrices at once. The unit L is given by columns below its diagonal, with rows in order."""

import numpy as np

from mapcore.numerics import Array, compiled

from .lanes import load, store

_ONE = np.uint32(1)
# So many columns that share their rows are factorised together, which reads each earlier column once and not so often.
PANEL = 4


@compiled(nogil=True)
def factor(
    starts: Array,
    rows: Array,
    across: Array,
    entries: Array,
    columns: Array,
    heads: Array,
    values: Array,
    pivots: Array,
    work: Array,
) -> None:
    """In place, by columns. Row j of L has `entries` in `columns`, from `across`[j] on.

    `heads` marks the columns that can start a panel. `work` has PANEL places for each row, and PANEL^2 more.
    """
    column = 0
    while column < len(pivots):
        if heads[column]:
            _gather_panel(starts, rows, across, entries, columns, heads, values, pivots, work, column)
            _finish_panel(starts, rows, values, pivots, work, column)
            column += PANEL
            continue
        for entry in range(starts[column], starts[column + 1]):
            store(work, rows[entry], load(values, entry))
        pivot = load(pivots, column)
        for place in range(across[column], across[column + 1]):
            entry, earlier = entries[place], columns[place]
            share = load(values, entry) * load(pivots, earlier)
            pivot = pivot - share * load(values, entry)
            for later in range(entry + _ONE, starts[earlier + _ONE]):
                store(work, rows[later], load(work, rows[later]) - share * load(values, later))
        store(pivots, column, pivot)
        for entry in range(starts[column], starts[column + 1]):
            store(values, entry, load(work, rows[entry]) / pivot)
        column += 1


@compiled(nogil=True)
def _gather_panel(
    starts: Array,
    rows: Array,
    across: Array,
    entries: Array,
    columns: Array,
    heads: Array,
    values: Array,
    pivots: Array,
    work: Array,
    first: int,
) -> None:
    """Put the panel into `work`, less what all columns before it contribute."""
    shares, zero = PANEL * len(pivots), load(pivots, first) - load(pivots, first)
    for own in range(PANEL):
        for above in range(own):
            store(work, PANEL * (first + above) + own, zero)
        store(work, PANEL * (first + own) + own, load(pivots, first + own))
        for entry in range(starts[first + own], starts[first + own + 1]):
            store(work, PANEL * rows[entry] + own, load(values, entry))
    for row in range(first, first + PANEL):
        place = int(across[row])
        while place < across[row + 1] and columns[place] < first:
            entry, earlier = int(entries[place]), int(columns[place])
            count = PANEL if heads[earlier] and earlier + PANEL <= first else 1
            length = int(starts[earlier + 1]) - entry
            # A column counts at its first row within the panel.
            if entry == starts[earlier] or rows[entry - 1] < first:
                for other in range(count):
                    start = int(entries[place + other])
                    for own in range(PANEL):
                        store(work, shares + PANEL * other + own, zero)
                    for step in range(min(length, PANEL)):
                        slot = int(rows[entry + step]) - first
                        if slot < PANEL:
                            share = load(values, start + step) * load(pivots, earlier + other)
                            store(work, shares + PANEL * other + slot, share)
                if count == 1:
                    for step in range(length):
                        a, target = load(values, entry + step), PANEL * rows[entry + step]
                        for own in range(PANEL):
                            store(work, target + own, load(work, target + own) - a * load(work, shares + own))
                else:
                    second, third, fourth = entries[place + 1], entries[place + 2], entries[place + 3]
                    for step in range(length):
                        a, b = load(values, entry + step), load(values, second + step)
                        c, d = load(values, third + step), load(values, fourth + step)
                        target = PANEL * rows[entry + step]
                        for own in range(PANEL):
                            left = load(work, target + own) - a * load(work, shares + own)
                            left = (
                                left - b * load(work, shares + PANEL + own) - c * load(work, shares + 2 * PANEL + own)
                            )
                            store(work, target + own, left - d * load(work, shares + 3 * PANEL + own))
            place += count


@compiled(nogil=True)
def _finish_panel(starts: Array, rows: Array, values: Array, pivots: Array, work: Array, first: int) -> None:
    for own in range(PANEL):
        column = first + own
        pivot = load(work, PANEL * column + own)
        store(pivots, column, pivot)
        for entry in range(starts[column], starts[column + 1]):
            store(values, entry, load(work, PANEL * rows[entry] + own) / pivot)
        for later in range(own + 1, PANEL):
            start = starts[column] + later - own - 1
            share = load(values, start) * pivot
            for entry in range(start, starts[column + 1]):
                target = PANEL * rows[entry] + later
                store(work, target, load(work, target) - share * load(values, entry))


@compiled(nogil=True)
def solve(
    starts: Array, rows: Array, order: Array, values: Array, pivots: Array, sides: Array, work: Array, forward: bool
) -> None:
    """In place. `sides` has the axes matrix, right side and row. Without `forward`, the matrix is sqrt(D) L'."""
    for first in range(0, sides.shape[1], PANEL):
        # Several sides at once read the factor only once.
        count = min(PANEL, sides.shape[1] - first)
        width = 1 if count == 1 else PANEL
        for column in range(len(pivots)):
            for side in range(width):
                for lane in range(len(sides)):
                    value = sides[lane, first + side, order[column]] if side < count else 0.0
                    work[width * column + side, lane] = value if forward else value / np.sqrt(pivots[column, lane])
        if width == 1:
            _solve_one(starts, rows, values, pivots, work, forward)
        else:
            _solve_four(starts, rows, values, pivots, work, forward)
        for column in range(len(pivots)):
            for side in range(count):
                for lane in range(len(sides)):
                    sides[lane, first + side, order[column]] = work[width * column + side, lane]


@compiled(nogil=True)
def _solve_one(starts: Array, rows: Array, values: Array, pivots: Array, work: Array, forward: bool) -> None:
    for column in range(len(pivots) if forward else 0):
        known = load(work, column)
        for entry in range(starts[column], starts[column + 1]):
            store(work, rows[entry], load(work, rows[entry]) - known * load(values, entry))
        store(work, column, known / load(pivots, column))
    for column in range(len(pivots) - 1, -1, -1):
        total = load(work, column)
        for entry in range(starts[column], starts[column + 1]):
            total = total - load(values, entry) * load(work, rows[entry])
        store(work, column, total)


@compiled(nogil=True)
def _solve_four(starts: Array, rows: Array, values: Array, pivots: Array, work: Array, forward: bool) -> None:
    for column in range(len(pivots) if forward else 0):
        own = PANEL * column
        known = load(work, own), load(work, own + 1), load(work, own + 2), load(work, own + 3)
        for entry in range(starts[column], starts[column + 1]):
            value, target = load(values, entry), PANEL * rows[entry]
            for side in range(PANEL):
                store(work, target + side, load(work, target + side) - known[side] * value)
        for side in range(PANEL):
            store(work, own + side, known[side] / load(pivots, column))
    for column in range(len(pivots) - 1, -1, -1):
        own = PANEL * column
        a, b, c, d = load(work, own), load(work, own + 1), load(work, own + 2), load(work, own + 3)
        for entry in range(starts[column], starts[column + 1]):
            value, source = load(values, entry), PANEL * rows[entry]
            a, b = a - value * load(work, source), b - value * load(work, source + 1)
            c, d = c - value * load(work, source + 2), d - value * load(work, source + 3)
        for side, total in enumerate((a, b, c, d)):
            store(work, own + side, total)


@compiled(nogil=True)
def invert(starts: Array, rows: Array, values: Array, inverse: Array, diagonal: Array) -> None:
    """The inverse on the pattern of L (Takahashi, Fagan and Chen 1973). `diagonal` comes as 1 / D, `inverse` as 0."""
    for column in range(len(diagonal) - 1, -1, -1):
        end = starts[column + 1]
        for entry in range(starts[column], end):
            share = load(values, entry)
            total = load(inverse, entry) - share * load(diagonal, rows[entry])
            found = np.uint64(starts[rows[entry]])
            for later in range(entry + _ONE, end):
                while rows[found] < rows[later]:
                    found += _ONE
                total = total - load(values, later) * load(inverse, found)
                store(inverse, later, load(inverse, later) - share * load(inverse, found))
                found += _ONE
            store(inverse, entry, total)
            store(diagonal, column, load(diagonal, column) - share * total)
