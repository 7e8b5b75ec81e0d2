"""Many sparse systems on one graph: each has a dense block for each area, and one weight for all links."""

import functools
from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from mapcore import InputError
from mapcore.numerics import Array

from . import halves, kernels, lanes
from .halves import TRUNK

# Of a factor; and the memory for each, in a pack of factors with its pattern.
_MOST_ENTRIES, _BYTES = 25_000_000, 100
# A factor with more entries is inverted in place and then made again, to save memory.
_MOST_COPIED = 1_000_000


class Pattern:
    """Where the factors have entries. An area has `layers` unknowns, each linked to its neighbours' same layer."""

    def __init__(self, links: sparse.csr_array, layers: int = 1) -> None:
        self.layers, self._links = layers, sparse.triu(links, format="coo")
        upper = sparse.csc_matrix(sparse.diags_array(np.diff(links.indptr) + 1.0) - self._links)
        self._lower, _, self._areas = qdldl.Solver(upper, upper=True).factors()
        if self._lower.nnz * layers**2 > max(_MOST_ENTRIES, 100 * links.shape[0]):
            raise InputError(
                f"With these neighbours the model would need about {self._lower.nnz * layers**2 * _BYTES / 1e9:,.0f} "
                "GB. "
                "Choose fewer and nearer ones with --neighbors."
            )

    def __getstate__(self) -> dict[str, Any]:
        """Another process needs none of the working memory."""
        return {name: value for name, value in vars(self).items() if name != "layout"}

    @functools.cached_property
    def layout(self) -> "Layout":
        return Layout(self._lower, self._areas, self._links, self.layers)


class Layout:
    """The arrays that the kernels follow. Outside them, unknowns are in the order layer, area."""

    def __init__(self, lower: sparse.csc_matrix, areas: Array, links: sparse.coo_array, layers: int) -> None:
        size, every = len(areas), np.arange(layers)
        parts = halves.split(lower, layers)
        lower = sparse.csc_array((np.ones(lower.nnz, np.int8), lower.indices, lower.indptr), shape=lower.shape)
        self.ends = (layers * np.append(0, np.cumsum(np.bincount(parts)))).tolist()
        if self.ends[TRUNK]:
            moved = np.argsort(parts, kind="stable")
            lower, areas = lower[moved][:, moved], areas[moved]
            lower.sort_indices()
        if layers > 1:
            within = sparse.kron(sparse.eye_array(size, dtype=np.int8), sparse.csr_array(np.tri(layers, k=-1)), "csc")
            lower = sparse.kron(lower, np.ones((layers, layers), np.int8), "csc") + within
            lower.sort_indices()
        by_row = sparse.csc_array((np.arange(lower.nnz), lower.indices, lower.indptr), shape=lower.shape).tocsr()
        self.starts, self.rows = lower.indptr.astype(np.uint32), lower.indices.astype(np.uint32)
        self.by_row = [part.astype(np.uint32) for part in (by_row.indptr, by_row.data, by_row.indices)]
        self.order = (areas[:, None] + size * every).ravel().astype(np.uint32)
        place = np.argsort(self.order).reshape(layers, size)
        self.place = place.astype(np.uint32)
        keys = np.repeat(np.arange(place.size), np.diff(lower.indptr)) * place.size + lower.indices

        def entries(one: Array, other: Array) -> Array:
            return np.searchsorted(keys, np.minimum(one, other) * place.size + np.maximum(one, other))

        self.pairs = np.triu_indices(layers, 1)
        self.of_links = np.sort(entries(place[:, links.row], place[:, links.col]), axis=None)
        self.of_blocks = entries(place[self.pairs[0]], place[self.pairs[1]])
        self.heads = _heads(lower, self.ends)
        # The second half has spare rows of `work` for the trunk, so that the two never write to one place.
        self.spare = place.size - self.ends[TRUNK] if self.ends[TRUNK] else 0
        apart = np.where(self.rows < self.ends[TRUNK], self.rows, self.rows + self.spare) if self.spare else self.rows
        self.targets = [self.rows, apart, self.rows]
        self.work, self._room = lanes.zeros((kernels.PANEL + 1) * (place.size + self.spare)), lanes.zeros(0, lower.nnz)

    def room(self, packs: int) -> Array:
        """Zeros for the entries of so many packs of factors. Fresh memory would cost more than the arithmetic."""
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

    def solve(self, values: Array, pivots: Array, sides: Array, first: int, noise: bool) -> None:
        """In place, for up to PANEL sides from the `first`. With `noise`, the matrix is `pivots` times L'."""
        size, width = len(self.order), min(kernels.PANEL, sides.shape[1] - first)
        work = self.work[: width * (size + self.spare)].reshape(-1, width, lanes.WIDTH)

        def down(part: int) -> None:
            kernels.down(self.starts, self.targets[part], values, work, *self.ends[part : part + 2])

        def up(part: int) -> None:
            kernels.up(self.starts, self.rows, values, pivots, work, *self.ends[part : part + 2])

        work[size if len(sides) == lanes.WIDTH else 0 :] = 0
        kernels.exchange(self.place.ravel(), sides, first, work, True)
        if not noise:
            halves.together(down, self.ends)
            work[size - self.spare : size] += work[size:]
            down(TRUNK)
        up(TRUNK)
        halves.together(up, self.ends)
        kernels.exchange(self.place.ravel(), sides, first, work, False)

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


class Factors:
    """`blocks` has the axes matrix, layer, layer and area. Each matrix has its `link` on every link.

    It is valid until its pattern is next factorised.
    """

    def __init__(self, pattern: Pattern, blocks: Array, link: Array) -> None:
        self._layout, self._blocks, self._link, self._shape = pattern.layout, blocks, link, blocks.shape
        self._packs = [slice(first, first + lanes.WIDTH) for first in range(0, len(blocks), lanes.WIDTH)]
        pivots = self._factors[1]
        # NaN where a matrix is not positive definite.
        self.log_determinant = (np.ones(pivots.shape[1]) @ np.log(pivots)).ravel()[: len(blocks)]

    @functools.cached_property
    def _factors(self) -> tuple[Array, Array]:
        """The entries of L and of D, by pack."""
        layout, blocks, link = self._layout, self._blocks, self._link
        factors = layout.room(len(self._packs)), lanes.zeros(len(self._packs), len(layout.order))
        diagonals = np.einsum("kaan->kan", blocks).reshape(len(blocks), -1)
        for pack, values, pivots in zip(self._packs, *factors, strict=True):
            used = len(link[pack])
            pivots[:, :used], pivots[:, used:] = diagonals[pack, layout.order].T, 1
            values[layout.of_links] = np.append(link[pack], np.zeros(lanes.WIDTH - used))
            values[layout.of_blocks, :used] = np.moveaxis(blocks[pack, *layout.pairs], 0, -1)
            layout.factor(values, pivots)
        return factors

    def solve(self, right: Array) -> Array:
        """`right` has the axes matrix, any others, layer and area."""
        return self._solved(right, noise=False)

    def draw(self, rng: np.random.Generator) -> Array:
        """For each matrix, a normal vector with that precision."""
        return self._solved(rng.standard_normal((self._shape[0], *self._shape[2:])), noise=True)

    def _solved(self, right: Array, noise: bool) -> Array:
        sides = np.array(right, order="C").reshape(len(right), -1, len(self._layout.order))
        for pack, values, pivots in zip(self._packs, *self._factors, strict=True):
            for first in range(0, sides.shape[1], kernels.PANEL):
                self._layout.solve(values, np.sqrt(pivots) if noise else pivots, sides[pack], first, noise)
        return sides.reshape(right.shape)

    def inverse_blocks(self) -> Array:
        layout, blocks, every = self._layout, np.empty(self._shape), np.arange(self._shape[1])
        in_place = len(layout.rows) > _MOST_COPIED
        for pack, values, pivots in zip(self._packs, *self._factors, strict=True):
            inverse, diagonal, own = values if in_place else values.copy(), 1 / pivots, blocks[pack]
            layout.invert(inverse, diagonal)
            own[:, every, every] = np.moveaxis(diagonal[layout.place], -1, 0)[: len(own)]
            own[:, *layout.pairs] = own[:, *layout.pairs[::-1]] = np.moveaxis(inverse[layout.of_blocks], -1, 0)[
                : len(own)
            ]
        if in_place:
            del self._factors
        return blocks
