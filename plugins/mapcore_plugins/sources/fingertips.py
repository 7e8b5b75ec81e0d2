"""England's Fingertips: one row for each indicator, area, sex, age and period, with England and parents among them."""

import re

import pandas as pd

from mapcore import InputFile, Note, Table

from .columns import require_once

_SIGNS = ("indicatorid", "areacode", "areatype", "count", "denominator")
_ENGLAND = "E92000001"


def _plain(name: str) -> str:
    """The package fingertipsR drops the spaces."""
    return re.sub(r"[\W_]", "", name).lower()


def recognize(file: InputFile) -> bool:
    return set(_SIGNS) <= set(map(_plain, next(iter(file.head()), [])))


def read(file: InputFile) -> Table:
    header, *rows = file.rows()
    # Older files leave out the empty last cell of every row.
    frame = file.frame([header, *(row + [""] * (len(row) == len(header) - 1) for row in rows)])
    names = {_plain(name): name for name in frame.columns}
    require_once(frame, [*(names.get(sign, sign) for sign in _SIGNS), *names.values()], file.title)

    def text(name: str) -> pd.Series:
        return frame[names[name]].astype(str).str.strip() if name in names else pd.Series("", frame.index)

    code, note = text("areacode"), text("valuenote").str.lower()
    keys = [
        names[name]
        for name in ("indicatorid", "areacode", "sex", "age", "categorytype", "category", "timeperiod", "count")
        if name in names
    ]
    is_hidden = note.str.contains("suppress|disclosure") & (text("count") == "")
    message = (
        f"{file.title} suppresses {is_hidden.sum():,} of its counts, and does not say how small they are, so they are "
        "missing. If the indicator's definition gives the range, declare it, as with --cell =1-7."
    )
    return Table(
        frame=frame,
        roles={"id": names["areacode"], "observed": names["count"], "population": names["denominator"]}
        | ({"name": names["areaname"]} if "areaname" in names else {})
        # Periods are often rolling, and ages are each indicator's own range, not bands.
        | {"overlapping": [names[name] for name in ("indicatorid", "timeperiod", "age") if name in names]},
        left_out={
            "the breakdowns by category": text("categorytype") != "",
            "England": code == _ENGLAND,
            "the parents of other areas": code.isin(text("parentcode")[text("parentcode") != code]),
            "the rows that repeat an area under another parent": frame.duplicated(keys),
        },
        notes=[Note(message, code="suppressed-missing", flag="--cell")] * bool(is_hidden.any()),
    )
