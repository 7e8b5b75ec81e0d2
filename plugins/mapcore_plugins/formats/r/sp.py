"""The polygons and points of sp, which came before sf."""

from typing import Any

import shapely

from mapcore_plugins.formats.r.objects import Value
from mapcore_plugins.formats.r.sf import points


def shapes(value: Value) -> list[Any] | None:
    """None for lines, grids and the rest."""
    if "SpatialPolygonsDataFrame" in value.classes:
        return [_area(area) for area in value.attribute("polygons").items()]
    if "SpatialPointsDataFrame" in value.classes:
        return list(shapely.points(points(value.attribute("coords"))))
    return None


def crs(value: Value) -> str | None:
    stated = value.attribute("proj4string")
    text = stated.attribute("comment").text() or stated.attribute("projargs").text()
    return text.strip() if text else None


def _area(area: Value) -> Any:
    """sp lists shells and holes together. A hole belongs to the smallest shell around it."""
    shells: list[Any] = []
    holes: list[Any] = []
    for ring in area.attribute("Polygons").items():
        (holes if ring.attribute("hole").numbers().any() else shells).append(
            shapely.Polygon(points(ring.attribute("coords")))
        )
    inside: list[list[Any]] = [[] for _ in shells]
    for hole in holes:
        spot = hole.representative_point()
        around = [at for at, shell in enumerate(shells) if shell.area >= hole.area and shell.intersects(spot)]
        if around:
            inside[min(around, key=lambda at: shells[at].area)].append(hole.exterior)
        else:
            # sp takes a ring's direction for its role, so an island drawn the other way is marked as a hole.
            shells.append(hole)
            inside.append([])
    parts = [shapely.Polygon(shell.exterior, own) for shell, own in zip(shells, inside, strict=True)]
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
