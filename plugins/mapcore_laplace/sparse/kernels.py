"""Sparse L D L' of eight matrices at once. The unit L is given by columns below its diagonal, with rows in order."""

from typing import Any

import numpy as np

from mapcore.numerics import Array, compiled
from mapcore_laplace.sparse.lanes import WIDTH, load, store

_ONE = np.uint32(1)
# So many columns that share their rows are factorised together, which reads each earlier column once and not so often.
PANEL = 4
_BLOCK = 256


@compiled(inline="always")
def _four(array: Array, first: int) -> Any:
    """Held in registers, since the compiler cannot know that a store leaves them alone."""
    return load(array, first), load(array, first + 1), load(array, first + 2), load(array, first + 3)


@compiled(nogil=True)
def fill(values: Array, entries: Array, value: Array) -> None:
    """Give each of these entries one value in each lane."""
    for entry in entries:
        store(values, entry, load(value, 0))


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
    first: int,
    end: int,
) -> None:
    """Columns `first` to `end`, in place. Row j of L has `entries` in `columns`, from `across`[j] on.

    `heads` marks the columns that can start a panel. `work` has PANEL + 1 places for each row.
    """
    column, shares = first, np.empty((PANEL * PANEL, WIDTH))
    single = work[len(work) // (PANEL + 1) * PANEL :]
    while column < end:
        if heads[column]:
            _gather_panel(starts, rows, across, entries, columns, heads, values, pivots, work, shares, column)
            _finish_panel(starts, rows, values, pivots, work, column)
            column += PANEL
            continue
        for entry in range(starts[column], starts[column + 1]):
            store(single, rows[entry], load(values, entry))
        pivot = load(pivots, column)
        for place in range(across[column], across[column + 1]):
            entry, earlier = entries[place], columns[place]
            share = load(values, entry) * load(pivots, earlier)
            pivot = pivot - share * load(values, entry)
            for later in range(entry + _ONE, starts[earlier + _ONE]):
                store(single, rows[later], load(single, rows[later]) - share * load(values, later))
        store(pivots, column, pivot)
        for entry in range(starts[column], starts[column + 1]):
            store(values, entry, load(single, rows[entry]) / pivot)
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
    shares: Array,
    first: int,
) -> None:
    """Put the panel into `work`, less what all columns before it contribute."""
    zero = load(pivots, first) - load(pivots, first)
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
                        store(shares, PANEL * other + own, zero)
                    for step in range(min(length, PANEL)):
                        slot = int(rows[entry + step]) - first
                        if slot < PANEL:
                            share = load(values, start + step) * load(pivots, earlier + other)
                            store(shares, PANEL * other + slot, share)
                of_a = _four(shares, 0)
                if count == 1:
                    for step in range(length):
                        a, target = load(values, entry + step), PANEL * rows[entry + step]
                        for own in range(PANEL):
                            store(work, target + own, load(work, target + own) - a * of_a[own])
                else:
                    second, third, fourth = entries[place + 1], entries[place + 2], entries[place + 3]
                    of_b, of_c, of_d = _four(shares, PANEL), _four(shares, 2 * PANEL), _four(shares, 3 * PANEL)
                    for step in range(length):
                        a, b = load(values, entry + step), load(values, second + step)
                        c, d = load(values, third + step), load(values, fourth + step)
                        target = PANEL * rows[entry + step]
                        for own in range(PANEL):
                            left = load(work, target + own) - a * of_a[own] - b * of_b[own]
                            store(work, target + own, left - c * of_c[own] - d * of_d[own])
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
def exchange(place: Array, sides: Array, first: int, work: Array, inwards: bool) -> None:
    """Copy to or from `work`, which has the axes row, side and lane. `sides` has the axes matrix, side and unknown."""
    for start in range(0, len(place), _BLOCK):
        # The rows of one block stay in the cache for all lanes.
        rows = place[start : start + _BLOCK]
        for side in range(work.shape[1]):
            for lane in range(len(sides)):
                own = sides[lane, first + side, start : start + _BLOCK]
                for step in range(len(rows)):
                    if inwards:
                        work[rows[step], side, lane] = own[step]
                    else:
                        own[step] = work[rows[step], side, lane]


@compiled(nogil=True)
def down(starts: Array, rows: Array, values: Array, work: Array, first: int, end: int) -> None:
    """Solve with these columns of L. Up to PANEL sides go at once, so that the factor is read only once."""
    width = work.shape[1]
    for column in range(first, end):
        if width == PANEL:
            four = _four(work, PANEL * column)
            for entry in range(starts[column], starts[column + 1]):
                value, target = load(values, entry), PANEL * rows[entry]
                for side in range(PANEL):
                    store(work, target + side, load(work, target + side) - four[side] * value)
            continue
        for side in range(width):
            known = load(work, width * column + side)
            for entry in range(starts[column], starts[column + 1]):
                target = width * rows[entry] + side
                store(work, target, load(work, target) - known * load(values, entry))


@compiled(nogil=True)
def up(starts: Array, rows: Array, values: Array, pivots: Array, work: Array, first: int, end: int) -> None:
    """Solve with these rows of D L'."""
    width = work.shape[1]
    for column in range(end - 1, first - 1, -1):
        # Backwards within a column too, so that memory is read in one direction.
        pivot, entries = load(pivots, column), range(np.int64(starts[column + 1]) - 1, np.int64(starts[column]) - 1, -1)
        if width == PANEL:
            a, b, c, d = _four(work, PANEL * column)
            a, b, c, d = a / pivot, b / pivot, c / pivot, d / pivot
            for entry in entries:
                value, later = load(values, entry), _four(work, PANEL * rows[np.uint64(entry)])
                a, b, c, d = a - value * later[0], b - value * later[1], c - value * later[2], d - value * later[3]
            for side, total in enumerate((a, b, c, d)):
                store(work, PANEL * column + side, total)
            continue
        for side in range(width):
            total = load(work, width * column + side) / pivot
            for entry in entries:
                total = total - load(values, entry) * load(work, width * rows[np.uint64(entry)] + side)
            store(work, width * column + side, total)


@compiled(nogil=True)
def invert(starts: Array, rows: Array, values: Array, diagonal: Array, first: int, last: int) -> None:
    """The inverse on the pattern of L (Takahashi, Fagan and Chen 1973), in place. `diagonal` comes as 1 / D."""
    own = np.empty((np.diff(starts).max(), WIDTH))
    for column in range(last - 1, first - 1, -1):
        start, end = starts[column], starts[column + 1]
        zero = load(diagonal, column) - load(diagonal, column)
        for entry in range(start, end):
            store(own, entry - start, load(values, entry))
            store(values, entry, zero)
        for entry in range(start, end):
            share = load(own, entry - start)
            total = load(values, entry) - share * load(diagonal, rows[entry])
            found = np.uint64(starts[rows[entry]])
            for later in range(entry + _ONE, end):
                while rows[found] < rows[later]:
                    found += _ONE
                total = total - load(own, later - start) * load(values, found)
                store(values, later, load(values, later) - share * load(values, found))
                found += _ONE
            store(values, entry, total)
            store(diagonal, column, load(diagonal, column) - share * total)
