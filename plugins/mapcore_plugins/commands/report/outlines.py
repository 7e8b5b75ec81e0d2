"""The areas' shapes as short SVG paths."""

from typing import Any, Self

import attrs
import numpy as np
import shapely

from mapcore.numerics import Array

# Whole units along the longer side. A map stays sharp at 50 times its size.
_SIDE = 50_000
# At about 7 bytes each, these corners leave over half of 5 MB to the numbers.
_CORNERS = 250_000
_SLIVER = 20


@attrs.frozen(eq=False)
class Drawing:
    """The shapes in the drawing's units, with north at the top."""

    shapes: Array
    size: tuple[int, int]

    @classmethod
    def of(cls, shapes: Array) -> Self | None:
        if not _drawn(shapes).any():
            return None
        west, south, east, north = shapely.total_bounds(shapes)
        zoom = _SIDE / (max(east - west, north - south) or 1)
        moved = shapely.transform(shapes, lambda xy: (xy - [west, north]) * [zoom, -zoom])
        return cls(moved, (round((east - west) * zoom), round((north - south) * zoom)))

    def paths(self) -> dict[str, Any]:
        """The size, and for each area a path and a point inside it. A point's path is empty."""
        shapes, drawn = self.shapes, _drawn(self.shapes)
        polygons = np.flatnonzero(drawn & (shapely.get_dimensions(shapes) == 2))
        paths, centres = np.full(len(shapes), "", object), np.full(len(shapes), None, object)
        paths[polygons] = [_path(shape) for shape in _simplified(shapes[polygons])]
        for row, point in zip(np.flatnonzero(drawn), _inside(shapes[drawn]), strict=True):
            centres[row] = point
        return {"size": self.size, "paths": paths.tolist(), "centres": centres.tolist()}

    def outline(self, rows: Array) -> dict[str, Any]:
        """The path around these areas, and a point for its label. Points get a ring around their hull."""
        members = self.shapes[rows][_drawn(self.shapes[rows])]
        whole = shapely.union_all(shapely.make_valid(shapely.simplify(members, _SLIVER / 4)))
        if whole.area:
            # Closing slivers keeps inner borders from showing.
            whole = whole.buffer(_SLIVER, join_style="bevel").buffer(-_SLIVER, join_style="bevel")
        else:
            whole = whole.convex_hull.buffer(_SIDE * min(0.03, 0.3 / np.sqrt(len(self.shapes))))
        return {"path": _path(whole.simplify(_SLIVER / 2)), "centre": _inside(whole if whole.area else members)[0]}


def _drawn(shapes: Array) -> Array:
    return ~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)


def _inside(shapes: Any) -> list[list[int]]:
    return shapely.get_coordinates(shapely.point_on_surface(shapes)).round().astype(int).tolist()


def _simplified(polygons: Array) -> Array:
    """As little as keeps the page small. Each shape loses detail in proportion to its size, so a town stays a town."""
    west, south, east, north = shapely.bounds(polygons).T
    tolerance = np.hypot(east - west, north - south) / 1000
    simple = shapely.simplify(polygons, np.maximum(tolerance, 0.5))
    for _ in range(7):
        if shapely.get_num_coordinates(simple).sum() <= max(_CORNERS, 10 * len(polygons)):
            break
        tolerance *= 2
        simple = shapely.simplify(simple, tolerance)
    return simple


def _path(shape: Any) -> str:
    # Twice, for collections that hold multipolygons.
    rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(shape)))
    pieces = []
    for ring in rings:
        corners = shapely.get_coordinates(ring)[:-1].round().astype(int)
        steps = np.diff(corners, axis=0)
        if len(moves := steps[steps.any(axis=1)]):
            pieces.append(f"M{corners[0, 0]} {corners[0, 1]}l{' '.join(map(str, moves.ravel().tolist()))}z")
    return "".join(pieces).replace(" -", "-")
