"""Neighbours and centres of polygons."""

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from mapcore._base.arrays import Array
from mapcore._base.limits import check_limit

# Gaps under this share of a typical area's width are digitising error: 30 cm for a county 30 km across.
_DEFAULT_SNAP = 1e-5
_BATCH = 2000


def has_polygons(geometry: Array) -> bool:
    return bool((shapely.get_dimensions(geometry) == 2).any())


def repaired(geometry: Array) -> Array:
    """A copy in which invalid shapes are made valid."""
    geometry = np.array(geometry)
    invalid = ~shapely.is_valid(geometry) & ~shapely.is_missing(geometry)
    geometry[invalid] = shapely.make_valid(geometry[invalid], method="structure")
    return geometry


def centroids(geometry: Array, lonlat: bool) -> Array:
    """x and y of each centre of mass; NaN where there is no geometry."""
    if lonlat:
        # An area cut by the antimeridian has parts at both edges of the map; join them up first.
        west, _, east, _ = shapely.bounds(geometry).T
        cut = (east - west > 180) & (shapely.get_num_geometries(geometry) > 1)
        geometry = np.array(geometry)
        geometry[cut] = shapely.transform(geometry[cut], lambda xy: xy + np.outer(xy[:, 0] < 0, [360, 0]))
    return shapely.bounds(shapely.centroid(geometry))[:, :2]


def contiguity(geometry: Array, *, rook: bool = False, snap: float | None = None) -> sparse.csr_array:
    """Areas that come within `snap` of each other: at any point (queen), or along a line (rook)."""
    if snap is None:
        sizes = shapely.area(geometry)
        snap = _DEFAULT_SNAP * float(np.sqrt(np.median(sizes[sizes > 0]))) if (sizes > 0).any() else 0.0
    size = len(geometry)
    first, second = _close_boxes(geometry, snap)
    # Most neighbours share vertices exactly, which is far cheaper to find than a distance.
    linked = np.isin(first * size + second, _sharing(geometry, edges=rook))
    doubtful = np.flatnonzero(~linked)
    shapes = repaired(geometry)
    shapely.prepare(shapes)
    close = doubtful[shapely.dwithin(shapes[first[doubtful]], shapes[second[doubtful]], snap)]
    shapely.destroy_prepared(shapes)
    linked[close] = _along_a_line(shapes[first[close]], shapes[second[close]], snap) if rook else True
    links = sparse.coo_array((np.ones(linked.sum()), (first[linked], second[linked])), shape=(size, size))
    return (links + links.T).tocsr()


def _close_boxes(geometry: Array, snap: float) -> tuple[Array, Array]:
    tree = shapely.STRtree(geometry)
    boxes = shapely.box(*(shapely.bounds(geometry) + np.array([-snap, -snap, snap, snap])).T)
    pairs, found = [], 0
    for start in range(0, len(boxes), _BATCH):
        batch = tree.query(boxes[start : start + _BATCH]) + np.array([[start], [0]])
        found += batch.shape[1]
        projected = found * len(boxes) // min(start + _BATCH, len(boxes))
        check_limit("neighbour links", projected, "The polygons would give about", "Use a smaller --snap.")
        pairs.append(batch[:, batch[0] < batch[1]])
    first, second = np.concatenate(pairs, axis=1)
    return first, second


def _sharing(geometry: Array, *, edges: bool) -> Array:
    """first * size + second for the pairs of areas that have a vertex, or an edge, in common."""
    # A copy, since shapely 2.1 cannot take the parts of a read-only array.
    parts, part_owner = shapely.get_parts(np.array(geometry), return_index=True)
    rings, ring_part = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    items, _ = pd.factorize(xy[:, 0] + 1j * xy[:, 1])
    owners = part_owner[ring_part[ring]]
    if edges:
        real = (ring[1:] == ring[:-1]) & (items[1:] != items[:-1])
        low, high = np.minimum(items[1:], items[:-1]), np.maximum(items[1:], items[:-1])
        items, owners = pd.factorize((low * len(xy) + high)[real])[0], owners[1:][real]
    incidence = sparse.csr_array((np.ones(len(items)), (owners, items)), shape=(len(geometry), len(xy) + 1))
    pairs = (incidence @ incidence.T).tocoo()
    return pairs.row.astype(np.int64) * len(geometry) + pairs.col


def _along_a_line(first: Array, second: Array, snap: float) -> Array:
    """Whether shapes that come within `snap` do so along a line.

    Near a shared corner, the length of border within reach doubles with the reach. Along a line it does not.
    """
    if snap == 0:
        return shapely.length(shapely.intersection(first, second)) > 0

    def within(reach: float) -> Array:
        near = shapely.envelope(shapely.intersection(*(_grown_box(side, reach) for side in (first, second))))
        other = shapely.buffer(shapely.intersection(second, near), reach, quad_segs=2)
        return shapely.length(shapely.intersection(shapely.boundary(first), other))

    return within(4 * snap) < 1.5 * within(2 * snap)


def _grown_box(geometry: Array, reach: float) -> Array:
    return shapely.box(*(shapely.bounds(geometry) + np.array([-reach, -reach, reach, reach])).T)
