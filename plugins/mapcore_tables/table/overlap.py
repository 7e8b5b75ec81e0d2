"""Signs that a column's levels hold the same cases or the same people, so that adding them would count twice."""

import itertools
import re

import numpy as np
import pandas as pd
from scipy import special

from mapcore.numerics import Array
from mapcore_tables.files.labels import first_rows, folded
from mapcore_tables.meaning.ages import parse_band
from mapcore_tables.meaning.periods import overlap, read_periods
from mapcore_tables.meaning.words import HEADINGS, WIDER_CAUSES, is_end, is_unknown
from mapcore_tables.table.extra_columns import ICD_RANGE
from mapcore_tables.table.rows import Rows

_MOST_LEVELS = 12
# A revision moves populations by less than this. Two sexes differ by more, somewhere.
_REVISION = 0.03
_FEWEST_STEPS, _FEWEST_PERIODS = 20, 5


def by_labels(kind: str, levels: list[str]) -> tuple[str, bool]:
    """Why the labels say that the levels overlap, if they do; and whether that is certain."""
    read = read_periods(levels) if kind == "period" else {}
    if found := overlap(read):
        return f"the periods '{found[0]}' and '{found[1]}' overlap", found[2]
    spans: dict[str, tuple] = {}
    if kind == "age":
        spans = {level: band for level in levels if (band := parse_band(level))}
    elif kind == "cause":
        spans = {level: _icd_span(level) for level in levels if len(ICD_RANGE.findall(level)) == 1}
    ordered = sorted(spans, key=lambda level: spans[level])
    for earlier, later in itertools.pairwise(ordered):
        if spans[later][0] < spans[earlier][1]:
            return f"'{earlier}' and '{later}' overlap", kind == "age"
    if kind == "period" and (
        odd := [level for level in levels if not (level in read or level.isdigit() or is_unknown(level))]
    ):
        return f"it is not clear which days '{odd[0]}' covers", False
    if kind == "race" and len(levels) > 2:
        negated = {match[1] for level in levels if (match := re.fullmatch(r"no[nt]?[ -](.*)", folded(level)))}
        if both := [level for level in levels if folded(level) in negated]:
            return f"'{both[0]}' and its opposite take in everyone, and there are other levels", False
    if kind == "cause" and len(levels) < 200:
        for is_wide, is_part in WIDER_CAUSES:
            for wide, narrow in itertools.product(filter(is_wide, levels), filter(is_part, levels)):
                if wide != narrow:
                    return f"'{narrow}' may be part of '{wide}'", False
        words = {level: set(re.findall(r"\w+", folded(level))) for level in levels}
        for wide, narrow in itertools.permutations(levels, 2):
            if words[wide] and words[wide] < words[narrow] and not words[narrow] & {"other", "non"}:
                return f"'{narrow}' may be part of '{wide}'", False
    return "", False


def _icd_span(label: str) -> tuple[str, str]:
    first, first_digit, last, last_digit = ICD_RANGE.findall(label)[0]
    last, last_digit = (first[: 3 - len(last)] + last, last_digit) if last else (first, first_digit)
    return f"{first}.{first_digit or 0}", f"{last}.{last_digit or 9}+"


def by_ends(rows: Rows, name: str) -> str:
    """Why periods that are given by a first and a last year, in two columns, overlap, if they do."""
    own, sheet = rows.labels[name], rows.source.sheet
    for other in sheet.columns():
        if other != name and (is_end(other) or is_end(name)) and (HEADINGS["period"](other) or is_end(other)):
            first = first_rows(own.codes)
            pairs = zip(own.levels, rows.column(other).values[first], strict=True)
            if found := overlap(read_periods(["-".join(sorted(pair)) for pair in pairs if pair[0] != pair[1]])):
                return f"with '{other}', the periods {found[0]} and {found[1]} overlap"
    return ""


def by_numbers(rows: Rows, name: str, check_people: bool) -> str:
    """Why the numbers say that two levels are one set of counts published twice, if they do."""
    labels, cell = rows.labels[name], rows.keys_without(name)
    if len(labels.levels) > _MOST_LEVELS:
        return ""
    cases, people = (np.full((len(labels.levels), cell.max() + 1), np.nan) for _ in range(2))
    cases[labels.codes, cell] = np.where(rows.least == rows.most, rows.least, np.nan)
    people[labels.codes, cell] = rows.exposure
    for one, other in itertools.combinations(range(len(labels.levels)), 2):
        known = people[one] + people[other] > 0
        change = np.abs(people[one] - people[other])[known] / np.maximum(people[one], people[other])[known]
        pair = f"'{labels.levels[one]}' and '{labels.levels[other]}'"
        if (change <= 3 * _REVISION).all() and _closer_than_chance(cases[one], cases[other]):
            return f"{pair} have nearly the same counts, as two releases would"
        if check_people and known.sum() > 1 and (change <= _REVISION).all() and change.any():
            return f"{pair} have nearly the same people, as two releases would"
    return ""


def _closer_than_chance(one: Array, other: Array) -> bool:
    """Separate Poisson counts differ by about their root, even when their means are in one ratio."""
    known = one + other > 0
    one, both = one[known], (one + other)[known]
    if known.sum() < 2 or not 0.4 < (share := one.sum() / both.sum()) < 0.6:
        return False
    spread = ((one - share * both) ** 2 / (both * share * (1 - share))).sum()
    return bool(spread < 0.35 * (len(both) - 1) and special.chdtr(len(both) - 1, spread) < 1e-3)


def is_cumulative(rows: Rows, name: str) -> bool:
    """Whether each count holds those of all earlier periods: then none falls, but for a few corrections."""
    labels = rows.labels[name]
    periods = read_periods(labels.levels.tolist())
    if len(labels.levels) < _FEWEST_PERIODS:
        return False
    if len(periods) == len(labels.levels):
        when = np.array([periods[level][0] for level in labels.levels], float)
    else:
        when = pd.to_numeric(labels.levels, errors="coerce")
    cell = rows.keys_without(name)
    order = np.lexsort((when[labels.codes], cell))
    steps = np.diff(rows.least[order])[np.diff(cell[order]) == 0]
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(rises >= _FEWEST_STEPS and falls <= 0.02 * rises)
