"""Exports of CDC WONDER: a Notes column, a label and a code for each grouping, totals, and a footer."""

import re

import pandas as pd

from mapcore import InputFile, Note, Table

from .columns import require_once

_COUNTS = ("Deaths", "Count", "Cases", "Births", "Fetal Deaths")
_PEOPLE = ("Population", "Female Population")
_PLACES = ("County", "County of Residence", "MSA", "State", "States", "State of Residence", "Division", "Region")
# A death has up to twenty multiple causes, and these lists have groups beside their parts.
_OVERLAPPING = re.compile(r"MCD|Multiple Cause|Cause List|Leading Causes|Cancer Sites|Childhood Cancer")
_HIDDEN = re.compile(r"rows with (zero|suppressed) [\w ]+? are hidden|rows that are zero, suppressed", re.IGNORECASE)
# Exports up to 2022 hid zeros too. Those from this year on print them.
_PRINTS_ZEROS = 2024


def recognize(file: InputFile) -> bool:
    header = next(iter(file.head()), [])
    return header[:1] == ["Notes"] and any(f"{name} Code" in header for name in header)


def read(file: InputFile) -> Table:
    rows = file.rows()
    end = next((i for i, row in enumerate(rows) if row and str(row[0]).strip() == "---"), len(rows))
    # The footer's lines wrap in mid-sentence.
    footer = " ".join(" ".join(str(cell) for row in rows[end:] for cell in row).split())
    frame = file.frame(rows[:end])
    text = frame.astype(str).apply(lambda cells: cells.str.strip().str.removesuffix(".0"))
    groupings = [name for name in frame.columns if f"{name} Code" in frame.columns]
    count, people = (next((name for name in names if name in frame), None) for names in (_COUNTS, _PEOPLE))
    places = [name for kind in _PLACES for name in groupings if name.endswith(kind)]
    ages = [name for name in groupings if {"Age", "Ages"} & set(name.split()) and "Gestational" not in name]
    others = [name for name in groupings if name not in (*places, *ages[:1])]
    roles = {"observed": count, "population": people, "age": ages[0] if ages else None}
    roles |= {"id": f"{places[0]} Code", "name": places[0]} if places else {}
    require_once(frame, ["Notes", *roles.values()], file.title)

    totals = text["Notes"] == "Total"
    left_out, notes = {"the totals": totals}, []
    if ages and people:
        counted = text[people].str.fullmatch(r"[\d.]+")
        unpeopled = ~counted.groupby(text[ages[0]]).transform("any") & ~totals & counted.any()
        left_out[f"the ages that have no population: {', '.join(text[ages[0]][unpeopled].unique())}"] = unpeopled
    counts = text[count][~totals] if count else pd.Series(dtype=str)
    suppressed, reason = _suppressed(footer, prints_zero=bool((counts == "0").any()))
    if (counts == "Suppressed").any():
        message = f"{file.title}: Suppressed is taken as {suppressed}, {reason}. --suppressed-range sets another range."
        notes.append(Note(message, code="suppressed-range", flag="--suppressed-range"))
    hidden = {(match[1] or "suppressed").lower() for match in _HIDDEN.finditer(footer)}
    if hidden:
        message = (
            f"{file.title} says that rows with {' or '.join(sorted(hidden))} counts are hidden, so the rest give rates "
            "that are too high. Export it again with Show Zero Values and Show Suppressed Values ticked, in parts if "
            "it is too long."
        )
        notes.append(Note(message, code="rows-withheld"))
    return Table(
        frame=frame,
        roles={role: column for role, column in roles.items() if column}
        | {
            "sum_over": [name for name in others if not _OVERLAPPING.search(name)],
            "overlapping": [name for name in others if _OVERLAPPING.search(name)],
        },
        # The code 1 means under one year in some exports, and one year in others. The label is clear.
        labels={f"{name} Code": name for name in ages},
        cells={"Suppressed": suppressed},
        left_out=left_out,
        # A hidden row takes its people with it, which matters only where rows divide them.
        rows_withheld="suppressed" in hidden or bool(hidden and (ages or not _people_repeat(text, roles))),
        notes=notes,
    )


def _suppressed(footer: str, prints_zero: bool) -> tuple[str, str]:
    """The range of a suppressed count, and why."""
    is_cancer = bool(re.search(r"Dataset:[^-]*Cancer|fewer than 16", footer))
    most = 15 if is_cancer else 9
    rule = "since cancer statistics hide counts under 16 and " * is_cancer
    if prints_zero:
        return f"1-{most}", f"{rule or 'since '}the file prints its zeros"
    queried = re.search(r"Query Date: \w+ \d+, (\d{4})", footer)
    if queried and int(queried[1]) >= _PRINTS_ZEROS and not is_cancer:
        return f"1-{most}", f"since WONDER has printed its zeros from {_PRINTS_ZEROS} on"
    return f"0-{most}", f"{rule or 'since '}the file prints no zero"


def _people_repeat(text: pd.DataFrame, roles: dict[str, str | None]) -> bool:
    if not (roles.get("id") and roles["population"]):
        return True
    return bool((text[text["Notes"] != "Total"].groupby(roles["id"])[roles["population"]].nunique() == 1).all())
