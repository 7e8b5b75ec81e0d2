"""What the tables say of each area besides its counts: its name, region, covariates, coordinates and shape."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import collecting, listing
from mapcore_tables.meaning.categories import as_indicators, as_regions, chosen_baselines
from mapcore_tables.place.ids import index_of
from mapcore_tables.table.rows import TIME, Rows
from mapcore_tables.table.time.calendar import Calendar
from mapcore_tables.table.time.people import census_weights


def attributes(ids: Array, listed: Sequence[Rows], has_data: Array, calendar: Calendar | None) -> dict[str, Any]:
    """From whichever file has them. The first wins. With a `calendar`, each area has a row for each period."""
    found: dict[str, Any] = {}
    covariates: dict[str, Array] = {}
    categories: dict[str, Array] = {}
    for rows in listed[::-1]:
        (origin,), sheet, columns = rows.origins, rows.source.sheet, rows.source.columns
        if not (
            columns.name or columns.within or columns.covariates or columns.coordinates or sheet.geometry is not None
        ):
            continue
        area = index_of(ids).get_indexer(index_of(rows.ids.levels))[rows.ids.codes][origin.owner]
        lines, area = origin.lines[kept := area >= 0], area[kept]
        has_row, first = np.bincount(area, minlength=len(ids)) > 0, np.zeros(len(ids), int)
        first[area[::-1]] = lines[::-1]
        values = {
            name: _one_per_area(rows, name, lines, area, len(ids))
            if calendar is None
            else _one_per_cell(rows, name, kept, area, len(ids), calendar, of_cases=rows is listed[0])
            for name in columns.covariates
        }
        for name in columns.covariates:
            blank = np.isnan(values[name])
            covariates[name] = np.where(blank, covariates.get(name, np.nan), values[name])
            if (levels := rows.source.numbers.levels.get(name)) is not None:
                categories[name] = np.where(
                    blank, categories.get(name, ""), levels[np.nan_to_num(values[name]).astype(int)]
                )
        if columns.name:
            found["names"] = np.where(has_row, sheet.text(columns.name)[first], found.get("names", ""))
        if columns.within:
            regions = _region_of_each(rows, columns.within, lines, area, len(ids))
            found["within"] = np.where(regions != "", regions, found.get("within", ""))
        if columns.coordinates and (has_row.all() or "coordinates" not in found):
            found["coordinates"] = np.column_stack(
                [_one_per_area(rows, name, lines, area, len(ids)) for name in columns.coordinates]
            )
        if sheet.geometry is not None and (has_row.all() or "geometry" not in found):
            found |= {"geometry": np.where(has_row, sheet.geometry[first], None), "crs": sheet.crs}  # type: ignore[call-overload]
    for name in found.keys() - {"crs"} if calendar is not None else ():
        found[name] = np.repeat(found[name], len(has_data) // len(ids), axis=0)
    numeric: dict[str, Array] = {}
    baselines = chosen_baselines(listed[0].source.flags.baseline, list(categories))
    for name, own in covariates.items():
        if name in categories:
            # Nothing can be learnt of a level without data.
            labels = np.where(np.isin(categories[name], list(set(categories[name][has_data]))), categories[name], "")
            indicators, baselines[name] = as_indicators(name, labels, baselines.get(name))
            numeric |= indicators
        else:
            numeric[name] = own
    return found | {"covariates": numeric, "baselines": baselines}


def _region_of_each(rows: Rows, name: str, lines: Array, area: Array, size: int) -> Array:
    labels = as_regions(rows.source.sheet.coded(name))
    codes = np.where(labels.where(bool), labels.codes, np.nan)
    chosen = _one_per_area(rows, name, lines, area, size, codes)
    return np.where(np.isnan(chosen), "", labels.levels[np.nan_to_num(chosen).astype(int)])


def _one_per_area(rows: Rows, name: str, lines: Array, area: Array, size: int, column: Array | None = None) -> Array:
    values = (rows.source.numbers[name].least if column is None else column)[lines]
    stated = ~np.isnan(values)
    chosen = np.full(size, np.nan)
    chosen[area[stated][::-1]] = values[stated][::-1]
    if (differing := lines[stated & (values != chosen[area])]).size:
        where = listing(differing, rows.source.sheet.describe)
        raise InputError(f"{rows.title}: '{name}' varies within an area, in {where}. Give each area one value.")
    return chosen


def _one_per_cell(
    rows: Rows, name: str, kept: Array, area: Array, size: int, calendar: Calendar, of_cases: bool
) -> Array:
    """A covariate that is constant in each area holds in all periods. Another is averaged over the times of each."""
    (origin,), periods = rows.origins, len(calendar.labels)
    if TIME not in rows.labels:
        return np.repeat(_one_per_area(rows, name, origin.lines[kept], area, size), periods)
    times = rows.labels[TIME]
    cell = area * len(times.levels) + times.codes[origin.owner][kept]
    values = _one_per_area(rows, name, origin.lines[kept], cell, size * len(times.levels)).reshape(size, -1)
    least, known = np.fmin.reduce(values, axis=1), ~np.isnan(values)
    if not (np.fmax.reduce(values, axis=1) > least).any():
        return np.repeat(least, periods)
    if of_cases:
        places = [calendar.period_of[label] for label in times.levels]
        weights = sparse.csr_array(
            (np.ones(len(places)), (np.arange(len(places)), places)), shape=(len(places), periods)
        )
    else:
        spans = sorted(set(calendar.censuses.values()))
        with collecting(quiet=True):
            weights = census_weights(calendar, spans, rows.title)[
                [spans.index(calendar.censuses[label]) for label in times.levels]
            ]
    total = np.where((total := known.astype(float) @ weights) > 0, total, np.nan)
    if (levels := rows.source.numbers.levels.get(name)) is None:
        return (np.nan_to_num(values) @ weights / total).ravel()
    # A category is the one that holds for longest.
    shares = [(values == code).astype(float) @ weights for code in range(len(levels))]
    return (np.argmax(shares, axis=0) + 0 * total).ravel()
