"""Give a table with a column for each age band or period a row for each."""

import re
from collections.abc import Sequence

import attrs
import numpy as np
import pandas as pd

from mapcore import InputError
from mapcore.toolkit import listing
from mapcore_tables.files.labels import folded
from mapcore_tables.files.sheet import Sheet, plain
from mapcore_tables.flags import DataFlags
from mapcore_tables.meaning.ages import parse_band
from mapcore_tables.meaning.periods import read_periods
from mapcore_tables.meaning.words import HEADINGS, is_total, is_unknown, names_id, names_people, names_rate
from mapcore_tables.table.columns import is_among, mentioned


def lengthened(cases: Sheet, people: Sheet | None, flags: DataFlags) -> tuple[Sheet, Sheet | None, DataFlags]:
    """The sheets in long form, and the flags as they then apply. A file that is long already stays as it is."""
    name = _new_column([sheet for sheet in (cases, people) if sheet is not None], flags)
    exposure = "expected" if flags.expected else "population"
    wanted = {"observed": flags.observed, exposure: flags.expected or flags.population}
    long_cases = (
        None
        if flags.count_rows
        else _melted(cases, name, wanted if people is None else {"observed": flags.observed}, flags)
    )
    long_people = people and _melted(people, name, {exposure: wanted[exposure]}, flags)
    if long_cases is None and long_people is None:
        example = "age band, such as 0-4" if flags.wide == "age" else "period, such as 2019"
        raise InputError(
            f"--wide {flags.wide} needs a column for each {example}, and no other column of counts. "
            f"{cases.title} has: {listing(cases.frame.columns, most=30)}."
        )
    if flags.wide == "age" and people is None and long_cases is not None and exposure not in long_cases.roles:
        raise InputError(f"{cases.title} has cases by age, so the people must be by age too. Give --population-file.")
    melted = {
        role: sheet.roles[role]
        for sheet in (long_cases, long_people)
        if sheet
        for role in wanted
        if role in sheet.roles and sheet.roles[role].startswith("(")
    }
    changes = {role: column for role, column in melted.items() if wanted[role]} | (
        {"age": name} if flags.wide == "age" else {}
    )
    # Periods that have their own people add up, as a long table's do. These others would need a flag to say how.
    is_open = people is None and exposure not in melted and not is_among(name, mentioned(flags))
    if flags.wide == "time" and not flags.time and (flags.period or is_open):
        changes["time"] = name
    return long_cases or cases, long_people or people, attrs.evolve(flags, **changes)  # type: ignore[arg-type]


def _new_column(sheets: Sequence[Sheet], flags: DataFlags) -> str:
    """What the user, or the file that is long, calls the ages or periods."""
    if flags.wide == "age":
        return flags.age or next((sheet.roles["age"] for sheet in sheets if "age" in sheet.roles), "age")
    if flags.time and not (len(sheets) > 1 and sheets[0].find(flags.time)):
        return flags.time
    named = [name for name in mentioned(flags) if HEADINGS["period"](name) and not sheets[0].find(name)]
    in_long_file = [name for sheet in sheets[::-1] for name in sheet.columns() if plain(name) in ("year", "period")]
    return next(iter([*named, *in_long_file[: len(sheets) - 1]]), "time")


def _melted(sheet: Sheet, name: str, wanted: dict[str, str | None], flags: DataFlags) -> Sheet | None:
    """`wanted` has, for each role, any name that the user gave: that of a column, or the stem of several."""
    first = next(iter(wanted))
    if sheet.find(wanted[first] or first) or sheet.find(name):
        return None
    free = [column for column in sheet.columns() if not is_among(column, mentioned(flags))]
    stems = _stems(free, flags.wide == "age")
    if not stems:
        return None
    chosen = {role: stems[plain(stem or role)] for role, stem in wanted.items() if plain(stem or role) in stems}
    if first not in chosen:
        left = [stem for stem in stems if stems[stem] not in chosen.values()]
        if wanted[first] or not left or (len(left) > 1 and "" not in left):
            raise InputError(
                f"{sheet.title} has columns for {listing(filter(None, stems), repr) or 'one measure'} by {flags.wide}. "
                f"Name the start of the right ones with --{first}."
            )
        chosen[first] = stems["" if "" in left else left[0]]
    labels = list(chosen[first])
    # The people may be those of census years only.
    if any(set(own) - set(labels) or (flags.wide == "age" and set(labels) - set(own)) for own in chosen.values()):
        raise InputError(f"{sheet.title} does not have cases and people for the same {flags.wide}s. Check its header.")
    used = {column for columns in stems.values() for column in columns.values()}
    if len(chosen) == 1 and (flags.wide == "time" or len(stems) == 1):
        # Columns of totals and of unknown ages become rows, and are accounted for as those are.
        others = {column: column for column in free if is_unknown(column) or is_total(column)}
        # So do those that seem to belong but cannot be read, which a later step then refuses by name.
        others |= {column: column for column in _strays(sheet, free, used, labels, flags)}
        chosen[first] |= others
        labels, used = list(chosen[first]), used | set(others)
    kept = [column for column in sheet.columns() if column not in used]
    rows = np.repeat(np.arange(len(sheet)), len(labels))
    long = attrs.evolve(sheet, frame=sheet.frame[kept]).take(rows)
    cells = {
        f"({role})": _interleaved(sheet, [columns.get(label) for label in labels]) for role, columns in chosen.items()
    }
    frame = long.frame.assign(**{name: np.tile(np.array(labels, object), len(sheet))}, **cells)
    roles = {role: column for role, column in sheet.roles.items() if column not in used}
    roles |= {role: f"({role})" for role in chosen}
    if len(kept) == 1:
        roles.setdefault("id", kept[0])
    return attrs.evolve(long, frame=frame, roles=roles)


def _strays(sheet: Sheet, free: Sequence[str], used: set[str], labels: Sequence[str], flags: DataFlags) -> list[str]:
    places = [place for place, column in enumerate(free) if column in used]
    bands = [band for label in labels if (band := parse_band(label))] if flags.wide == "age" else []
    first = places[0] - bool(bands and min(bands)[0] > 0)
    last = places[-1] + bool(bands and max(bands)[1] < np.inf)

    def belongs(place: int, column: str) -> bool:
        is_other = is_among(column, [flags.population or "", flags.expected or "", "population", "expected", "x", "y"])
        if column in used or is_other or any(test(column) for test in (names_id, names_rate, names_people)):
            return False
        has_number = re.match(r"\W*\d{1,3}(?!\d)" if bands else r"\W*(19|20)\d\d", folded(column))
        is_beside = place > 0 and first <= place <= last
        return bool(has_number or (is_beside and sheet.coded(column).where(str.isdigit).mean() > 0.5))

    return [column for place, column in enumerate(free) if belongs(place, column)]


def _stems(columns: Sequence[str], by_age: bool) -> dict[str, dict[str, str]]:
    """For each word that headings share, as in deaths_0_4 or none in 0-4: the column of each band or period."""
    splits = {column: list(_splits(column)) for column in columns}
    labels = [label for options in splits.values() for _, label in options]
    readable = {label for label in labels if parse_band(label)} if by_age else set(read_periods(labels))
    stems: dict[str, dict[str, str]] = {}
    for column, options in splits.items():
        if found := next(((stem, label) for stem, label in options if label in readable), None):
            stems.setdefault(found[0], {})[found[1]] = column
    return {stem: found for stem, found in stems.items() if len(found) > 1}


def _splits(heading: str) -> list[tuple[str, str]]:
    """The ways to see a stem and a label in it, with the longest label first."""
    text = folded(heading)
    cuts = [match.end() for match in re.finditer(r"[^\W\d_](?=\d)|[ _.:]+", text)]
    before = [(plain(text[:cut]).strip(".:"), text[cut:]) for cut in cuts]
    after = re.fullmatch(r"(.*[\d+])[ _.]*(\D+)", text)
    return [("", heading), *before, *([(plain(after[2]), after[1])] if after else [])]


def _interleaved(sheet: Sheet, columns: Sequence[str | None]) -> pd.api.extensions.ExtensionArray:
    """None is a column of blanks."""
    stacked = pd.concat([sheet.frame[column] for column in columns if column], ignore_index=True)
    places = np.full((len(columns), len(sheet)), -1)
    places[list(map(bool, columns))] = np.arange(len(stacked)).reshape(-1, len(sheet))
    return stacked.array.take(places.T.ravel(), allow_fill=None in columns)
