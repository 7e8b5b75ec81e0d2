"""A sparse factor's entries as the compiled kernels follow them, with the memory that they work in."""

import numpy as np
from scipy import sparse

from mapcore.numerics import Array
from mapcore_laplace.sparse import halves, kernels, lanes
from mapcore_laplace.sparse.halves import TRUNK


class Layout:
    """`lower` is the factor's pattern. Its column j is the unknown `order`[j], and its parts stop at the `ends`.

    All factors share one room for their entries. `generation` counts how often that has been given out.
    """

    def __init__(self, lower: sparse.csc_array, order: Array, ends: list[int]) -> None:
        size, self.ends, self.generation = len(order), ends, 0
        by_row = sparse.csc_array(
            (np.arange(lower.nnz, dtype=np.uint32), lower.indices, lower.indptr), lower.shape
        ).tocsr()
        self.starts, self.rows = lower.indptr.astype(np.uint32), lower.indices.astype(np.uint32)
        self.by_row = [part.astype(np.uint32, copy=False) for part in (by_row.indptr, by_row.data, by_row.indices)]
        self.order, self.place = order, np.argsort(order).astype(np.uint32)
        self.heads = _heads(lower, ends)
        # The second half has spare rows of `work` for the trunk, so that the two never write to one place.
        self.spare = size - ends[TRUNK] if ends[TRUNK] else 0
        apart = np.where(self.rows < ends[TRUNK], self.rows, self.rows + self.spare) if self.spare else self.rows
        self.targets = [self.rows, apart, self.rows]
        self.work, self._room = lanes.zeros((kernels.PANEL + 1) * (size + self.spare)), lanes.zeros(0, lower.nnz)

    def entries(self, *pairs: tuple[Array, Array]) -> list[Array]:
        """For each two arrays of unknowns, the positions of their entries."""
        size, found = len(self.order), []
        keys = np.repeat(np.arange(size) * size, np.diff(self.starts)) + self.rows
        for one, other in pairs:
            one, other = self.place[one].astype(np.int64), self.place[other].astype(np.int64)
            found.append(np.searchsorted(keys, np.minimum(one, other) * size + np.maximum(one, other)))
        return found

    def room(self, packs: int) -> Array:
        """Zeros for the entries of so many packs of factors. Fresh memory would cost more than the arithmetic."""
        self.generation += 1
        if packs > len(self._room):
            self._room = lanes.zeros(packs, len(self.rows))
        else:
            self._room[:packs] = 0
        return self._room[:packs]

    def factor(self, values: Array, pivots: Array) -> None:
        def work(part: int) -> None:
            span = self.ends[part : part + 2]
            kernels.factor(self.starts, self.targets[part], *self.by_row, self.heads, values, pivots, self.work, *span)

        halves.together(work, self.ends)
        work(TRUNK)

    def solve(self, values: Array, pivots: Array, sides: Array, first: int) -> None:
        """In place, for up to PANEL right-hand sides from the `first`. They may stop short of the last unknowns."""
        size, width = len(self.order), min(kernels.PANEL, sides.shape[1] - first)
        work = self.work[: width * (size + self.spare)].reshape(-1, width, lanes.WIDTH)

        def down(part: int) -> None:
            kernels.down(self.starts, self.targets[part], values, work, *self.ends[part : part + 2])

        def up(part: int) -> None:
            kernels.up(self.starts, self.rows, values, pivots, work, *self.ends[part : part + 2])

        work[size if len(sides) == lanes.WIDTH else 0 :] = 0
        given, absent = self.place[: sides.shape[2]], self.place[sides.shape[2] :]
        work[absent] = 0
        kernels.exchange(given, sides, first, work, True)
        halves.together(down, self.ends)
        work[size - self.spare : size] += work[size:]
        down(TRUNK)
        up(TRUNK)
        halves.together(up, self.ends)
        kernels.exchange(given, sides, first, work, False)

    def invert(self, values: Array, diagonal: Array) -> None:
        def work(part: int) -> None:
            kernels.invert(self.starts, self.rows, values, diagonal, *self.ends[part : part + 2])

        work(TRUNK)
        halves.together(work, self.ends)


def _heads(lower: sparse.csc_array, ends: list[int]) -> Array:
    """The columns whose rows are the next few columns, and then all the rows of those."""
    counts, size = np.diff(lower.indptr), lower.shape[0]
    nested = np.zeros(size + kernels.PANEL, bool)
    long = np.flatnonzero(counts > kernels.PANEL)
    nested[long] = (lower.indices[lower.indptr[long]] == long + 1) & (counts[long] == counts[long + 1] + 1)
    nested[np.subtract(ends[1:], 1)] = False
    return np.all([nested[step : step + size] for step in range(kernels.PANEL - 1)], axis=0)
