"""Counts on a square grid (Anselin, Lozano and Koschinsky 2006, section 8.2)."""

import attrs
import numpy as np

from mapcore import Areas, InputError, Note, Result, Settings
from mapcore.numerics import Array, Grid, Plane

from . import QuadratOptions
from .pooling import pool


def fit(areas: Areas, options: QuadratOptions, settings: Settings) -> Result:
    assert areas.coordinates is not None
    plane = Plane.of(areas.coordinates, lonlat=areas.lonlat)
    points = plane.forward(areas.coordinates)
    side = options.cell_size or default_side(points)
    grid = Grid.over(points, side)
    cells, region = np.unique(grid.cell_of(points), return_inverse=True)
    with np.errstate(invalid="ignore"):
        corners = plane.inverse(np.abs(grid.centres(cells)) + side / 2)
    if not np.isfinite(corners).all():
        raise InputError(
            f"Cells of {side:g} km reach round the globe. Give a smaller --cell-size, or projected coordinates."
        )
    result = pool(areas, region, grid.squares(cells, plane), settings)
    unit = " km" if areas.lonlat else ""
    return attrs.evolve(
        result,
        summary={**result.summary, "cell_size": side},
        notes=[]
        if options.cell_size
        else [
            Note(
                f"The cells have a side of {side:g}{unit}. --cell-size sets another.",
                code="cell-size",
                flag="--cell-size",
            )
        ],
    )


def default_side(points: Array) -> float:
    """The side, to two digits, that covers n points with about n^(2/3) cells: more data give finer, fuller cells."""
    cells = len(points) ** (2 / 3)
    width, height = np.ptp(points, axis=0)
    # The second term serves points that lie along a line.
    side = max(np.sqrt(width * height / cells), max(width, height) / cells)
    return float(f"{side:.2g}") or 1.0
