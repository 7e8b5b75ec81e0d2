"""Which columns two files share, under one heading or two; and periods that only the cases have."""

import math
from collections.abc import Collection

import attrs
import numpy as np
import pandas as pd

from mapcore import InputError
from mapcore.toolkit import listing, warn
from mapcore_tables.files.sheet import Sheet
from mapcore_tables.flags import DataFlags
from mapcore_tables.meaning.ages import made_of_others
from mapcore_tables.meaning.periods import is_year, read_periods
from mapcore_tables.meaning.spans import year_of
from mapcore_tables.meaning.where import Test, matching
from mapcore_tables.meaning.words import HEADINGS, is_total, names_birth, names_rate
from mapcore_tables.table.columns import is_among
from mapcore_tables.table.extra_columns import further_columns, kind_of
from mapcore_tables.table.rows import TIME, Rows


def with_counterparts(cases: Sheet, people: Sheet, flags: DataFlags) -> tuple[Sheet, Sheet]:
    """Where each file has one column of sexes, ages or periods, the other gets it under that heading too."""
    numbers = [name for name in (flags.observed, flags.population, flags.expected, *flags.covariate) if name]
    for kind in ("period", "sex", "age"):
        ours, theirs = (_columns_of(kind, sheet, numbers) for sheet in (cases, people))
        if len(ours) != 1 or len(theirs) != 1 or people.find(ours[0]) or cases.find(theirs[0]):
            continue
        named = [
            *flags.by,
            *flags.stratum,
            flags.age or "",
            flags.time or "",
            *(Test.parse(test).column for test in flags.where),
        ]
        if kind == "period" and len(people.coded(theirs[0]).levels) > 1:
            cases = _with_column(cases, ours[0], theirs[0], people.coded(theirs[0]).levels.tolist())
        elif kind == "period":
            continue
        elif is_among(theirs[0], named):
            cases = _with_column(cases, ours[0], theirs[0], [])
        elif is_among(ours[0], named):
            people = _with_column(people, theirs[0], ours[0], [])
        else:
            continue
        if (
            kind == "period"
            and not flags.time
            and is_among(ours[0], named)
            and read_periods(cases.coded(ours[0]).levels[:50].tolist()).keys() <= set(cases.coded(theirs[0]).levels)
        ):
            people = _with_column(people, theirs[0], ours[0], [])
        warn("counterpart", f"'{ours[0]}' in {cases.title} is matched to '{theirs[0]}' in {people.title}.")
    return cases, people


def period_column(people: Sheet, flags: DataFlags) -> str | None:
    """The column of the people's own periods, such as census years, under whatever heading."""
    assert flags.time is not None
    numbers = [name for name in (flags.population, flags.expected, *flags.covariate, *flags.by) if name]
    found = [named] if (named := people.find(flags.time)) else _columns_of("period", people, numbers)
    if len(found) > 1:
        raise InputError(f"{people.title} has periods in {listing(found, repr)}. Call the right one '{flags.time}'.")
    return found[0] if found else None


def _columns_of(kind: str, sheet: Sheet, numbers: list[str]) -> list[str]:
    named = [name for name in sheet.columns() if HEADINGS[kind](name) and not (names_rate(name) or names_birth(name))]
    return [name for name in named if not is_among(name, numbers) and kind_of(name, sheet.coded(name)) == kind]


def _with_column(sheet: Sheet, column: str, name: str, periods: list[str]) -> Sheet:
    """A copy of the column. A date becomes the one of `periods` that holds it, or else its year."""
    labels, theirs = sheet.coded(column), read_periods(periods)
    ours = read_periods(labels.levels.tolist()) if theirs else {}

    def holder(level: str) -> str:
        if level not in ours:
            return level
        start, end = ours[level]
        holding = [label for label, span in theirs.items() if span[0] <= start and end <= span[1]]
        return min(
            holding, key=lambda label: np.ptp(theirs[label]), default=str(year_of(start)) if end - start < 32 else level
        )

    labels = labels.renamed(map(holder, labels.levels))
    cells = pd.Categorical.from_codes(labels.codes, pd.Index(labels.levels, dtype=object))
    return attrs.evolve(sheet, frame=sheet.frame.assign(**{name: cells}))


def with_further_columns(cases: Rows, people: Rows) -> tuple[Rows, Rows, list[str]]:
    """Each with a label for every column that divides its rows; and those of the labels that both have."""
    sheet = cases.source.sheet
    further = further_columns(people, preferred=[name for name in people.source.sheet.columns() if sheet.find(name)])
    columns = {
        name: column for name in further if (column := sheet.find(name)) not in (None, *cases.source.columns.taken)
    }
    ours = {name: cases.column(sheet.labelled(str(column))) for name, column in columns.items()}
    shared = {name: labels for name, labels in ours.items() if not labels.where(is_total).all()}
    cases, people = cases.with_labels(shared), people.with_labels(further)
    own = {} if cases.is_list else further_columns(cases)
    has_periods = any(kind_of(name, labels) == "period" for name, labels in list(people.labels.items())[1:])
    if not has_periods and TIME not in cases.labels:
        people = attrs.evolve(people, exposure=people.exposure * _periods_of(cases, own))
    return cases.merged(list(cases.labels)) if cases.is_list else cases.with_labels(own), people, list(shared)


def _periods_of(cases: Rows, dividing: Collection[str]) -> int:
    """How often people who have no periods count."""
    sheet, flags = cases.source.sheet, cases.source.flags
    free = [name for name in sheet.columns() if name not in (*cases.labels, *cases.source.columns.taken)]
    of_format = [name for name in sheet.roles.get("sum_over", ()) if name in dividing]
    summed = [
        name
        for name in free
        if is_among(name, [*flags.sum_over, *of_format]) and kind_of(name, sheet.coded(name)) == "period"
    ]
    for name in free if cases.is_list and not summed else ():
        if HEADINGS["period"](name) and not names_birth(name):
            _warn_of_years(cases, name)
    return math.prod(_person_time(cases, name) for name in summed)


def _person_time(cases: Rows, name: str) -> int:
    """How often the people count, where only the cases have these periods and the user adds them up.

    It rests on the whole file, since one cause or group may have no case in some period.
    """
    sheet, flags = cases.source.sheet, cases.source.flags
    levels = [level for level in sheet.coded(name).levels if not is_total(level)]
    spans = read_periods(levels)
    wider = made_of_others(set(spans.values()))
    levels = [level for level in levels if spans.get(level) not in wider and (level in spans or not spans)]
    if spans and all(is_year(spans[level]) and level.isdigit() for level in levels):
        levels = [str(year) for year in range(min(map(int, levels)), max(map(int, levels)) + 1)]
    elif cases.is_list:
        raise InputError(
            f"'{name}' in {sheet.title} has no plain years, so --sum-over cannot count them. Leave it out."
        )
    kept = np.array([level not in flags.drop for level in levels])
    for test in map(Test.parse, flags.where):
        if sheet.find(test.column) == name:
            kept &= np.any([matching(value, levels, False)[0] for value in test.values(levels)], axis=0) != test.negated
    counted = listing(np.array(levels)[kept])
    warn(
        "person-time",
        f"The people count once in each period of '{name}', so rates are for one of: {counted}.",
        "--where",
    )
    return int(kept.sum())


def _warn_of_years(cases: Rows, name: str) -> None:
    """A list that spans years gives rates for all of them together."""
    spans = read_periods(cases.column(name).levels.tolist()).values()
    if spans and max(end for _, end in spans) - min(spans)[0] > 366:
        message = f"The cases span over a year in '{name}', and the people count once: rates are for that whole time."
        warn("person-time", f"{message} --sum-over a column of years gives yearly rates.", "--sum-over")
