"""Brazil's DATASUS TabNet: titles, a code and a name in the first cell, a dash for zero, a total and notes."""

import re

from mapcore import InputError, InputFile, Note, Table

from .columns import require_once

_PERIOD = re.compile(r"Per.{1,2}odo ?:")
_FOOTER = re.compile(r"(Fonte|Notas?) ?:")
_PEOPLE = re.compile(r"Popula.{1,4}o")
_MONEY = re.compile(r"Valor")


def recognize(file: InputFile) -> bool:
    return any(_PERIOD.match(row[0]) for row in file.head()[:20] if row)


def read(file: InputFile) -> Table:
    rows = file.rows()
    firsts = [str(row[0]).strip() if row else "" for row in rows]
    top = next(n for n, first in enumerate(firsts) if _PERIOD.match(first)) + 1
    ends = (
        n + (first == "Total")
        for n, first in enumerate(firsts)
        if n > top and (first == "Total" or _FOOTER.match(first))
    )
    # Empty rows keep the numbers of the others.
    frame = file.frame([[]] * top + rows[top : next(ends, len(rows))])
    place, *measures = frame.columns
    require_once(frame, [place], file.title)
    subject = " ".join(map(str, rows[1] if top > 2 else rows[0]))
    single = "Total" if "Total" in measures else measures[0] if len(measures) == 1 else None
    if single and _MONEY.match(subject.strip()):
        raise InputError(
            f"{file.title} holds money ({subject.strip()}), not cases. Export a count, or give --read-as plain."
        )
    people = next(
        (name for name in measures if _PEOPLE.match(name)), single if _PEOPLE.match(subject.strip()) else None
    )
    others = [name for name in measures if name != people]
    cases = single if single != people else None
    roles = {
        "id": place,
        "population": people,
        "observed": cases or (others[0] if people and len(others) == 1 else None),
    }

    area = frame[place].astype(str).str.strip()
    depth = area.str.extract(r"^(\.*)", expand=False).str.len()
    is_total = area == "Total"
    message = f"{file.title}: a dash is 0, as TabNet's legend says."
    notes = [Note(message, code="dash-is-zero", flag="--cell")] * bool((frame[measures] == "-").any(axis=None))
    if len(set(re.findall(r"\d{4}", firsts[top - 1]))) > 1 and single:
        message = f"{file.title} adds up several years ({firsts[top - 1]}). The other figures must be for those too."
        notes.append(Note(message, code="several-years", flag="--wide"))
    return Table(
        frame=frame,
        roles={role: column for role, column in roles.items() if column},
        cells={"-": "0", "...": "missing"},
        left_out={
            "the total": is_total,
            "the rows that the indented ones below divide": depth < depth.shift(-1, fill_value=0),
        },
        notes=notes,
    )
