"""Downloads from data.census.gov and FactFinder, with a second header row of labels; and the API's JSON."""

import json
import re

import pandas as pd

from mapcore import InputError, InputFile, Note, Table

from .columns import require_once

_IDS, _NAMES = ("GEO_ID", "GEO.id"), ("NAME", "GEO.display-label")
_API_PLACES = ("state", "county", "county subdivision", "place", "tract", "block group", "block")
# "-" means too few observations, not zero.
_MISSING = ("-", "N", "(X)", "**", "***", "*****", "null")
# A median in the lowest or highest interval, as 2,500- or 250,000+.
_OPEN_ENDED = r"\d[\d,]*[-+]"
# Summary levels that the next ones divide: nation, region, division, state, county, tract, block group.
_NESTED = ("010", "020", "030", "040", "050", "140", "150")


def recognize(file: InputFile) -> bool:
    if file.path and file.path.suffix.lower() == ".json":
        return bool(re.match(rb'\s*\[\s*\[\s*"', file.content()))
    header, *rows = file.head() or [[]]
    return bool(set(header) & set(_IDS)) and any(re.match(r"\d{3}\w{4}US", cell) for row in rows for cell in row)


def read(file: InputFile) -> Table:
    frame = file.frame() if file.head() else _from_api(file)
    ids = [name for name in _IDS if name in frame][:1] or [name for name in _API_PLACES if name in frame]
    ids = ids or list(frame.columns[-1:])
    names = [name for name in _NAMES if name in frame]
    require_once(frame, ids, file.title)
    geography = frame[ids[0]].astype(str)
    is_label = geography.isin(["Geography", "id", "Id"])
    level = geography.str.extract(r"^(\d{3})\w{4}US", expand=False)
    present = [code for code in _NESTED if (level == code).any()]
    # Places, districts and the like lie within states, but not within each other.
    has_others = (level.notna() & ~level.isin(_NESTED)).any()
    wider = [code for code in present if code != present[-1] or (has_others and code <= "040")]
    cells = pd.Series(frame.astype(str).to_numpy().ravel()).drop_duplicates()
    open_ended = cells[cells.str.fullmatch(_OPEN_ENDED, na=False)].tolist()
    notes = [
        Note(
            f"{file.title} gives some medians only as {', '.join(open_ended[:4])}. They are read as those limits.",
            code="open-ended",
            flag="--cell",
        )
    ]
    return Table(
        frame=frame,
        roles={"id": ids} | ({"name": names[0]} if names else {}),
        cells=dict.fromkeys(_MISSING, "missing") | {text: re.sub(r"\D", "", text) for text in open_ended},
        left_out={"the row of labels": is_label}
        | {f"the wider areas of summary level {code}": (level == code).fillna(False).astype(bool) for code in wider},
        notes=notes * bool(open_ended),
    )


def _from_api(file: InputFile) -> pd.DataFrame:
    header, *rows = json.loads(file.content())
    if any(len(row) != len(header) for row in rows):
        raise InputError(f"{file.title} has rows of different lengths. Download it again.")
    return pd.DataFrame(rows, columns=header).loc[:, lambda frame: ~frame.columns.duplicated()]
