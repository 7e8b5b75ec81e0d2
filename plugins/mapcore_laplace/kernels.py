"""Sparse L D L' of eight matrices at once. The unit L is given by columns below its diagonal, with rows in order."""

import numpy as np

from mapcore.numerics import Array, compiled

from .lanes import load, store

_ONE = np.uint32(1)


@compiled(nogil=True)
def factor(
    starts: Array, rows: Array, across: Array, entries: Array, columns: Array, values: Array, pivots: Array, work: Array
) -> None:
    """In place, by columns. Row j of L has `entries` in `columns`, from `across`[j] on."""
    for column in range(len(pivots)):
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


@compiled(nogil=True)
def solve(
    starts: Array, rows: Array, order: Array, values: Array, pivots: Array, sides: Array, work: Array, forward: bool
) -> None:
    """In place. `sides` has the axes matrix, right side and row. Without `forward`, the matrix is sqrt(D) L'."""
    for side in range(sides.shape[1]):
        for column in range(len(pivots)):
            for lane in range(len(sides)):
                work[column, lane] = sides[lane, side, order[column]]
                if not forward:
                    work[column, lane] /= np.sqrt(pivots[column, lane])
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
        for column in range(len(pivots)):
            for lane in range(len(sides)):
                sides[lane, side, order[column]] = work[column, lane]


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
