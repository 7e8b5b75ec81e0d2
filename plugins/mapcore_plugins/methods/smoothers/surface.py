"""The grid on which a spatial filter is drawn."""

import numpy as np
import shapely

from mapcore import Areas, InputError
from mapcore.numerics import Array, Grid, Places, Plane

from .distances import nearest_blocks

_FEWEST_ACROSS, _MOST_ACROSS = 60, 200
_MOST_CELLS = 1_000_000
# A point stands for the land as far out as this many of its neighbours.
_SPACING = 7


def grid_cells(areas: Areas, side: float | None) -> tuple[Array, Array, float]:
    """The centres and squares of the cells that lie on the map, in the areas' coordinates, and their side."""
    assert areas.coordinates is not None
    plane = Plane.of(areas.coordinates, lonlat=areas.lonlat)
    points, polygons = plane.forward(areas.coordinates), _polygons(areas, plane)
    extent = np.vstack([points, shapely.bounds(polygons).reshape(-1, 2)])
    if side is None:
        across = np.clip(np.ceil(2 * np.sqrt(len(areas))), _FEWEST_ACROSS, _MOST_ACROSS)
        # Half a cell less, so that rounding cannot change the number of cells.
        side = float(np.ptp(extent, axis=0).max() / (across - 0.5)) or 1.0
    grid = Grid.over(extent, side)
    if len(grid) > _MOST_CELLS:
        raise InputError(f"--cell-size {side:g} gives {len(grid):,} cells, and the limit is {_MOST_CELLS:,}. Raise it.")

    cells = np.arange(len(grid))
    if len(polygons):
        on_map = shapely.STRtree(grid.squares(cells, Plane(centre=None))).query(polygons, "intersects")[1]
    else:
        on_map = np.flatnonzero(_near_points(points, grid.centres(cells)))
    cells = np.union1d(on_map, grid.cell_of(points))
    # On a map of the whole world, a corner can fall off the globe.
    with np.errstate(invalid="ignore"):
        corners = [plane.inverse(grid.centres(cells) + side / 2 * np.array([x, y])) for x in (-1, 1) for y in (-1, 1)]
    cells = cells[np.isfinite(corners).all(axis=(0, 2))]
    if not len(cells):
        raise InputError(f"Cells of {side:g} km do not fit on the globe. Give a smaller --cell-size, in kilometres.")
    return plane.inverse(grid.centres(cells)), grid.squares(cells, plane), side


def _polygons(areas: Areas, plane: Plane) -> Array:
    """The areas' polygons on the plane. There are none if --x and --y are in another system than theirs."""
    if areas.geometry is not None:
        polygons = areas.geometry[shapely.area(areas.geometry) > 0]
        if len(polygons):
            extent = shapely.box(*shapely.total_bounds(polygons))
            if shapely.intersects_xy(extent, areas.coordinates).any():
                return shapely.transform(polygons, plane.forward)
    return np.empty(0, object)


def _near_points(points: Array, centres: Array) -> Array:
    """Which centres are no further from one of their nearest points than that point is from its own neighbours."""
    distinct = np.unique(points, axis=0)
    places = Places(distinct, lonlat=False, ids=np.arange(len(distinct)))
    count = min(_SPACING + 1, len(places))
    spacing, near = places.nearest(count)[0][:, -1], np.empty(len(centres), bool)
    for rows, distances, which in nearest_blocks(places, centres, count):
        near[rows] = (distances <= spacing[which]).any(axis=1)
    return near
