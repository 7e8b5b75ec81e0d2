"""Distances and directions between areas, in blocks small enough that memory does not grow with the map."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from mapcore import Areas, InputError
from mapcore.numerics import Array, Places

_BLOCK_LINKS = 1_000_000
_MOST_LINKS = 1_000_000_000
_SAMPLE = 50
# Distances that differ by less than this share are ties, as on a lattice.
TIE = 1e-9


def offsets(origins: Array, points: Array, *, lonlat: bool) -> Array:
    """Each point as seen from its origin, as east + 1j * north.

    On the globe both the distance, in kilometres, and the bearing are true, which no one projection gives.
    """
    east, north = np.moveaxis(points - origins, -1, 0)
    if not lonlat:
        return east + 1j * north
    east, north, start, end = (np.radians(angle) for angle in (east, north, origins[..., 1], points[..., 1]))
    turn = 2 * np.cos(end) * np.sin(east / 2) ** 2
    heading = np.cos(end) * np.sin(east) + 1j * (np.sin(north) + np.sin(start) * turn)
    arc = np.arctan2(np.abs(heading), np.cos(north) - np.cos(start) * turn)
    return Places.EARTH_RADIUS_KM * arc * np.exp(1j * np.angle(heading))


def places_with_data(areas: Areas) -> Places:
    assert areas.coordinates is not None
    return Places(areas.coordinates[areas.has_data], lonlat=areas.lonlat, ids=areas.ids[areas.has_data])


def nearest_count(asked: int | None, default: int, places: Places) -> int:
    """The value of --nearest. The default shrinks to fit a small map, but a stated value must fit."""
    if asked is not None and asked >= len(places):
        raise InputError(f"--nearest is {asked}, but an area has only {len(places) - 1} others with data. Lower it.")
    return min(default, len(places) - 1) if asked is None else asked


def nearest_blocks(places: Places, targets: Array, count: int) -> Iterator[tuple[Array, Array, Array]]:
    """Rows of the targets, with the distances to and positions of their `count` nearest places."""
    # From west to east, each search finds its part of the tree in the processor's cache.
    for rows in _blocks(np.argsort(targets[:, 0]), count):
        yield rows, *places.nearest(count, targets[rows])


def within_blocks(places: Places, targets: Array, radii: Array) -> Iterator[tuple[Array, sparse.csr_array]]:
    """Rows of the targets, with the distances to at least the places within each one's own radius."""
    # A search has one radius, so like radii go together.
    band = np.ceil(4 * np.log2(np.maximum(radii, 1e-300)))
    for rows in (np.flatnonzero(band == value) for value in np.unique(band)):
        reach = radii[rows].max() * (1 + 2 * TIE)
        sample = rows[:: -(-len(rows) // _SAMPLE)]
        found = places.within(reach, targets[sample])
        for block in _blocks(rows, found.nnz / len(sample)):
            yield block, found if len(block) == len(sample) == len(rows) else places.within(reach, targets[block])


def _blocks(rows: Array, links_each: float) -> list[Array]:
    links = len(rows) * links_each
    if links > _MOST_LINKS:
        raise InputError(
            f"The windows would hold about {links:,.0f} areas in all, and the limit is {_MOST_LINKS:,}. "
            "Make them smaller."
        )
    count = min(int(links // _BLOCK_LINKS) + 1, len(rows))
    # Interleaved, so that no block is all city.
    return [rows[start::count] for start in range(count)]
