"""Spatial filters: Anselin, Lozano and Koschinsky (2006), section 5.1."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from mapcore import Areas, InputError, Parameter, Result, Settings
from mapcore.numerics import Array, Places, odds_ratios

from .distances import TIE, nearest_blocks, within_blocks
from .options import FilterOptions
from .sums import Sums
from .surface import grid_cells
from .windows import REACHED, for_links, reweighted

_DEFAULT_CASES, _DEFAULT_AREAS = 20, 5


def fit(areas: Areas, options: FilterOptions, settings: Settings) -> Result:
    assert areas.coordinates is not None
    places, cases, base, members = _sites(areas)
    if areas.case_control and not (cases.any() and base.any()):
        raise InputError("An odds ratio needs both cases and controls. Check --case, or --observed and --controls.")
    floor = None if options.radius else _floor(areas, options.min_exposure, cases.sum(), base.sum())

    def filtered(centres: Array) -> tuple[dict[str, Array], Array, Array, Array]:
        """The estimate's columns for the disk about each centre, and its cases, base and number of areas."""
        radii = np.full(len(centres), options.radius) if floor is None else radii_holding(floor, places, base, centres)
        sums, totals = np.empty((len(Sums._fields), len(centres))), np.empty((3, len(centres)))
        for rows, disk in disks(places, base, centres, radii, floor if options.apportion else None):
            sums[:, rows] = Sums.of(disk, cases, base)
            totals[:, rows] = disk @ cases, disk @ base, disk.sign() @ members
        inside, against, count = totals
        if areas.case_control:
            columns = odds_ratios(inside, against, cases.sum() / base.sum(), settings.level)
        else:
            columns = Sums(*sums).columns(settings.level)
        return columns | {"radius": radii}, inside, against, count

    empty = "no controls in its disk" if areas.case_control else "no data in its disk"
    parameters = [Parameter("radius", options.radius or 0) if floor is None else Parameter("min_exposure", floor)]
    tables = {}
    if options.centers == "grid":
        centres, squares, side = grid_cells(areas, options.cell_size)
        columns, inside, against, _ = filtered(centres)
        base_name = "controls" if areas.case_control else "population" if areas.expected is None else "expected"
        tables["grid"] = {"observed": inside, base_name: against, **columns}
        tables["grid"] |= {"note": np.where(against == 0, empty, ""), "geometry": squares}
        parameters.append(Parameter("cell_size", side))
    columns, _, against, count = filtered(areas.coordinates)
    return Result(
        estimate=columns["estimate"],
        sd=columns.get("sd"),
        lower=columns["lower"],
        upper=columns["upper"],
        columns={"radius": columns["radius"]},
        parameters=parameters,
        tables=tables,
        mapped="grid" if tables else None,
        area_notes={
            empty: against == 0,
            "no other area with data in its disk: not smoothed": (count == 1) & areas.has_data & (against > 0),
        },
    )


def radii_holding(floor: float, places: Places, base: Array, centres: Array) -> Array:
    """The least radius about each centre that takes in `floor` of the base."""
    radii, pending = np.empty(len(centres)), np.arange(len(centres))
    count = int(1.5 * floor / base.mean()) + 4
    while pending.size:
        count, settled = min(count, len(places)), np.zeros(len(pending), bool)
        for rows, distances, found in nearest_blocks(places, centres[pending], count):
            short = (base[found].cumsum(axis=1) < floor * REACHED).sum(axis=1)
            settled[rows] = (short < count) | (count == len(places))
            radii[pending[rows]] = distances[np.arange(len(rows)), np.minimum(short, count - 1)]
        pending, count = pending[~settled], 2 * count
    return radii


def disks(
    places: Places, base: Array, centres: Array, radii: Array, target: float | None
) -> Iterator[tuple[Array, sparse.csr_array]]:
    """Blocks of rows of the centres, with the share of each place that their disks hold.

    To hold exactly `target`, a disk takes the same share of every place on its rim.
    """
    for rows, near in within_blocks(places, centres, radii):
        radius = for_links(near, radii[rows])
        share = (near.data <= radius * (1 + TIE)).astype(float)
        if target is not None:
            rim = share * (near.data >= radius * (1 - TIE))
            needed = (target - reweighted(near, share - rim) @ base) / (reweighted(near, rim) @ base)
            share = np.where(rim > 0, for_links(near, np.minimum(needed, 1)), share)
        yield rows, reweighted(near, share)


def _sites(areas: Areas) -> tuple[Places, Array, Array, Array]:
    """The distinct points that have data, with their cases, base and number of areas.

    The base is what cases are set against: the exposure, or the controls.
    """
    assert areas.coordinates is not None
    has_data = areas.has_data
    points, site = np.unique(areas.coordinates[has_data] @ [1, 1j], return_inverse=True)
    base = areas.exposure - areas.observed if areas.case_control else areas.exposure
    places = Places(np.column_stack([points.real, points.imag]), lonlat=areas.lonlat, ids=np.arange(len(points)))
    return places, np.bincount(site, areas.observed[has_data]), np.bincount(site, base[has_data]), np.bincount(site)


def _floor(areas: Areas, asked: float | None, cases: float, base: float) -> float:
    if asked is None:
        wanted = max(_DEFAULT_AREAS / areas.has_data.sum(), _DEFAULT_CASES / cases if cases else 1) * base
        # Past half of the map, the surface would be all but flat.
        return min(max(wanted, _DEFAULT_CASES if areas.case_control else 0), base / 2)
    if asked * REACHED > base:
        raise InputError(f"--min-exposure is {asked:g}, and the whole map has only {base:g}. Lower it.")
    return asked
