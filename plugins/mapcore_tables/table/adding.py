"""Add up an area's rows over further columns, but only where they divide the same cases or the same people."""

from collections.abc import Collection

import attrs
import numpy as np

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import warn
from mapcore_tables.ledger import CASES, PEOPLE, Reason
from mapcore_tables.meaning.markers import USUAL_RANGE
from mapcore_tables.meaning.where import Test
from mapcore_tables.meaning.words import is_total, is_unknown
from mapcore_tables.table import overlap
from mapcore_tables.table.columns import is_among
from mapcore_tables.table.extra_columns import kind_of, repeated_rows_error
from mapcore_tables.table.rows import TIME, Rows, one_spelling, quoted
from mapcore_tables.table.totals import compare, summed_level, without_level

_MOSTLY = 0.8
_OF_PEOPLE = ("sex", "race", "age")
_DOUBTS = {
    "release": "These may be releases of the same counts",
    "measure": "These may be different measures",
    "place": "If it is part of the id, give --id for both columns",
}


def added_up(rows: Rows, further: Collection[str]) -> Rows:
    """Without these labels. Those that repeat the people go first, since their rows are often not all there."""
    for name in further:
        rows = one_spelling(rows, name)
    named = [name for name in rows.labels if name not in (*further, TIME)]
    for name in sorted(further, key=lambda name: _repeating_share(rows, name) < _MOSTLY):
        rows = _one_level_of_detail(rows, name)
        keys = rows.keys_without(name)
        others = [other for other in rows.labels if other != name]
        if keys.max() + 1 == len(rows):
            rows = attrs.evolve(rows, labels={other: rows.labels[other] for other in others})
            continue
        kind, repeats = kind_of(name, rows.labels[name]), _repeating_share(rows, name) >= _MOSTLY
        if objection := _objection(rows, name, kind, repeats, has_strata=len(named) > 1):
            raise repeated_rows_error(rows, keys, np.bincount(keys)[keys] > 1, list(further), objection)
        once = repeats and kind != "period"
        _announce(rows, name, kind, repeats)
        for origin in rows.origins:
            origin.source.added_up.add(name)
        rows = _summed(rows, name, others, once)
    return rows


def check_stratum(rows: Rows, name: str) -> None:
    """A stratum must divide the people. If each of its levels has them all, the result would multiply them."""
    labels = rows.labels[name]
    if _repeating_share(rows, name) < 1 or len(np.unique(rows.exposure[rows.exposure > 0])) < 2:
        return
    kind = kind_of(name, labels)
    if kind == "period" or is_among(name, rows.source.flags.keep) or len(labels.levels) < 2:
        return
    fact = f"{rows.title}: every level of '{name}' has the same people"
    if kind in ("sex", "age") or (rows.source.columns.kind == "expected" and kind != "cause"):
        message = f"{fact}. If they are those of the whole area, give --sum-over for it and do not make it a stratum."
        warn("people-repeat", message, "--sum-over")
    else:
        raise InputError(
            f"{fact}, so it is no stratum. Give --sum-over {name!r} to add up its cases and count the people once, "
            f"or --by. If the levels really are equally large, give --keep {name!r}."
        )


def _repeating_share(rows: Rows, name: str) -> float:
    """Of the cells that have several rows with people, the share in which those are all equal."""
    stated = rows.exposure > 0
    cell, people = rows.keys_without(name)[stated], rows.exposure[stated]
    several = np.bincount(cell) > 1
    return float(_all_equal(cell, people)[several].mean()) if several.any() else 0.0


def _all_equal(cell: Array, values: Array) -> Array:
    one = np.zeros(cell.max() + 1)
    one[cell] = values
    return np.bincount(cell, values != one[cell]) == 0


def _one_level_of_detail(rows: Rows, name: str) -> Rows:
    """Where there are both a total and its parts: the parts if they make up the total, and otherwise the total."""
    labels = rows.labels[name]
    total = labels.where(is_total) & ~rows.kept_by_user(labels)
    blank = labels.where(lambda level: level == "")
    if not total.any() and rows.least[blank].sum() + rows.exposure[blank].sum() > 0:
        found = compare(rows, name, blank)
        total = blank & (found.people == "sum" or (found.cases != "fewer" and found.telling))
    is_labelled = total.any() and not total.all()
    total = total if is_labelled else summed_level(rows, name)
    if not total.any():
        return rows
    cell, found = rows.keys_without(name), compare(rows, name, total)
    has_total, has_parts = (np.bincount(cell, mask)[cell] > 0 for mask in (total, ~total))
    agree = found.cases == "sum" or (found.cases == "near" and found.people == "sum")
    is_whole = found.complete and agree and (found.people != "other" or not rows.has_people)
    is_time = found.people == "same" and kind_of(name, labels) == "period"
    if is_whole or is_time or not is_labelled or is_among(name, rows.source.flags.sum_over):
        return without_level(rows, name, total & has_parts)
    used = quoted(labels, total)
    reason = Reason(
        "parts", f"the parts of {used} in '{name}', which do not add up to it or are not all known", "--drop"
    )
    return rows.leave(~total & has_total, reason, f"--drop {used} adds them up instead, and --where picks one.")


def _objection(rows: Rows, name: str, kind: str, repeats: bool, has_strata: bool) -> str:
    """Why the rows are not added up, if they are not."""
    sheet, flags, levels = rows.source.sheet, rows.source.flags, rows.labels[name].levels.tolist()
    pick = f"Pick with --where '{name}={levels[0]}', or fit each with --by"
    unless = f"{pick}. If the rows of '{name}' do add up, give --sum-over."
    shared, certain = overlap.by_labels(kind, levels)
    if certain:
        return f"In '{name}', {shared}, so they cannot be added up. Leave one out with --drop. {pick}."
    if repeats and kind != "period" and _repeating_share(rows, name) < 1:
        stated = rows.exposure > 0
        cell = rows.keys_without(name)[stated]
        odd = rows.name_rows(np.flatnonzero(stated)[~_all_equal(cell, rows.exposure[stated])[cell]], most=3)
        return f"The people repeat in each row of '{name}', but not in {odd}. Correct that. {pick}."
    if is_among(name, flags.sum_over) or any(name in o.source.sheet.roles.get("sum_over", ()) for o in rows.origins):
        return ""
    if name in sheet.roles.get("overlapping", ()) or kind in _DOUBTS:
        return f"{_DOUBTS.get(kind, 'In this export, these can overlap')}. {unless}"
    if kind == "period" and overlap.is_cumulative(rows, name):
        return f"The counts never fall, so each may hold all those before it. {unless}"
    shared = shared or (overlap.by_ends(rows, name) if kind == "period" else "")
    if not shared and kind not in _OF_PEOPLE:
        shared = overlap.by_numbers(rows, name, check_people=kind == "")
    if shared:
        return f"In '{name}', {shared}. {unless}"
    if kind == "period":
        if rows.has_cases and rows.has_people and not repeats:
            return ""
        doubt = "The people are the same in each period" if repeats else "Only this file has the periods"
        adding = f"--sum-over {name!r} adds up cases, and people as person-time."
        return f"{doubt}. For a trend give --time {name!r}. {pick}. {adding}"
    if repeats:
        return (
            ""
            if kind == "cause" and rows.has_cases
            else f"The people repeat, as they would in a second release. {unless}"
        )
    was_picked = is_among(name, [Test.parse(test).column for test in flags.where])
    if kind == "age" and rows.has_cases and rows.has_people and not (has_strata or was_picked):
        return f"Name the ages with --age {name!r}, and any other strata with --stratum; or pool them with --sum-over."
    if kind == "cause" and rows.source.columns.kind == "population" and rows.has_people:
        return f"The causes have different populations. {unless}"
    is_plain = kind != "" or (has_strata and rows.has_cases and rows.has_people)
    return (
        ""
        if is_plain
        else f"Name it with --stratum if it divides the people, or --id if it is part of the id. {unless}"
    )


def _announce(rows: Rows, name: str, kind: str, repeats: bool) -> None:
    declared, start = is_among(name, rows.source.flags.sum_over), f"{rows.title}: rows are added up over '{name}'"
    if kind == "period" and declared and overlap.is_cumulative(rows, name):
        warn(
            "cumulative",
            f"{start}, but its counts never fall. If each holds the earlier ones, pick with --where.",
            "--where",
        )
    if kind == "period" and rows.has_people and (repeats or not declared):
        warn(
            "rows-added",
            f"{start}, people too, so rates are for one period. --time keeps them apart, and --where picks some.",
            "--where",
        )
    elif repeats:
        warn(
            "rows-added",
            f"{start}, and the people, who repeat, count once. If its levels overlap, pick with --where.",
            "--where",
        )
    elif not declared:
        flag = "--stratum" if kind in (*_OF_PEOPLE, "") else "--by"
        warn("rows-added", f"{start}. {flag} would keep them apart, and --where pick some.", flag)


def _summed(rows: Rows, name: str, others: list[str], people_once: bool) -> Rows:
    labels = rows.labels[name]
    # Cases of unknown sex belong to their area, although nobody is of that sex.
    nobody = labels.where(is_unknown) & np.isnan(rows.exposure) & (not people_once)
    rows = attrs.evolve(rows, exposure=np.where(nobody, 0, rows.exposure))
    absent = len(labels.levels) - np.bincount(rows.keys(others))
    rows = rows.merged(
        others, Reason("people-repeat", f"people who repeat in each row of '{name}'") if people_once else None
    )
    if not rows.source.sheet.rows_withheld or not absent.any():
        return rows
    if people_once or not rows.has_people:
        return attrs.evolve(rows, most=rows.most + absent * (rows.source.numbers.markers.suppressed or USUAL_RANGE)[1])
    reason = Reason("part-withheld", f"areas of which the export hides some rows of '{name}'")
    for part in (CASES, PEOPLE):
        rows.discount(absent > 0, reason, part)
    warn(
        "rows-withheld",
        f"{rows.title} lacks rows of '{name}' for {quoted(rows.ids, absent > 0, str)}. These areas are set aside.",
    )
    unknown = np.where(absent > 0, np.nan, 0)
    return attrs.evolve(rows, least=rows.least + unknown, most=rows.most + unknown, exposure=rows.exposure + unknown)
