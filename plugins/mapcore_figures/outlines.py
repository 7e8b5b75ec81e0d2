"""Shapes as they are drawn."""

import geopandas
import numpy as np
import shapely
from matplotlib.path import Path as Outline

from mapcore.numerics import Array, centroids


def drawn(outlines: Array) -> Array:
    return ~shapely.is_missing(outlines) & ~shapely.is_empty(outlines)


def projected(outlines: geopandas.GeoSeries) -> Array:
    """Degrees become an equal-area projection centred on the map."""
    if outlines.crs is None or not outlines.crs.is_geographic or not drawn(np.asarray(outlines.array)).any():
        return np.asarray(outlines.array)
    lon, lat = centroids(np.asarray(outlines.array), lonlat=True).T
    centre = np.angle(np.nanmean(np.exp(1j * np.radians(lon))), deg=True)
    spread = np.nanmax(np.abs((lon - centre + 180) % 360 - 180))
    local = f"+proj=laea +lon_0={centre} +lat_0={np.nanmean(lat)}"
    # The datum makes no visible difference, and shifting it could need grids that are not installed.
    plain = outlines.set_crs("+proj=longlat +R=6371000", allow_override=True)
    return np.asarray(plain.to_crs(f"{local if spread < 100 else '+proj=eqearth'} +R=6371000").array)


def paths(polygons: Array) -> list[Outline]:
    # Twice, for collections that hold multipolygons. Holes are cut only if they wind against their shell.
    parts = shapely.orient_polygons(shapely.get_parts(shapely.get_parts(polygons)))
    rings, part = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.where(np.diff(ring, prepend=-1) > 0, Outline.MOVETO, Outline.LINETO).astype(Outline.code_type)
    cuts = np.flatnonzero(np.diff(part[ring])) + 1
    return [Outline(points, kinds) for points, kinds in zip(np.split(xy, cuts), np.split(codes, cuts), strict=True)]
