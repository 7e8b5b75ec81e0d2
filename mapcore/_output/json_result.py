"""The JSON form of a result, which `Fit.read` opens again."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mapcore._base.messages import InputError
from mapcore._base.paths import existing, reading
from mapcore._contracts.layout import Layout
from mapcore._contracts.notes import BOUNDED, HIDDEN, NEAR_HIDDEN, WITHHELD, Note, as_note, noted
from mapcore._output.contents import Contents

FORMAT = 1
_OF_EXPOSURE = {
    "{} missing": "exposure-missing",
    "{} is 0": "exposure-zero",
    "cases but {} is 0": "cases-without-people",
}
_OF_VALUES = r"no (?:value for [^;]*|coordinates|polygon)"


def plain_values(value: Any) -> Any:
    """Nested lists, dicts and scalars, with None for what is missing. A table is a list of rows; a shape is WKT."""
    if isinstance(value, pd.DataFrame):
        names = [str(name) for name in value.columns]
        columns = [plain_values(column.array) for _, column in value.items()]
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    if isinstance(value, Mapping | pd.Series):
        return {str(name): plain_values(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.api.extensions.ExtensionArray):
        return plain_values(value.tolist())
    if isinstance(value, list | tuple):
        return [plain_values(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA:
        return None
    return value if isinstance(value, int) else str(value)


def write_json(content: Any, path: Path) -> None:
    if isinstance(content, Contents):
        first = ("summary", "parameters") if content.is_fit else ("summary",)
        content = {"format": FORMAT} | dict.fromkeys(first) | content.nested() | {"summary": _with_codes(content)}
    elif isinstance(content, pd.DataFrame) and not isinstance(content.index, pd.RangeIndex):
        content = content.rename_axis("id").reset_index()
    path.write_text(json.dumps(plain_values(content), ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8")


def read_json(path: str | os.PathLike[str]) -> Contents:
    with reading(str(path), "a mapcore result"):
        stored = json.loads(existing(path).read_bytes())
        if not isinstance(stored, dict) or not stored.keys() >= {"format", "summary", "parameters", "areas"}:
            raise InputError(f"{path} is not a mapcore result. Write one with -o FILE.json, without --as.")
        if stored["format"] != FORMAT:
            raise InputError(f"{path} has format {stored['format']}, and this mapcore reads {FORMAT}. Upgrade it.")
        if not (summary := stored["summary"]).keys() >= {"method", "options", "converged"}:
            raise InputError(f"{path} has an incomplete summary. Write it again with -o FILE.json.")
        no_parameters = pd.DataFrame({"name": pd.array([], dtype=str), "estimate": np.empty(0)})
        parameters = _frame(stored["parameters"]) if stored["parameters"] else no_parameters
        notes = (
            [Note(**fields) for fields in summary.pop("note_codes")]
            if "note_codes" in summary
            else _first_notes(summary, (row.get("note") for row in stored["areas"]))
        )
        layouts = {name: Layout(**roles) for name, roles in summary.pop("table_layouts", {}).items()}
        by_text: dict[str, Note] = {note: note for note in notes}
        if "notes" in summary:
            summary["notes"] = [by_text.pop(text, Note(text)) for text in summary["notes"]]
        return Contents(
            main={"areas": _frame(stored["areas"]), "parameters": parameters},
            others={name: _frame(rows) for name, rows in stored.get("tables", {}).items()},
            summary=summary,
            area_notes=tuple(by_text.values()),
            layouts=layouts,
        )


def _with_codes(contents: Contents) -> Mapping[str, Any]:
    """The summary, with the codes of its notes and of the areas' notes, and the layouts of the tables."""
    tables = [*contents.main.values(), *contents.others.values()]
    # Only those in use: one that a hidden area had could tell of its count.
    held = [note for note in contents.area_notes if any(noted(table, [note], [note.code]).any() for table in tables)]
    notes = [vars(as_note(text)) for text in (*contents.summary.get("notes", ()), *held)]
    layouts = {name: attrs.asdict(layout) for name, layout in contents.layouts.items()}
    return {**contents.summary, "note_codes": notes} | ({"table_layouts": layouts} if layouts else {})


def _first_notes(summary: Mapping[str, Any], cells: Iterable[str]) -> list[Note]:
    """The first release stored no codes. These are the words that it had."""
    return [
        Note("count suppressed", code=BOUNDED),
        Note(f"suppressed: count below {summary['options'].get('suppress_below')}", code=HIDDEN),
        Note("suppressed: no data, and near a hidden count", code=NEAR_HIDDEN),
        Note("withheld: fewer than 10 cases", code=WITHHELD),
        Note("no data", code="no-data"),
        Note("count missing", code="count-missing"),
        Note("no cases expected: its strata have none anywhere", code="exposure-zero"),
        *(
            Note(words.format(exposure), code=code)
            for exposure in ("population", "expected count")
            for words, code in _OF_EXPOSURE.items()
        ),
        *(Note(words, code="missing-value") for cell in set(cells) for words in re.findall(_OF_VALUES, cell or "")),
    ]


def _frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for name in rows[0] if rows else ():
        values = [row[name] for row in rows]
        kinds = set(map(type, values))
        if name == "geometry":
            import shapely

            columns[name] = shapely.from_wkt(values)
        elif kinds == {int, type(None)}:
            columns[name] = pd.array(values, dtype="Int64")
        else:
            columns[name] = np.array(values, float) if kinds <= {float, type(None)} else values
    return pd.DataFrame(columns)
