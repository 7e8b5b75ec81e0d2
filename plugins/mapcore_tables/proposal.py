"""The likeliest flags for a table, from its headings and its cells. They are only ever proposed."""

import re
from typing import Any

import numpy as np
import pandas as pd

from mapcore_tables.files.labels import combined
from mapcore_tables.files.sheet import ROW_NAMES, Sheet
from mapcore_tables.meaning import words
from mapcore_tables.meaning.ages import parse_band
from mapcore_tables.meaning.periods import read_periods
from mapcore_tables.table.extra_columns import kind_of

PEOPLE = "PEOPLE.csv"
_FEWEST_WIDE = 3
_ROLES = ("id", "name", "observed", "expected", "population", "age", "x", "y")


def proposed_flags(sheet: Sheet) -> dict[str, Any]:
    """There is none for a role that the format, or a column's own name, settles."""
    for mask in sheet.left_out:
        sheet = sheet.take(~sheet.left_out[mask]) if not sheet.left_out[mask].all() else sheet
    taken = {role: _as_list(sheet.roles.get(role) or (role != "age" and sheet.find(role))) for role in _ROLES}
    free = [name for name in sheet.columns() if not any(name in names for names in taken.values())]
    flags: dict[str, Any] = {}
    if not taken["observed"] and (wide := _wide(free)):
        flags["wide"], free = wide[0], [name for name in free if name not in wide[1]]
    sizes = {name: size for name in free if _may_count(name) and (size := _size(sheet, name)) is not None}
    has_cases, has_people = bool(taken["observed"] or flags), bool(taken["expected"] or taken["population"])
    flags |= _counts(sizes, has_cases, has_people, by_size=not sheet.roles)
    free = [name for name in free if name not in sizes]
    if not taken["id"] and (found := _id_column(sheet, free)):
        flags, taken["id"] = {"id": found} | flags, [found]
    if taken["id"]:
        flags |= _dividing(sheet, taken["id"] + taken["age"], [name for name in free if name not in taken["id"]])
    if sheet.roles and not (has_cases or has_people or flags.keys() & {"observed", "population"}):
        # An agency's table of many measures, among which only the user can choose.
        return flags | {"observed": "COLUMN", "population": "COLUMN"}
    if has_people or flags.keys() & {"expected", "population"}:
        return flags
    is_list = not (has_cases or "observed" in flags)
    if is_list:
        flags = {name: value for name, value in flags.items() if name != "where"}
    return flags | ({"count_rows": True} if is_list else {}) | {"population_file": PEOPLE}


def _as_list(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def _may_count(name: str) -> bool:
    if words.names_rate(name):
        return False
    is_label = words.names_id(name) or any(test(name) for test in words.HEADINGS.values())
    return not is_label or (not words.names_id(name) and (words.names_cases(name) or words.names_people(name)))


def _counts(sizes: dict[str, float], has_cases: bool, has_people: bool, by_size: bool) -> dict[str, str]:
    """By their headings; or else the people are the largest column, and the cases the first that is far smaller."""
    flags = {}
    # Of deaths and male_deaths, the one for everybody.
    sizes = dict(sorted(sizes.items(), key=lambda item: (words.names_one_sex(item[0]), not words.names_all(item[0]))))
    cases = [
        name
        for name in sizes
        if words.names_cases(name) and not words.names_people(name) and not words.names_expected(name)
    ]
    if not has_people:
        expected, people = (list(filter(test, sizes)) for test in (words.names_expected, words.names_people))
        others = sorted(set(sizes) - set(cases), key=lambda name: (-sizes[name], name))
        is_clear = by_size and others and (has_cases or any(3 * size < sizes[others[0]] for size in sizes.values()))
        if found := expected or people or (others if is_clear else []):
            flags["expected" if expected else "population"] = found[0]
    left = [name for name in sizes if name not in flags.values() and not words.names_people(name)]
    if not has_cases and (found := [name for name in cases if name in left] or left * (has_people or bool(flags))):
        flags["observed"] = found[0]
    return flags


def _wide(columns: list[str]) -> tuple[str, list[str]] | None:
    for shape, found in (
        ("time", list(read_periods(columns))),
        ("age", [name for name in columns if parse_band(name)]),
    ):
        if len(found) >= _FEWEST_WIDE:
            return shape, found
    return None


def _size(sheet: Sheet, name: str) -> float | None:
    """A typical value, if the column could hold counts."""
    texts = pd.Series(sheet.coded(name).levels[:2000], dtype=object)
    numbers = pd.to_numeric(
        texts.str.replace(r"[ ,.](?=\d{3}(?!\d))", "", regex=True).str.replace(",", "."), errors="coerce"
    )
    is_code = texts.str.fullmatch(r"0\d+").any()
    is_running = list(texts[:3]) in (["1", "2", "3"], ["0", "1", "2"]) and len(texts) == min(len(sheet), 2000)
    return (
        None
        if is_code or is_running or numbers.notna().mean() < 0.6 or (numbers < 0).mean() > 0.2
        else float(numbers.median())
    )


def _id_column(sheet: Sheet, free: list[str]) -> str | None:
    """The finest that names places, with codes before names. A running number is the last resort."""

    def merit(name: str) -> tuple[bool, bool, int, bool]:
        levels = sheet.coded(name).levels
        is_running = len(levels) == len(sheet) and list(levels[:3]) in (["1", "2", "3"], ["0", "1", "2"])
        is_named = words.names_id(name) or words.HEADINGS["place"](name)
        return (
            not is_running and not re.search(r"object|^fid$|case", name.lower()),
            is_named,
            len(levels),
            words.names_id(name),
        )

    candidates = [
        name
        for name in free
        if name != ROW_NAMES
        and len(sheet.coded(name).levels) > 1
        and not words.names_rate(name)
        and kind_of(name, sheet.coded(name)) in ("", "place")
        and "" not in sheet.coded(name).levels[:2]
    ]
    return max(candidates, key=merit, default=None)


def _dividing(sheet: Sheet, fixed: list[str], free: list[str]) -> dict[str, Any]:
    """Flags for the columns that tell an area's rows apart."""
    keys = combined(sheet.coded(name).codes for name in [*fixed, *sheet.roles.get("sum_over", ())])
    flags: dict[str, Any] = {}
    picked = np.ones(len(sheet), bool)
    for name in free:
        labels = sheet.coded(name)
        kind = "measure" if name in sheet.roles.get("overlapping", ()) else kind_of(name, labels)
        if not kind or words.names_rate(name) or (finer := combined([keys, labels.codes])).max() == keys.max():
            continue
        keys = finer
        if kind in ("period", "release", "measure"):
            # Of those that most areas have, the latest period or the first of anything else.
            rows, periods = (
                np.bincount(labels.codes[picked], minlength=len(labels.levels)),
                read_periods(list(labels.levels)),
            )
            level = max(labels.levels[rows >= rows.max() / 2], key=lambda level: periods.get(level, (0, 0)))
            picked &= labels.values == level
            flags.setdefault("where", []).append(f"{name}={level}")
        elif kind == "age" and "age" not in (*flags, *sheet.roles):
            flags["age"] = name
        elif kind in ("sex", "race", "cause"):
            flags.setdefault("by" if kind == "cause" else "stratum", []).append(name)
    return flags
