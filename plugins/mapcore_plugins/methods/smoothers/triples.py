"""The triples of head-banging: Hansen (1991), as in Anselin, Lozano and Koschinsky (2006), section 4.2.1."""

from typing import NamedTuple

import numpy as np

from mapcore import Areas
from mapcore.numerics import Array, Places

from .distances import TIE, nearest_blocks, offsets

# Candidate pairs that are looked at together: few enough to stay in the processor's cache.
_BLOCK_PAIRS = 100_000


class Triples(NamedTuple):
    """A row for each area, and a column for each of its triples, of which `used` marks those that exist.

    `first` and `second` are rows of the areas, and the two ends of a true triple. An area on the `edge` has
    artificial ones instead: their second end lies on the line from `second` through `first`, and `stretch` times
    as far beyond `first`.
    """

    first: Array
    second: Array
    stretch: Array
    used: Array
    edge: Array


def find_triples(areas: Areas, places: Places, nearest: int, most: int, angle: float, extrapolate: bool) -> Triples:
    """For each area, the `most` triples among its `nearest` whose ends are joined by a line closest to it."""
    assert areas.coordinates is not None
    # Pairs of nearer areas come first, and so win ties.
    far, near = np.tril_indices(nearest, -1)
    shape = (len(areas), min(most, len(near)))
    first, second = np.zeros(shape, np.int32), np.zeros(shape, np.int32)
    triples = Triples(first, second, np.zeros(shape), np.zeros(shape, bool), np.zeros(len(areas), bool))
    has_data, sources = areas.has_data, np.flatnonzero(areas.has_data)
    for block, _, found in nearest_blocks(places, areas.coordinates, nearest + 1):
        others = _without_self(sources[found], block)
        for part in np.array_split(np.arange(len(block)), min(len(block) * len(near) // _BLOCK_PAIRS + 1, len(block))):
            rows, around = block[part], others[part]
            seen = offsets(areas.coordinates[rows, None], areas.coordinates[around], lonlat=areas.lonlat)
            seen /= np.maximum(np.abs(seen).max(axis=1, keepdims=True), 1e-300)
            gap, stretch = _true_gaps(seen[:, near], seen[:, far], angle), np.zeros((len(rows), len(near)))
            edge = np.isinf(gap).all(axis=1) & has_data[rows] & extrapolate
            gap[edge], stretch[edge] = _artificial_gaps(seen[edge][:, near], seen[edge][:, far], angle)
            best, line = _smallest(gap, shape[1]), np.arange(len(rows))[:, None]
            first[rows], second[rows] = around[line, near[best]], around[line, far[best]]
            triples.stretch[rows], triples.used[rows] = stretch[line, best], np.isfinite(gap[line, best])
            triples.edge[rows] = edge
    return triples


def _without_self(found: Array, rows: Array) -> Array:
    """Drop from each row the area itself, or the furthest where it is not there."""
    own = found == rows[:, None]
    own[:, -1] |= ~own.any(axis=1)
    return found[~own].reshape(len(rows), -1)


def _true_gaps(one: Array, other: Array, angle: float) -> Array:
    """The distance from the centre, 0, to the line between two ends; infinite unless they open wider than `angle`."""
    product = one.conj() * other
    wide = product.real < (np.cos(np.radians(angle)) - TIE) * np.abs(product)
    gap = np.full(wide.shape, np.inf)
    gap[wide] = np.abs(product.imag[wide]) / np.abs(one[wide] - other[wide])
    return gap


def _artificial_gaps(near: Array, far: Array, angle: float) -> tuple[Array, Array]:
    """The same for the end that lies on the line from `far` through `near`, as far from the centre as `near`.

    Also returns its distance from `near`, as a multiple of that between `near` and `far`.
    """
    step = near - far
    squared = np.abs(step) ** 2
    stretch = np.divide(-2 * (near * step.conj()).real, squared, out=np.zeros(step.shape), where=squared > 0)
    stretch = np.maximum(stretch, 0)
    return _true_gaps(near, near + stretch * step, angle), stretch


def _smallest(gaps: Array, count: int) -> Array:
    """The columns of each row's `count` smallest gaps, which are at most 1 or infinite. Earlier columns win ties."""
    keys = np.rint(np.minimum(gaps, 2) / TIE).astype(np.int64) * gaps.shape[1] + np.arange(gaps.shape[1])
    return np.partition(keys, count - 1, axis=1)[:, :count] % gaps.shape[1]
