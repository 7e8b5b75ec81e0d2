"""Give areas their polygons and coordinates."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mapcore import Areas, InputError, Note
from mapcore.numerics import Array
from mapcore.toolkit import counted, listing, warn
from mapcore_tables.files.sheet import Sheet
from mapcore_tables.place.ids import composed, index_of, locate, report_loose, unplaced_error


def with_empty_areas(areas: Areas, ids: Array, title: str) -> Areas:
    """Add, last, areas that are on the map but have no row."""
    warn(
        "areas-without-rows",
        f"{title} has {counted(len(ids), 'area')} with no row in the table, kept without data: {listing(ids)}.",
    )

    def longer(values: Array | None, fill: object = np.nan) -> Any:
        if values is None:
            return None
        return np.concatenate([values, np.full((len(ids), *values.shape[1:]), fill, values.dtype)])

    strata = areas.strata
    if strata is not None:
        strata = attrs.evolve(strata, **{n: longer(getattr(strata, n)) for n in ("observed", "exposure", "bounds")})
    numeric = ("observed", "expected", "population", "bounds", "coordinates")
    return attrs.evolve(
        areas,
        ids=np.append(areas.ids, ids),
        names=longer(areas.names, ""),
        within=longer(areas.within, ""),
        geometry=longer(areas.geometry, None),
        covariates={name: longer(values) for name, values in areas.covariates.items()},
        strata=strata,
        **{name: longer(getattr(areas, name)) for name in numeric},
    )


def unmatched_error(areas: Areas, missing: Array, map_ids: Array, title: str, remedy: str = "") -> InputError:
    advice = f"Its ids look like {', '.join(map_ids[:3])}. {remedy or 'If that is another kind of id, check --id.'}"
    fault = f"These ids of the table are not in {title}:"
    return unplaced_error(fault, areas.ids[missing], areas.least_counts[missing], advice)


def join_geometry(
    areas: Areas, shapes: Sheet, id_columns: Sequence[str], chosen: str | None, spelled: Callable[[Array], Array]
) -> tuple[Areas, Array]:
    """The areas with the geometry of `shapes`, and for each area its first row there."""
    import shapely

    from mapcore.numerics import repaired

    if shapes.geometry is None:
        raise InputError(f"{shapes.title} has no geometry. Give a shapefile, GeoPackage or GeoJSON file.")
    if not id_columns:
        raise InputError(f"The table has no id column to join to {shapes.title}. Name one with --id.")
    same = [shapes.find(name) for name in id_columns]
    if chosen or not all(same):
        same = [shapes.require(chosen, "geometry_id") if chosen else _id_column(shapes, spelled)]
    column, names = ", ".join(map(str, same)), composed([shapes.coded(str(name)) for name in same]).values
    if (names == "").any():
        where = listing(np.flatnonzero(names == ""), shapes.describe)
        raise InputError(f"{shapes.title}: '{column}' is blank in {where}. Give each shape an id, or remove it.")
    codes, map_ids = pd.factorize(names)
    first = np.unique(codes, return_index=True)[1]
    geometry = shapes.geometry[first]
    if (split := np.flatnonzero(np.bincount(codes) > 1)).size:
        warn(
            "shapes-joined",
            f"{shapes.title} has several shapes for {listing(map_ids[split])}. Each id's shapes are joined.",
        )
        geometry[split] = [shapely.union_all(repaired(shapes.geometry[codes == code])) for code in split]

    areas = attrs.evolve(areas, ids=spelled(map_ids))
    positions = locate(areas.ids, map_ids)
    if (positions < 0).any():
        remedy = "If that is another kind of id, check --id and --geometry-id."
        raise unmatched_error(areas, positions < 0, map_ids, f"{shapes.title} ('{column}')", remedy)
    report_loose(areas.ids, map_ids, positions, shapes.title)
    if (extra := np.setdiff1d(np.arange(len(map_ids)), positions)).size:
        areas, positions = with_empty_areas(areas, map_ids[extra], shapes.title), np.append(positions, extra)
    return attrs.evolve(areas, geometry=geometry[positions], crs=shapes.crs), first[positions]


def _id_column(shapes: Sheet, spelled: Callable[[Array], Array]) -> str:
    """The one whose values match the ids."""
    rows = {}
    for column in shapes.columns():
        names = shapes.text(column)
        distinct = ~index_of(names).duplicated()
        ids = spelled(names[distinct])
        rows[column] = np.append(np.flatnonzero(distinct), -1)[locate(ids, names[distinct])]
    hits = {column: int((found >= 0).sum()) for column, found in rows.items()}
    best = [column for column in hits if hits[column] == max(hits.values()) > len(ids) / 2]
    if not best or any((rows[column] != rows[best[0]]).any() for column in best):
        raise InputError(
            f"Cannot tell which column of {shapes.title} holds the ids. "
            f"Name one of {listing(best or hits, most=30)} with --geometry-id."
        )
    warn(
        "geometry-id",
        f"{shapes.title} is joined by its column '{best[0]}'. --geometry-id names another.",
        "--geometry-id",
    )
    return best[0]


def with_locations(areas: Areas, crs: str | None, columns: tuple[str, str] | None, uses_distance: bool) -> Areas:
    """Settle what is in degrees, and take centroids where no coordinates were named.

    `crs` is the user's word, for whatever does not state its own system. `columns` name the coordinates.
    """
    stated = None if crs is None else _is_geographic(crs)
    if (shapes := areas.geometry) is not None:
        import shapely

        from mapcore.numerics import centroids

        if areas.crs is None and stated is not None:
            areas = attrs.evolve(areas, crs=None if crs == "planar" else crs)
        corners = shapely.bounds(shapes).reshape(-1, 2)
        in_degrees = stated if areas.crs is None else _is_geographic(areas.crs)
        if in_degrees is None and (in_degrees := _guess_degrees(corners, "the shapes", uses_distance)):
            areas = attrs.evolve(areas, crs="OGC:CRS84")
        if in_degrees and (np.abs(corners) > [360.01, 90.01]).any():
            # GeoJSON is in degrees by definition, but is often written from projected shapes.
            warn(
                "not-degrees",
                "The shapes are declared as longitude and latitude but lie outside their range: read as planar.",
                "--crs",
            )
            areas, in_degrees = attrs.evolve(areas, crs=None), False
        if columns is None:
            return attrs.evolve(areas, coordinates=centroids(shapes, bool(in_degrees)), lonlat=bool(in_degrees))
    if columns is None or areas.coordinates is None:
        return areas
    lon, lat = (re.search(rf"{word}(?![a-z])", " ".join(columns).lower()) for word in _DEGREE_WORDS)
    if lon and lat and lat.start() < lon.start():
        raise InputError(f"--x is '{columns[0]}' and --y is '{columns[1]}'. Swap them: x is the longitude.")
    if stated is None:
        stated = bool(lon and lat) or _guess_degrees(areas.coordinates, " and ".join(columns), uses_distance)
    own_system = crs if areas.geometry is None and crs != "planar" else areas.crs
    if crs is None and not (stated or uses_distance) and _might_be_degrees(areas.coordinates):
        # It waits for a method that measures distances.
        areas = attrs.evolve(areas, notes=(*areas.notes, _planar(" and ".join(columns))))
    return attrs.evolve(areas, lonlat=stated, crs=own_system)


def _might_be_degrees(xy: Array) -> bool:
    """Not so whole numbers or the unit square, which are made up."""
    xy = xy[~np.isnan(xy).any(axis=1)]
    return bool(xy.size and (np.abs(xy) <= [360, 90]).all() and np.abs(xy).max() > 1 and (xy % 1).any())


def _planar(what: str) -> Note:
    message = f"Took {what} as planar. If they are longitude and latitude, give --crs EPSG:4326."
    return Note(message, code="planar", flag="--crs")


_DEGREE_WORDS = ("(lon|long|lng|longitude)", "(lat|latitude)")


def _is_geographic(crs: str) -> bool:
    if crs == "planar":
        return False
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"--crs '{crs}' is not a known system. Give a code such as EPSG:4326, or planar.") from None
    return bool(system.is_geographic)


def _guess_degrees(xy: Array, what: str, uses_distance: bool) -> bool:
    """Degrees if within their range, unless the points start at the origin as made-up grids do."""
    xy = xy[~np.isnan(xy).any(axis=1)]
    if not xy.size or (np.abs(xy) > 360).any():
        return False
    low, span = xy.min(axis=0), np.ptp(xy, axis=0).max()
    # No land runs so far from south to north within so few degrees of Greenwich.
    is_centred = np.ptp(xy[:, 1]) > 120 and np.abs(xy[:, 0]).max() < 70
    if (np.abs(xy) > [180, 90]).any() or is_centred or (low[0] > -20 and np.abs(low).max() <= max(span, 1)):
        if uses_distance:
            warn((note := _planar(what)).code, note, note.flag)
        return False
    warn(
        "degrees",
        f"Took {what} as longitude and latitude, with distances in kilometres. If not, give --crs planar.",
        "--crs",
    )
    return True
