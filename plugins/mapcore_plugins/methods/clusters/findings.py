"""Clusters as a table with shapes, and in plain words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mapcore import Areas, InputError
from mapcore.numerics import Array

_NAMED = 3


def check_counts(areas: Areas, name: str) -> None:
    if (fractional := areas.ids[areas.observed % 1 > 0]).size:
        raise InputError(f"{name} needs whole counts, and that of {fractional[0]} is not one. Round them.")
    if len(set((areas.ids if areas.time is None else areas.time.area)[areas.has_data])) < 2:
        raise InputError(f"{name} needs two areas or more with data.")
    if not areas.observed.any():
        raise InputError("There are no cases, and so no cluster of them.")


def monte_carlo(values: Array, simulated: Array) -> Array:
    """Small counts give many equal statistics, which rounding must not set apart."""
    return (1 + len(simulated) - np.searchsorted(np.sort(simulated), values - 1e-9)) / (len(simulated) + 1)


def outline(places: Areas, rows: Array) -> Any:
    """The areas' polygons as one shape, or else the hull of their points."""
    import shapely

    assert places.coordinates is not None
    if places.geometry is None:
        xy = places.coordinates[rows]
        if places.lonlat and np.ptp(xy[:, 0]) > 180 > np.ptp(xy[:, 0] % 360):
            xy = np.column_stack([xy[:, 0] % 360, xy[:, 1]])
        return shapely.multipoints(xy).convex_hull
    shapes = places.geometry[rows]
    whole = shapely.union_all(shapely.make_valid(shapes[~shapely.is_missing(shapes)]))
    return whole if whole.area else whole.convex_hull


def relative_risk(observed: Array, expected: Array, total: float) -> Array:
    """Inside against outside. It is missing where the cluster has every case."""
    return observed / expected * (total - expected) / np.where(observed < total, total - observed, np.nan)


def described(row: pd.Series, names: Sequence[str]) -> str:
    """Where and when a cluster is, and what it holds."""
    more = len(names) - _NAMED
    *first, last = [*names[:_NAMED], f"{more:,} more areas"] if more > 1 else names
    where, when = f"{', '.join(first)} and {last}" if first else last, ""
    if pd.notna(start := row.get("start")):
        when = f" in {start}" if start == row["end"] else f" from {start} to {row['end']}"
    cases = f"{row['observed']:,.0f} case{'s' * bool(row['observed'] != 1)}"
    expected = f"{row['expected']:,.1f}" if row["expected"] >= 1 else f"{row['expected']:.2g}"
    risk = row["relative_risk"]
    ratio = "and the rest of the map none" if np.isnan(risk) else f"a relative risk of {risk:.2f}"
    return f"{where} had {cases}{when} where {expected} were expected, {ratio}."


def judged(p_value: float, stands_out: bool, in_doubt: bool) -> str:
    if not stands_out and p_value <= 0.1:
        return f"That falls short of standing out from chance (p = {p_value:.2g})."
    if not stands_out:
        return f"Chance could well give as much (p = {p_value:.2g})."
    if in_doubt:
        return f"With one risk everywhere that would be rare (p = {p_value:.2g}), but risks vary all over this map."
    return f"Chance alone seldom gives such a cluster (p = {p_value:.2g})."
