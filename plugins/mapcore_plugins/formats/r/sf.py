"""The shapes and coordinate systems of R's sf, in two dimensions."""

from typing import Any

import numpy as np
import shapely

from mapcore_plugins.formats.r.objects import Value

# The step of GDAL, and so of sf, along an arc.
_ARC_STEP = np.radians(4)


def shapes(column: Value) -> list[Any]:
    return [_shape(item) for item in column.items()]


def crs(column: Value) -> str | None:
    """Since sf 0.9 it is `input` and `wkt`; before, it was `epsg` and `proj4string`."""
    stated = column.attribute("crs")
    codes = [f"EPSG:{code:.0f}" for code in stated.part("epsg").numbers() if code > 0]
    texts = [stated.part("wkt").text(), *codes, stated.part("proj4string").text(), stated.part("input").text()]
    return next(filter(None, texts), None)


def points(matrix: Value) -> np.ndarray:
    """The first two columns, without Z and M."""
    rows = matrix.shape[0]
    return matrix.numbers()[: 2 * rows].reshape(2, rows).T


def _kind(value: Value) -> str | None:
    return value.classes[-2] if len(value.classes) > 1 else None


def _shape(value: Value) -> Any:
    match _kind(value):
        case None:
            return None
        case "POINT":
            xy = value.numbers()[:2]
            return shapely.Point(xy) if len(xy) == 2 and not np.isnan(xy).any() else shapely.Point()
        case "MULTIPOINT":
            return shapely.MultiPoint(points(value))
        case "LINESTRING" | "CIRCULARSTRING" | "COMPOUNDCURVE":
            return shapely.LineString(_path(value))
        case "MULTILINESTRING" | "MULTICURVE":
            return shapely.MultiLineString([path for path in map(_path, value.items()) if len(path)])
        case "POLYGON" | "TRIANGLE" | "CURVEPOLYGON":
            return _polygon(value)
        case "MULTIPOLYGON" | "MULTISURFACE" | "POLYHEDRALSURFACE" | "TIN":
            return shapely.MultiPolygon([_polygon(part) for part in value.items()])
        case "GEOMETRYCOLLECTION":
            return shapely.GeometryCollection(shapes(value))
        case other:
            raise ValueError(f"its shapes are of the unknown type {other}")


def _polygon(value: Value) -> Any:
    rings = [ring for ring in map(_path, value.items()) if len(ring)]
    return shapely.Polygon(rings[0], rings[1:]) if rings else shapely.Polygon()


def _path(value: Value) -> np.ndarray:
    if value.kind == "list":
        pieces = [_path(piece) for piece in value.items()]
    elif _kind(value) == "CIRCULARSTRING":
        xy = points(value)
        pieces = [_arc(*xy[start : start + 3]) for start in range(0, len(xy) - 2, 2)]
    else:
        return points(value)
    # Each piece starts where the last one ended.
    return np.concatenate([np.empty((0, 2)), *pieces[:1], *(piece[1:] for piece in pieces[1:])])


def _arc(start: np.ndarray, middle: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Points on the circle through three. Neighbours draw a border in opposite ways, and must get the same points."""
    if tuple(end) < tuple(start):
        return _arc(end, middle, start)[::-1]
    via, to = complex(*(middle - start)), complex(*(end - start))
    turn = (via.conjugate() * to).imag
    if to == 0:
        centre, sweep = via / 2, 2 * np.pi
    elif abs(turn) <= 1e-12 * abs(via) * abs(to):
        return np.array([start, middle, end])
    else:
        centre = (abs(via) ** 2 * to - abs(to) ** 2 * via) / (2j * turn)
        sweep = float(np.angle((centre - to) / centre)) % (2 * np.pi) - (2 * np.pi if turn < 0 else 0)
    angles = np.linspace(0, sweep, int(abs(sweep) / _ARC_STEP) + 3)[1:-1]
    between = centre * (1 - np.exp(1j * angles))
    return np.vstack([start, start + np.column_stack([between.real, between.imag]), end])
