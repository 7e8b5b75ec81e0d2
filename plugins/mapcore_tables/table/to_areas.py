"""The last step of reading: from one row for each area and stratum to `Areas`."""

from collections.abc import Sequence

import attrs
import numpy as np
import pandas as pd

from mapcore import Areas, InputError, Strata, Time
from mapcore.numerics import Array
from mapcore.toolkit import check_limit, listing, warn
from mapcore_tables.files.labels import first_rows
from mapcore_tables.ledger import CASES, PEOPLE, Reason
from mapcore_tables.meaning.ages import band_label, parse_bands
from mapcore_tables.place.ids import index_of
from mapcore_tables.table.attributes import attributes
from mapcore_tables.table.rows import ID, Rows
from mapcore_tables.table.time.calendar import Calendar
from mapcore_tables.table.time.cases_only import NOBODY
from mapcore_tables.table.time.steps import as_cells

# In one stratum, the deaths of several years can pass the people of one by a few.
_SPARE_CASES = 10


def to_areas(
    rows: Rows, ids: Array, listed: Sequence[Rows], age: str | None, by_area: bool, calendar: Calendar | None
) -> Areas:
    """`listed` are each file's rows while they still had every area. With `by_area`, counts are the areas' totals."""
    places, time = ids, None
    if calendar is not None:
        check_limit(
            "areas", len(ids) * len(calendar.labels), "Counted once in each period, there are", "Use a longer --period."
        )
        count = len(calendar.labels)
        period = np.tile(np.arange(count), len(ids))
        time = Time(area=np.repeat(ids, count), period=period, labels=calendar.labels, spans=calendar.spans)
        rows, ids = as_cells(rows), time.area + np.array([f"@{label}" for label in time.labels], object)[period]
    area = index_of(ids).get_indexer(index_of(rows.ids.levels))[rows.ids.codes]
    names = [name for name in rows.labels if name != ID]
    stratum, labels = _number_strata(rows, names, age) if names else (np.zeros(len(rows), int), {})
    shape = (len(ids), int(stratum.max()) + 1)
    check_limit("grid cells", shape[0] * shape[1], "Areas times strata give", "Check --age and --stratum.")
    present = np.zeros(shape, bool)
    present[area, stratum] = True
    withheld = rows.source.sheet.rows_withheld
    if withheld and (~present | np.isin(np.arange(shape[0]), area[np.isnan(rows.exposure)])[:, None]).any(axis=1).all():
        raise InputError(
            f"{rows.title} hides rows that are zero or suppressed, and every area lacks some, so none has a whole "
            "count. Export it again with those rows shown, or pick strata that are complete with --where."
        )
    # With time, a cell without any row is a gap.
    is_gap = (present.sum(axis=1) == 0) & (time is not None)
    if names and rows.title != NOBODY and not (present | is_gap[:, None]).all():
        effect = "These areas are set aside." if withheld else "They count as 0 cases in 0 people."
        lacking = listing(ids[~present.all(axis=1) & ~is_gap])
        warn("strata-absent", f"{rows.title} lacks rows for some strata of {lacking}. {effect}")

    def grid(values: Array) -> Array:
        cells = np.full(shape, np.nan if withheld or not names else 0.0)
        cells[is_gap] = np.nan
        cells[area, stratum] = values
        return cells

    least, most, exposure = grid(rows.least), grid(rows.most), grid(rows.exposure)
    if not (rows.has_people or rows.source.columns.kind == "case"):
        exposure = np.ones(shape)
    kind, strata = next(o.source.columns.kind for o in rows.origins), None
    if names:
        _check_exposures(rows, exposure, labels)
        if not by_area and rows.has_people:
            _warn_of_strata(rows, kind)
            # Where nobody lives, a blank or hidden count can only be 0.
            nobody = (exposure == 0) & ~(least > 0)
            least[nobody] = most[nobody] = 0
        observed, bounds = (None, None) if by_area else _counts(least, most)
        strata = Strata(labels=labels, age=age, observed=observed, exposure=exposure, bounds=bounds)
    least, most, exposure = least.sum(axis=1), most.sum(axis=1), exposure.sum(axis=1)
    unknown = Reason("part-unknown", "parts of a sum whose other parts are unknown")
    rows.discount(np.isnan(least)[area], unknown, CASES)
    rows.discount(np.isnan(exposure)[area], unknown, PEOPLE)
    if kind == "population" and rows.has_people and (over := (least > exposure) & (exposure > 0)).any():
        message = f"{rows.title} has more cases than people in {listing(ids[over])}."
        warn("more-cases-than-people", f"{message} Check that the columns are not swapped, or in other units.")
    observed, bounds = _counts(least, most)
    return Areas(
        ids=ids,
        observed=observed,
        expected=exposure if kind == "expected" else None,
        population=None if kind == "expected" else exposure,
        case_control=kind in ("case", "controls"),
        cases_only=rows.title == NOBODY,
        bounds=bounds,
        strata=strata,
        time=time,
        **attributes(places, listed, (exposure > 0) & ~np.isnan(least), calendar),
    )


def _counts(least: Array, most: Array) -> tuple[Array, Array | None]:
    hidden = least < most
    bounds = np.where(hidden[..., None], np.stack([least, most], axis=-1), np.nan)
    return np.where(hidden, np.nan, least), bounds if hidden.any() else None


def _number_strata(rows: Rows, names: Sequence[str], age: str | None) -> tuple[Array, dict[str, Array]]:
    """Each row's stratum and each stratum's labels, in an order that does not depend on that of the rows."""
    stratum, texts = np.zeros(len(rows), int), {}
    for name in names:
        levels = rows.labels[name].levels
        if name == age:
            bands = parse_bands(sorted(levels), f"{rows.title}: '{name}'")
            ordered = sorted(set(bands.values()))
            rank, levels = (
                np.array([ordered.index(bands[level]) for level in levels]),
                np.array(list(map(band_label, ordered)), object),
            )
        else:
            rank, levels = pd.factorize(levels, sort=True)
        texts[name] = levels[codes := rank[rows.labels[name].codes]]
        stratum = pd.factorize(stratum * len(levels) + codes, sort=True)[0]
    return stratum, {name: values[first_rows(stratum)] for name, values in texts.items()}


def _check_exposures(rows: Rows, exposure: Array, labels: dict[str, Array]) -> None:
    if (never := np.flatnonzero(np.isnan(exposure).all(axis=0))).size:
        strata = listing(never, lambda stratum: " ".join(values[stratum] for values in labels.values()))
        raise InputError(
            f"{rows.title} has no population for {strata} in any area. Leave those rows out with --where or --drop, "
            "or give their people with --population-file."
        )


def _warn_of_strata(rows: Rows, kind: str) -> None:
    if (unpeopled := np.flatnonzero((rows.exposure == 0) & (rows.least > 0))).size:
        where = rows.name_rows(unpeopled)
        warn("cases-without-people", f"{rows.title} has cases in a stratum with no people, in {where}.")
    over = np.flatnonzero((rows.least > rows.exposure + _SPARE_CASES) & (rows.exposure > 0))
    if kind == "population" and over.size:
        where = rows.name_rows(over)
        warn("more-cases-than-people", f"{rows.title} has more cases than people in a stratum, in {where}.")


def with_area_totals(rows: Rows, listed: Rows) -> tuple[Rows, bool]:
    """If the table has one count for each area, once or repeated: with it in the area's first row, and 0 in the rest.

    `listed` still has the rows of totals, one of which may hold the count.
    """
    stated, area = np.flatnonzero(~np.isnan(listed.least)), listed.ids.codes
    if not stated.size or len(rows) <= len(listed.ids.levels):
        return rows, False
    holder = np.full(len(listed.ids.levels), -1)
    holder[area[stated[::-1]]] = stated[::-1]
    same = holder[area[stated]]
    differing = stated[(listed.least[stated] != listed.least[same]) | (listed.most[stated] != listed.most[same])]
    declared = rows.source.flags.area_totals
    if declared and differing.size:
        raise InputError(
            f"--area-totals needs one count for each area, but {rows.title} has another in "
            f"{listed.name_rows(differing)}. Correct it, or leave the flag out."
        )
    if np.bincount(area[stated]).max() == 1:
        warn("area-totals", f"{rows.title} has one count for each area, which is read as the total of its strata.")
    elif not declared:
        if not differing.size and np.nansum(listed.least) > 0:
            message = (
                f"In {rows.title} all strata of an area have the same count. If it is their total, add --area-totals."
            )
            warn("area-totals", message, "--area-totals")
        return rows, False
    holder = holder[index_of(listed.ids.levels).get_indexer(index_of(rows.ids.levels))]
    rows.discount(np.ones(len(rows), bool), Reason("count-repeats", "counts that repeat in each row of an area"), CASES)
    rows.source.ledger.use(listed.line[holder[holder >= 0]], CASES)
    least, most, first = np.zeros(len(rows)), np.zeros(len(rows)), first_rows(rows.ids.codes)
    least[first], most[first] = (
        np.where(holder >= 0, values[holder], np.nan) for values in (listed.least, listed.most)
    )
    return attrs.evolve(rows, least=least, most=most), True
