"""Contiguous regions that reach a floor of exposure (Anselin, Lozano and Koschinsky 2006, section 8.5)."""

import attrs
import numpy as np
import pandas as pd

from mapcore import Areas, InputError, Note, Result, Settings
from mapcore.numerics import Array

from . import AREAS_PER_REGION, DEFAULT_POWER, AggregateOptions
from .growth import grow_regions
from .pooling import exposure_name, id_order, pool, totals
from .power import expected_for_power

# A sum that misses the floor by rounding alone has reached it.
_ROUNDING = 1e-12
_SHORT = "below the floor: no more areas are connected to its region"


def fit(areas: Areas, options: AggregateOptions, settings: Settings) -> Result:
    assert areas.neighbors is not None
    floor, order = _floor(areas, options, settings), id_order(areas)
    region = np.empty(len(areas), int)
    grown = grow_regions(areas.neighbors[order][:, order], areas.exposure[order], floor * (1 - _ROUNDING))
    region[order] = pd.factorize(grown)[0]
    exposure = totals(region, areas.exposure)
    short = (exposure < floor * (1 - 2 * _ROUNDING)) & (exposure > 0)

    notes = []
    if options.min_exposure is None:
        reason = (
            f"{AREAS_PER_REGION} times the mean. --min-exposure or --risk-ratio sets another"
            if options.risk_ratio is None
            else f"which detects a risk ratio of {options.risk_ratio:g} with power {options.power or DEFAULT_POWER:g}"
        )
        notes.append(
            Note(
                f"The floor for a region's exposure ({exposure_name(areas)}) is {floor:,.7g}, {reason}.",
                code="floor",
                flag="--min-exposure",
            )
        )
    if exposure.sum() < floor * (1 - 2 * _ROUNDING):
        notes.append(
            Note(
                "The whole map has less exposure than the floor, so no region reaches it. Lower the floor.",
                code="below-floor",
            )
        )
    elif short.any():
        notes.append(
            Note(
                f"Islands or island groups that cannot reach the floor form {short.sum():,} of the {len(short):,} "
                "regions: see the note column. Link them to other areas with --link-islands or in the neighbours.",
                code="below-floor",
            )
        )
    result = pool(areas, region, _dissolved(areas.geometry, region, order), settings)
    table = result.tables["regions"]
    alone = np.diff(areas.neighbors.indptr) == 0
    return attrs.evolve(
        result,
        tables={"regions": table | {"note": np.where(short, _SHORT, table["note"])}},
        summary={**result.summary, "min_exposure": floor},
        notes=notes,
        area_notes={**result.area_notes, "island: a region by itself": alone, _SHORT: short[region]},
    )


def _floor(areas: Areas, options: AggregateOptions, settings: Settings) -> float:
    """The least exposure of a region. It never depends on the counts, or the intervals would not hold."""
    if options.min_exposure is not None:
        return options.min_exposure
    if options.risk_ratio is None:
        return float(AREAS_PER_REGION * np.sort(areas.exposure[areas.has_data]).mean())
    expected = expected_for_power(options.risk_ratio, options.power or DEFAULT_POWER, settings.level)
    if areas.expected is not None:
        if options.reference_rate is not None:
            raise InputError("--reference-rate applies to populations, and these are expected counts. Leave it out.")
        return expected
    if options.reference_rate is None:
        raise InputError(
            "With populations, --risk-ratio needs the rate that it multiplies. "
            "Give --reference-rate, such as the national rate, in cases per --per people."
        )
    if options.reference_rate * max(options.risk_ratio, 1) > settings.per:
        raise InputError(
            f"--reference-rate {options.reference_rate:g} is read as cases per {settings.per:,.10g} people, so the "
            "rates to compare exceed one case a person. Give its unit with --per."
        )
    return expected * settings.per / options.reference_rate


def _dissolved(geometry: Array | None, region: Array, order: Array) -> Array | None:
    """The union of each region's polygons, or None if the areas have none."""
    if geometry is None:
        return None
    import shapely

    from .outlines import valid_polygons

    if not (shapely.area(geometry) > 0).any():
        return None
    members = valid_polygons(geometry)[order[np.argsort(region[order], kind="stable")]]
    shapes = np.array([shapely.union_all(group) for group in np.split(members, np.cumsum(np.bincount(region))[:-1])])
    shapes[shapely.is_empty(shapes)] = None
    return shapes
