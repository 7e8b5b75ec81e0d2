"""Put areas on their map: join their shapes, settle their coordinates, and find their neighbours."""

import attrs
import numpy as np

from mapcore import Areas
from mapcore.numerics import Array
from mapcore_tables.files.labels import Labels
from mapcore_tables.files.sheet import Sheet
from mapcore_tables.flags import DataFlags
from mapcore_tables.place.ids import respelled
from mapcore_tables.place.map import join_geometry, with_locations
from mapcore_tables.place.neighbors import Listing, with_islands_linked, with_neighbors


def located(
    areas: Areas,
    table: Sheet,
    shapes: Sheet | None,
    coordinates: tuple[str, str] | None,
    name_on_map: str | None,
    regions_on_map: Labels | None,
    flags: DataFlags,
) -> Areas:
    """`table` has the first row of each area. Areas that only the map has come last."""
    parts = [table.text(column) for column in table.id_columns]

    def spelled(known: Array) -> Array:
        own = areas.ids[: len(table)]
        return np.append(respelled(parts, own, known), areas.ids[len(table) :]) if len(parts) > 1 else areas.ids

    shape_rows, neighbors = None, flags.neighbors
    if shapes is not None:
        areas, shape_rows = join_geometry(areas, shapes, table.id_columns, flags.geometry_id, spelled)
        shapes = shapes.take(shape_rows)
        if name_on_map:
            areas = attrs.evolve(areas, names=shapes.text(name_on_map))
        if regions_on_map is not None:
            stated = regions_on_map.values[shape_rows]
            areas = attrs.evolve(areas, within=stated if areas.within is None else _filled(areas.within, stated))
    uses_distance = flags.link_islands or (isinstance(neighbors, str) and neighbors.startswith(("knn", "distance")))
    areas = with_locations(areas, flags.crs, coordinates, uses_distance)

    if neighbors is not None or flags.snap is not None:
        rows = Listing(
            title=(shapes or table).title,
            order=np.arange(len(areas)) if shape_rows is None else np.argsort(shape_rows),
            column=lambda key: _column_text(key, shapes, table),
            listed=len(table),
            has_ids=bool(table.id_columns),
            spelled=spelled if shapes is None else lambda _: areas.ids,
        )
        areas = with_neighbors(areas, "queen" if neighbors is None else neighbors, rows, flags.snap, flags.encoding)
    return with_islands_linked(areas) if flags.link_islands else areas


def _filled(within: Array, on_map: Array) -> Array:
    """The map tells the regions that the table lacks, if the two call the others alike."""
    return np.where(within == "", on_map, within) if ((within == "") | (within == on_map)).all() else within


def _column_text(name: str, shapes: Sheet | None, table: Sheet) -> Array | None:
    for holder in (shapes, table):
        if holder is not None and (column := holder.find(name)) is not None:
            return holder.text(column)
    return None
