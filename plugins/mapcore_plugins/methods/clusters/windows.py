"""The sets of places that a scan tries, as a program that adds one place at a time."""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy import sparse

from mapcore import InputError
from mapcore.numerics import Array, compiled

from .plane import Points

MOST_WINDOWS, MOST_FLEXIBLE = 120_000_000, 62
_AT_ONCE = 100_000


@attrs.frozen(kw_only=True, eq=False)
class Windows:
    """Those of centre k are the steps from `starts`[k] on. Each adds one of the `places` to an earlier window.

    That is the last one with as many places as the step's `sizes` says. Without any, it is the one before.
    """

    starts: Array
    places: Array
    sizes: Array = attrs.field(factory=lambda: np.empty(0, np.uint8))

    def members(self, centre: int, step: int) -> Array:
        own = slice(self.starts[centre], step + 1)
        if not len(self.sizes):
            return self.places[own]
        sizes = self.sizes[own].astype(int)
        later = np.minimum.accumulate(np.append(sizes, MOST_FLEXIBLE + 1)[::-1])[::-1][1:]
        return self.places[own][sizes < later]


def _nearest(points: Points, count: int, rows: Array, tree: object) -> tuple[Array, Array]:
    """Places and their squared chords. Equal distances go by position, and each centre comes first."""
    if count > len(points) // 4:
        found = np.arange(len(points))
    else:
        found = tree.query(points.xyz[rows], count)[1].reshape(len(rows), count)  # type: ignore[attr-defined]

    def squares_to(found: Array) -> Array:
        squares = points.squared_chords(rows[:, None], found)
        squares[found == rows[:, None]] = -1
        return squares

    # Each place goes into the last bits of its distance, since a plain sort is several times as fast as argsort.
    bits = len(points).bit_length()
    found = np.sort(squares_to(found).view(np.int64) >> bits << bits | found, axis=1) & (1 << bits) - 1
    squares = squares_to(found)
    close = np.flatnonzero((squares[:, 1:] < squares[:, :-1]).any(axis=1))
    order = np.argsort(squares[close], axis=1, kind="stable")
    found[close], squares[close] = (np.take_along_axis(values[close], order, 1) for values in (found, squares))
    return found, squares


def nearest_within(
    points: Points, weights: Array, most_weight: float, most_radius: float, most_places: int
) -> Iterator[tuple[Array, Array]]:
    """For blocks of centres: rows of the nearest places, and how many of each row are within all the limits."""
    from scipy.spatial import KDTree

    tree, size = KDTree(points.xyz), len(points)
    count, first = min(32, size), 0
    while first < size:
        # The first blocks are small, since they may be searched again for more places.
        block = min(max(_AT_ONCE // (count if count <= size // 4 else size), 1), first + 32)
        rows = np.arange(first, min(first + block, size))
        found, squares = _nearest(points, count, rows, tree)
        within = (np.cumsum(weights[found], axis=1) <= most_weight * (1 + 1e-12)) & (squares <= most_radius**2)
        lengths = np.minimum(within.sum(axis=1), most_places)
        # The search must reach past the last place, and past any that tie with it.
        if (
            found.shape[1] < size
            and (squares[np.arange(len(rows)), np.maximum(lengths - 1, 0)] >= squares[:, -1]).any()
        ):
            count = min(4 * count, max(most_places + 8, count + count // 4), size)
            continue
        yield found, lengths
        first = rows[-1] + 1


def circles(
    points: Points, weights: Array, most_weight: float, most_radius: float, most_places: int, most_windows: float
) -> Windows:
    # Memory that is never written costs nothing, and parts that were joined later would be there twice.
    places = np.empty(int(min(len(points) * min(most_places, len(points)), most_windows)), np.uint32)
    lengths, total = [], 0
    for found, own in nearest_within(points, weights, most_weight, most_radius, most_places):
        total += int(own.sum())
        lengths.append(own)
        # The first centres tell how many there will be.
        if (expected := total * len(points) / sum(map(len, lengths))) > (
            1.5 if total < most_windows else 1
        ) * most_windows:
            fitting = int(most_windows / len(points))
            raise InputError(
                f"That would try about {expected:,.0f} windows, and with these periods and replicates the limit is "
                f"{most_windows:,.0f}. Give --max-areas {fitting} or less, or lower --max-share, --max-radius, "
                "--max-duration or --replicates."
            )
        places[total - own.sum() : total] = found[np.arange(found.shape[1]) < own[:, None]]
    return Windows(starts=np.append(0, np.cumsum(np.concatenate(lengths))), places=places[:total])


@attrs.frozen(kw_only=True, eq=False)
class Surroundings:
    """Each centre's `nearest` places, or -1; and for each of them a mask of those that it `touches`."""

    nearest: Array
    touches: Array

    @classmethod
    def of(cls, points: Points, links: sparse.csr_array, most_radius: float, most_places: int) -> "Surroundings":
        count = min(most_places, len(points))
        blocks = nearest_within(points, np.zeros(len(points)), 1, most_radius, count)
        nearest = np.vstack(
            [np.where(np.arange(count) < lengths[:, None], found[:, :count], -1) for found, lengths in blocks]
        )
        return cls(
            nearest=nearest, touches=_touches(nearest, links.indptr.astype(np.int64), links.indices.astype(np.int64))
        )

    def windows(self, allowed: Array, weights: Array, most_weight: float, most_windows: float) -> Windows:
        """Every connected set of `allowed` places that holds its centre."""
        starts, room = np.zeros(len(allowed) + 1, np.int64), min(64 * len(allowed), int(most_windows))
        while True:
            places, sizes = np.empty(room, np.uint32), np.empty(room, np.uint8)
            if _enumerate(
                self.nearest, self.touches, allowed, weights, most_weight * (1 + 1e-12), starts, places, sizes
            ):
                return Windows(starts=starts, places=places[: starts[-1]], sizes=sizes[: starts[-1]])
            if room >= int(most_windows):
                raise InputError(
                    f"That would try over {int(most_windows):,} windows. Each further area about doubles their number: "
                    "lower --max-areas or --replicates, or give --restricted."
                )
            room = min(8 * room, int(most_windows))


@compiled()
def _touches(nearest: Array, starts: Array, ends: Array) -> Array:
    touches, position = np.zeros(nearest.shape, np.int64), np.full(len(nearest), -1)
    for centre, row in enumerate(nearest):
        own = row[row >= 0]
        for bit, place in enumerate(own):
            position[place] = bit
        for bit, place in enumerate(own):
            for other in ends[starts[place] : starts[place + 1]]:
                if position[other] >= 0:
                    touches[centre, bit] |= 1 << position[other]
        for place in own:
            position[place] = -1
    return touches


@compiled()
def _enumerate(
    nearest: Array,
    touches: Array,
    allowed: Array,
    weights: Array,
    most: float,
    starts: Array,
    places: Array,
    sizes: Array,
) -> bool:
    """Depth first. A set may grow by the places that are `waiting`, and by none that was `seen` on the way to it."""
    count = nearest.shape[1]
    waiting, seen, weight, step = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64), np.zeros(count + 1), 0
    for centre in range(len(nearest)):
        usable = 0
        for bit in range(count):
            if nearest[centre, bit] >= 0 and allowed[nearest[centre, bit]]:
                usable |= 1 << bit
        size, waiting[0], seen[0] = 0, usable & 1, 1
        while size >= 0:
            if waiting[size] == 0:
                size -= 1
                continue
            bit = 0
            while not waiting[size] >> bit & 1:
                bit += 1
            waiting[size] ^= 1 << bit
            weight[size + 1] = weight[size] + weights[nearest[centre, bit]]
            if weight[size + 1] > most:
                continue
            if step == len(places):
                return False
            places[step], sizes[step], step = nearest[centre, bit], size, step + 1
            fresh = touches[centre, bit] & usable & ~seen[size]
            waiting[size + 1], seen[size + 1] = waiting[size] | fresh, seen[size] | fresh
            size += 1
        starts[centre + 1] = step
    return True
