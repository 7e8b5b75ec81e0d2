"""A density-equalising map projection (Anselin, Lozano and Koschinsky 2006, section 8.3)."""

from typing import Any

import numpy as np
import pyproj
import shapely
from scipy import fft

from mapcore import Areas, InputError, Note, Result, Settings
from mapcore.numerics import Array, Plane

from . import CartogramOptions
from .flow import equalise, paint
from .outlines import Outlines, valid_polygons
from .pooling import exposure_name, id_order, risks

_MOST_PASSES = 40
# The most that one pass tries to grow or shrink an area. A gentle flow can be followed in a few steps without folding.
_MOST_CHANGE = 3.0
# The share of the grid's side that the map takes up. The rest is room to bulge into.
_FILL = 2 / 3
_LEAST_BLUR = 0.5
# Areas narrower than a cell hardly respond. Stop when this few are left, and a pass leaves this much of their error.
_FEW, _STALLED = 0.02, 0.9
_EDGES_ACROSS = 256
_VISIBLE_OVERLAP = 0.001
_HEMISPHERE_KM = 9010


def fit(areas: Areas, options: CartogramOptions, settings: Settings) -> Result:
    assert areas.geometry is not None
    order = id_order(areas)
    exposure = areas.exposure[order]
    outlines = Outlines.of(valid_polygons(areas.geometry[order]))
    in_degrees = areas.crs is not None and pyproj.CRS.from_user_input(areas.crs).is_geographic
    plane = Plane.of(outlines.points, lonlat=in_degrees)
    if in_degrees:
        # An edge that is straight in degrees is curved on the plane.
        outlines = outlines.divided(np.ptp(outlines.points, axis=0).max() / _EDGES_ACROSS)
    outlines = outlines.at(plane.forward(outlines.points))
    _check_fits_globe(outlines, plane)
    target = target_sizes(outlines.sizes(), exposure)
    cells = options.resolution or _default_resolution(outlines, target)
    outlines, passes = resize(outlines, target, cells, options.tolerance)
    _check_fits_globe(outlines, plane)
    shapes = valid_polygons(outlines.at(plane.inverse(outlines.points)).polygons())

    # Measured on the shapes as they are written, after any repair.
    error = np.where(exposure > 0, shapely.area(shapely.transform(shapes, plane.forward)) / target - 1, np.nan)
    rows = np.argsort(order)
    shapes, error = shapes[rows], error[rows]
    median, missed = np.nanmedian(np.abs(error)), np.abs(error) > options.tolerance
    estimates: dict[str, Any] = risks(areas.observed, areas.exposure, settings.level)
    # An area without data is passed as 0 cases in 0 exposure, which the table must not present as data.
    counts = {"observed": areas.observed, exposure_name(areas): areas.exposure}
    counts = {name: np.where(areas.has_data, values, np.nan) for name, values in counts.items()}
    notes = []
    if missed.any():
        notes.append(
            Note(
                f"The size misses its target by more than {100 * options.tolerance:g}% in {missed.sum():,} of the "
                f"areas: see size_error in the table 'cartogram'. A --resolution above {cells} may help.",
                code="size-missed",
            )
        )
    if (overlap := 1 - shapely.union_all(shapes).area / shapely.area(shapes).sum()) > _VISIBLE_OVERLAP:
        notes.append(
            Note(
                f"Shapes overlap on {overlap:.1%} of the cartogram. Either the polygons did so already, "
                "or some areas are squeezed too thin: merge those with the least exposure.",
                code="shapes-overlap",
            )
        )
    return Result(
        **estimates,
        tables={"cartogram": {"area": areas.ids, **counts, **estimates, "size_error": error, "geometry": shapes}},
        mapped="cartogram",
        summary={
            "iterations": passes,
            "resolution": cells,
            "median_size_error": median,
            "max_size_error": np.nanmax(np.abs(error)),
        },
        converged=median <= options.tolerance,
        notes=notes,
        area_notes={"not resized": ~areas.has_data, "size misses its target": missed},
    )


def target_sizes(sizes: Array, exposure: Array) -> Array:
    """Areas with data share out their total size by exposure. The others keep theirs, as the sea does."""
    return np.where(exposure > 0, exposure * sizes[exposure > 0].sum() / exposure.sum(), sizes)


def resize(outlines: Outlines, target: Array, cells: int, tolerance: float) -> tuple[Outlines, int]:
    """Repeat the flow on what is still uneven, until every area is within `tolerance` of its target size."""
    excess = np.inf
    for passes in range(_MOST_PASSES):
        low, high = outlines.points.min(axis=0), outlines.points.max(axis=0)
        scale = _FILL * cells / (high - low).max()
        origin = (low + high - cells / scale) / 2
        gridded = outlines.at((outlines.points - origin) * scale)
        ratio = gridded.sizes() / (target * scale**2)
        # Broad movements come first, which keeps shapes recognisable.
        blur = max(cells / 64 / 2**passes, _LEAST_BLUR)
        misses = np.maximum(np.abs(ratio - 1) - tolerance, 0)
        before, excess = excess, np.log1p(misses).sum()
        if excess == 0 or (blur == _LEAST_BLUR and (misses > 0).mean() < _FEW and excess > _STALLED * before):
            return outlines, passes
        gridded = gridded.divided(1.0)
        density = _density(gridded, 1 / np.clip(ratio, 1 / _MOST_CHANGE, _MOST_CHANGE), cells)
        outlines = gridded.at(equalise(gridded.points, density, blur) / scale + origin)
    return outlines, _MOST_PASSES


def _density(outlines: Outlines, crowding: Array, cells: int) -> Array:
    """Each area's `crowding` on the grid, in a sea of 1."""
    start, end, owner = outlines.edges()
    # Where polygons overlap their shortfalls add up, and could pass zero.
    return np.maximum(1 + paint(start, end, crowding[owner] - 1, cells), 1 / _MOST_CHANGE)


def _default_resolution(outlines: Outlines, target: Array) -> int:
    """Enough that nine areas in ten end up at least four cells across, within reason for so many areas."""
    cells = 4 * np.ptp(outlines.points, axis=0).max() / np.sqrt(np.quantile(target, 0.1)) / _FILL
    cells = min(cells, 48 * np.sqrt(len(target)))
    return int(fft.next_fast_len(int(np.clip(cells, 384, 2048)), real=True))


def _check_fits_globe(outlines: Outlines, plane: Plane) -> None:
    """Shapes can go back to degrees only if they keep to the plane's hemisphere, and no edge leaps round a pole."""
    if plane.centre is None:
        return
    if np.hypot(*outlines.points.T).max() <= _HEMISPHERE_KM:
        start, end, _ = outlines.at(plane.inverse(outlines.points)).edges()
        if np.abs(end - start).max() < 180:
            return
    raise InputError(
        "The cartogram would cover a pole, or too much of the globe, for longitude and latitude. "
        "Project the map to an equal-area system first."
    )
