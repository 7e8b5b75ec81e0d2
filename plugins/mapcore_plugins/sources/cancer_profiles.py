"""State Cancer Profiles: yearly averages by county or state, below the nation's and the state's, with footnotes."""

import re

import pandas as pd

from mapcore import InputError, InputFile, Note, Table

from .columns import require_once

_COUNT = "Average Annual Count"
# Counts are hidden if there are fewer than 16 in the whole period.
_MOST_HIDDEN = 15
_USUAL_YEARS = 5
_LAST_CODE = 99_999
_MISSING = ("data not available", "¶", "¶¶", "§§", "§", "#", "##")


def _is_header(row: list[str]) -> bool:
    return {"FIPS", _COUNT} <= set(row) and any(re.search("^Age-Adjusted|Confidence Interval", cell) for cell in row)


def recognize(file: InputFile) -> bool:
    return any(map(_is_header, file.head()))


def read(file: InputFile) -> Table:
    rows = file.rows()
    top = next(n for n, row in enumerate(file.head()) if _is_header(row))
    fips = [str(cell).strip() for cell in rows[top]].index("FIPS")
    # The footer has commas and stray quotes, so the table ends where the codes do.
    end = next(
        (
            n
            for n in range(top + 1, len(rows))
            if not re.fullmatch(r"\d+(\.0)?", "".join(map(str, rows[n][fips : fips + 1])).strip())
        ),
        len(rows),
    )
    frame = file.frame([[]] * top + rows[top:end])
    require_once(frame, ["FIPS", _COUNT], file.title)
    # Python's float reads every digit that the pattern above allows, and any number of them.
    code = pd.Series([float(cell) for cell in frame["FIPS"]], frame.index)
    if (too_long := code > _LAST_CODE).any():
        raise InputError(f"{file.title} has no FIPS code of a state or county in row {too_long.idxmax()}. Correct it.")
    span = re.search(r"(\d{4})(?:-(\d{4}))?\s*$", "".join(map(str, next((row for row in rows[1:top] if any(row)), ""))))
    years = int(span[2] or span[1]) - int(span[1]) + 1 if span else _USUAL_YEARS
    is_state = code.mod(1000).isin([0, 999]) & (code > 0)
    has_counties = code[~is_state].floordiv(1000).value_counts().reindex(code // 1000).fillna(0).to_numpy() > 1
    message = (
        f"{file.title} has yearly averages over {years} years, rounded. Rates are right if the people are those of "
        "one year, but each count rests on more cases than it shows, so intervals are too wide."
    )
    return Table(
        frame=frame,
        roles={"id": "FIPS", "name": frame.columns[0], "observed": _COUNT},
        cells={
            "3 or fewer": "suppressed",
            "Suppressed": f"0-{max(_MOST_HIDDEN // max(years, 1), 1)}",
        }
        | ({"*": "suppressed"} if "fewer than 16" in " ".join(str(cell) for row in rows[end:] for cell in row) else {})
        | dict.fromkeys(_MISSING, "missing"),
        left_out={"the United States": code == 0, "the state's total": is_state & has_counties},
        notes=[Note(message, code="yearly-averages")] * (years > 1),
    )
