"""Many sparse systems on one graph: each has a dense block for each area, and one weight for all links."""

import functools
from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from mapcore import InputError
from mapcore.numerics import Array

from . import kernels, lanes

# Of a factor; and the memory for each, in a pack of factors and its inverse.
_MOST_ENTRIES, _BYTES = 25_000_000, 160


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
        lower = sparse.csc_array((np.ones(lower.nnz, np.int8), lower.indices, lower.indptr), shape=lower.shape)
        if layers > 1:
            within = sparse.kron(sparse.eye_array(size, dtype=np.int8), sparse.csr_array(np.tri(layers, k=-1)), "csc")
            lower = sparse.kron(lower, np.ones((layers, layers), np.int8), "csc") + within
            lower.sort_indices()
        by_row = sparse.csc_array((np.arange(lower.nnz), lower.indices, lower.indptr), shape=lower.shape).tocsr()
        self.starts, self.rows = lower.indptr.astype(np.uint32), lower.indices.astype(np.uint32)
        self.by_row = [part.astype(np.uint32) for part in (by_row.indptr, by_row.data, by_row.indices)]
        self.order = (areas[:, None] + size * every).ravel().astype(np.uint32)
        self.place = place = np.argsort(self.order).reshape(layers, size)
        keys = np.repeat(np.arange(place.size), np.diff(lower.indptr)) * place.size + lower.indices

        def entries(one: Array, other: Array) -> Array:
            return np.searchsorted(keys, np.minimum(one, other) * place.size + np.maximum(one, other))

        self.pairs = np.triu_indices(layers, 1)
        self.of_links = np.sort(entries(place[:, links.row], place[:, links.col]), axis=None)
        self.of_blocks = entries(place[self.pairs[0]], place[self.pairs[1]])
        self.heads = _heads(lower)
        self.work, self._room = lanes.zeros(kernels.PANEL * (place.size + kernels.PANEL)), lanes.zeros(0, lower.nnz)

    def room(self, packs: int) -> Array:
        """Zeros for the entries of so many packs of factors. Fresh memory would cost more than the arithmetic."""
        if packs > len(self._room):
            self._room = lanes.zeros(packs, len(self.rows))
        else:
            self._room[:packs] = 0
        return self._room[:packs]


def _heads(lower: sparse.csc_array) -> Array:
    """The columns whose rows are the next few columns, and then all the rows of those."""
    counts, size = np.diff(lower.indptr), lower.shape[0]
    nested = np.zeros(size + kernels.PANEL, bool)
    long = np.flatnonzero(counts > kernels.PANEL)
    nested[long] = (lower.indices[lower.indptr[long]] == long + 1) & (counts[long] == counts[long + 1] + 1)
    return np.all([nested[step : step + size] for step in range(kernels.PANEL - 1)], axis=0)


class Factors:
    """`blocks` has the axes matrix, layer, layer and area. Each matrix has its `link` on every link.

    It is valid until its pattern is next factorised.
    """

    def __init__(self, pattern: Pattern, blocks: Array, link: Array) -> None:
        self._layout = layout = pattern.layout
        self._work, self._shape = layout.work, blocks.shape
        self._packs = [slice(first, first + lanes.WIDTH) for first in range(0, len(blocks), lanes.WIDTH)]
        self._values, self._pivots = layout.room(len(self._packs)), lanes.zeros(len(self._packs), len(layout.order))
        diagonals = np.einsum("kaan->kan", blocks).reshape(len(blocks), -1)
        for pack, values, pivots in zip(self._packs, self._values, self._pivots, strict=True):
            used = len(link[pack])
            pivots[:, :used], pivots[:, used:] = diagonals[pack, layout.order].T, 1
            values[layout.of_links] = np.append(link[pack], np.zeros(lanes.WIDTH - used))
            values[layout.of_blocks, :used] = np.moveaxis(blocks[pack, *layout.pairs], 0, -1)
            kernels.factor(layout.starts, layout.rows, *layout.by_row, layout.heads, values, pivots, self._work)
        # NaN where a matrix is not positive definite.
        self.log_determinant = (np.ones(len(layout.order)) @ np.log(self._pivots)).ravel()[: len(blocks)]

    def solve(self, right: Array, forward: bool = True) -> Array:
        """`right` has the axes matrix, any others, layer and area."""
        layout = self._layout
        sides = np.array(right, order="C").reshape(len(right), -1, len(layout.order))
        for pack, values, pivots in zip(self._packs, self._values, self._pivots, strict=True):
            kernels.solve(layout.starts, layout.rows, layout.order, values, pivots, sides[pack], self._work, forward)
        return sides.reshape(right.shape)

    def draw(self, rng: np.random.Generator) -> Array:
        """For each matrix, a normal vector with that precision."""
        return self.solve(rng.standard_normal((self._shape[0], *self._shape[2:])), forward=False)

    def inverse_blocks(self) -> Array:
        layout, blocks, every = self._layout, np.empty(self._shape), np.arange(self._shape[1])
        for pack, values, pivots in zip(self._packs, self._values, self._pivots, strict=True):
            inverse, diagonal, own = lanes.zeros(len(values)), 1 / pivots, blocks[pack]
            kernels.invert(layout.starts, layout.rows, values, inverse, diagonal)
            own[:, every, every] = np.moveaxis(diagonal[layout.place], -1, 0)[: len(own)]
            own[:, *layout.pairs] = own[:, *layout.pairs[::-1]] = np.moveaxis(inverse[layout.of_blocks], -1, 0)[
                : len(own)
            ]
        return blocks
