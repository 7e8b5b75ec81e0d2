"""Polygons as lists of points that can be moved without parting neighbours."""

from typing import Self

import attrs
import numpy as np
import shapely
from scipy import sparse, spatial
from scipy.sparse import csgraph

from mapcore.numerics import Array

# Gaps under this share of a typical area's width are digitising error, as they are when neighbours are found.
_SNAP = 1e-5


def valid_polygons(geometry: Array) -> Array:
    geometry = np.array(geometry)
    invalid = ~shapely.is_valid(geometry)
    geometry[invalid] = shapely.make_valid(geometry[invalid], method="structure", keep_collapsed=False)
    return geometry


@attrs.frozen(kw_only=True, eq=False)
class Outlines:
    """Closed rings, end to end. Shells run anticlockwise and holes clockwise.

    `ring` has the ring of each point, `part` the polygon of each ring, and `owner` the area of each polygon.
    A border has exactly the same points in the rings on both its sides, so any function of position keeps it closed.
    """

    points: Array
    ring: Array
    part: Array
    owner: Array

    @classmethod
    def of(cls, geometry: Array) -> Self:
        # A copy, since shapely 2.1 cannot take the parts of a read-only array.
        pieces, outer = shapely.get_parts(np.array(geometry), return_index=True)
        # Twice, for collections that hold multipolygons.
        pieces, inner = shapely.get_parts(pieces, return_index=True)
        solid = shapely.area(pieces) > 0
        rings, part = shapely.get_rings(shapely.orient_polygons(pieces[solid]), return_index=True)
        points, ring = shapely.get_coordinates(rings, return_index=True)
        reach = _SNAP * float(np.sqrt(np.median(shapely.area(geometry))))
        outlines = cls(points=_merged(points, reach), ring=ring, part=part, owner=outer[inner[solid]])
        return outlines._with_junctions(reach)

    def at(self, points: Array) -> Self:
        return attrs.evolve(self, points=points)

    def edges(self) -> tuple[Array, Array, Array]:
        """The start, the end and the area of each edge."""
        first = self._edge_starts()
        return self.points[first], self.points[first + 1], self.owner[self.part[self.ring[first]]]

    def sizes(self) -> Array:
        start, end, owner = self.edges()
        return np.bincount(owner, (start[:, 0] + end[:, 0]) / 2 * (end[:, 1] - start[:, 1]))

    def divided(self, longest: float) -> Self:
        """The same rings with every edge halved until none is longer than `longest`."""
        while True:
            first = self._edge_starts()
            first = first[np.hypot(*np.diff(self.points, axis=0)[first].T) > longest]
            if not first.size:
                return self
            # A midpoint is the same to the last bit from either end, which other fractions are not.
            self = self._inserted(first, (self.points[first] + self.points[first + 1]) / 2)

    def polygons(self) -> Array:
        parts = shapely.polygons(shapely.linearrings(self.points, indices=self.ring), indices=self.part)
        return shapely.multipolygons(parts, indices=self.owner)

    def _edge_starts(self) -> Array:
        return np.flatnonzero(self.ring[1:] == self.ring[:-1])

    def _inserted(self, after: Array, points: Array) -> Self:
        ring = np.insert(self.ring, after + 1, self.ring[after])
        return attrs.evolve(self, points=np.insert(self.points, after + 1, points, axis=0), ring=ring)

    def _with_junctions(self, reach: float) -> Self:
        """Where a corner of one area lies on an edge of another, add it to that edge."""
        start, end, _ = self.edges()
        corners = np.unique(self.points, axis=0)
        lines = shapely.linestrings(np.stack([start, end], axis=1))
        edge, corner = shapely.STRtree(shapely.points(corners)).query(lines, "dwithin", distance=reach)
        point, step = corners[corner], (end - start)[edge]
        along = ((point - start[edge]) * step).sum(axis=1)
        between = np.flatnonzero((along > 0) & (((end[edge] - point) * step).sum(axis=1) > 0))
        between = between[np.lexsort((along[between], edge[between]))]
        return self._inserted(self._edge_starts()[edge[between]], point[between])


def _merged(points: Array, reach: float) -> Array:
    """Points within `reach` of each other become the same point."""
    distinct, which = np.unique(points, axis=0, return_inverse=True)
    pairs = spatial.KDTree(distinct).query_pairs(reach, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct),) * 2)
    _, group = csgraph.connected_components(links, directed=False)
    return distinct[np.unique(group, return_index=True)[1][group[which.ravel()]]]
