"""The Cholesky factors of a stack of sparse precision matrices, given their constraints."""

import functools

import numpy as np

from mapcore.numerics import Array
from mapcore_laplace.sparse import kernels, lanes
from mapcore_laplace.sparse.pattern import Pattern

# A factor with more entries is inverted in place and then made again, to save memory.
_MOST_COPIED = 1_000_000


class StaleFactorError(RuntimeError):
    """The pattern has been factorised again since, in the same memory."""


class Factors:
    """Each precision is `structure` R on the field's layers, plus a `diagonal`, plus the `blocks`.

    `diagonal` has a row of all effects for each matrix. `blocks`, like the covariances that `inverse_blocks` gives,
    has the axes matrix, layer, layer and area. Right-hand sides have the axes matrix, any others, layer and area.
    """

    def __init__(self, pattern: Pattern, structure: Array, diagonal: Array | float, blocks: Array) -> None:
        self._pattern, self._structure, self._diagonal, self._blocks = pattern, structure, diagonal, blocks
        self._packs = [slice(first, first + lanes.WIDTH) for first in range(0, len(blocks), lanes.WIDTH)]
        self._factorise()
        sizes = self._pivots.copy()
        sizes[:, pattern.layout.place[pattern.size :]] *= -1
        # Up to a constant. It is NaN where a matrix is not positive definite.
        self.log_determinant = (np.ones(sizes.shape[1]) @ np.log(sizes, out=sizes)).ravel()[: len(blocks)]

    def _factorise(self) -> None:
        pattern, blocks, layout, entries = self._pattern, self._blocks, self._pattern.layout, self._pattern.entries
        self._values, self._pivots = layout.room(len(self._packs)), lanes.zeros(len(self._packs), len(layout.order))
        self._generation, self._is_inverted = layout.generation, False
        diagonals = pattern.to_unknowns(np.einsum("kaan->kan", blocks)) + self._diagonal
        diagonals[:, : pattern.starts[0]] += self._structure[:, None] * np.tile(pattern.graph.degrees, pattern.layers)
        for pack, values, pivots in zip(self._packs, self._values, self._pivots, strict=True):
            used, multipliers = len(blocks[pack]), layout.place[pattern.size :]
            pivots[:, :used], pivots[:, used:] = diagonals[pack].take(layout.order, axis=1, mode="clip").T, 1
            pivots[multipliers] = 0
            kernels.fill(values, entries.links, np.append(-self._structure[pack], np.zeros(lanes.WIDTH - used)))
            values[entries.constraints] = pattern.constraints.weight[:, None]
            pairs = blocks[pack, *pattern.pairs].reshape(used, -1).T
            values[entries.distinct, :used] = pairs if entries.summing is None else entries.summing @ pairs
            layout.factor(values, pivots)

    def _current(self) -> "zip[tuple[slice, Array, Array]]":
        if self._generation != self._pattern.layout.generation:
            raise StaleFactorError("a factor was used after its matrix had changed")
        if self._is_inverted:
            self._factorise()
        return zip(self._packs, self._values, self._pivots, strict=True)

    def solve(self, right: Array) -> Array:
        """The covariance times `right`."""
        return self._pattern.to_areas(self._solved(self._pattern.to_unknowns(right)))

    def _solved(self, right: Array) -> Array:
        """In place if it can be. The last axis runs over the unknowns."""
        sides = np.ascontiguousarray(right).reshape(len(right), -1, right.shape[-1])
        for pack, values, pivots in self._current():
            for first in range(0, sides.shape[1], kernels.PANEL):
                self._pattern.layout.solve(values, pivots, sides[pack], first)
        return sides.reshape(right.shape)

    def lost_to_conditions(self) -> Array:
        """For each condition on groups, l such that the covariance would be more by l l' without it."""
        pattern, count = self._pattern, sum(groups.condition is not None for groups in self._pattern.groups)
        total = pattern.size + pattern.multipliers
        units = np.tile(np.eye(count, total, total - count), (len(self._blocks), 1, 1))
        solved = self._solved(units)
        return pattern.to_areas(solved / np.sqrt(-np.einsum("kcc->kc", solved[..., total - count :]))[..., None])

    def inverse_blocks(self) -> Array:
        pattern, layout, blocks = self._pattern, self._pattern.layout, np.empty(self._blocks.shape)
        in_place, every = len(layout.rows) > _MOST_COPIED, np.arange(self._blocks.shape[1])
        for pack, values, pivots in self._current():
            inverse, diagonal, found = values if in_place else values.copy(), 1 / pivots, blocks[pack]
            layout.invert(inverse, diagonal)
            found[:, every, every] = pattern.to_areas(diagonal[layout.place].T[: len(found)])
            between = np.moveaxis(inverse[pattern.entries.pairs], -1, 0)[: len(found)]
            found[:, *pattern.pairs] = found[:, *pattern.pairs[::-1]] = between
        self._is_inverted = in_place
        return blocks

    def rough_variances(self) -> Array:
        """By layer and area, from the diagonal alone. On a flat map they are right to about a fifth.

        The factor for what the neighbours pass back is the Green's function of a triangular lattice.
        """
        pattern = self._pattern
        of_data = pattern.to_unknowns(np.einsum("kaan->kan", self._blocks)) + self._diagonal
        diagonal, field = pattern.to_areas(of_data), slice(pattern.layers)
        of_links = self._structure[:, None, None] * pattern.graph.degrees
        share = diagonal[:, field].mean(axis=2, keepdims=True) / of_links.mean(axis=2, keepdims=True)
        diagonal[:, field] += of_links
        diagonal[:, field] /= 1 + 0.276 * np.log1p(0.32 / (share + 1 / diagonal.shape[2]))
        return 1 / diagonal

    def draw(self, rng: np.random.Generator) -> Array:
        """For each matrix, a normal vector with that precision: the covariance times one with that covariance."""
        pattern, root, count = self._pattern, self._pattern.graph.root, len(self._blocks)
        standard = rng.standard_normal((count, *pattern.unknowns.shape))
        right = pattern.to_unknowns(np.einsum("knab,kbn->kan", self._roots_of_blocks, standard))
        if np.any(self._diagonal):
            right += np.sqrt(self._diagonal) * rng.standard_normal(right.shape)
        on_links = root.T @ rng.standard_normal((root.shape[0], count * pattern.layers))
        right[:, : pattern.starts[0]] += np.sqrt(self._structure)[:, None] * on_links.T.reshape(count, -1)
        return pattern.to_areas(self._solved(right))

    @functools.cached_property
    def _roots_of_blocks(self) -> Array:
        values, vectors = np.linalg.eigh(np.moveaxis(self._blocks, -1, 1))
        return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
