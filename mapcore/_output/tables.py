"""Flat tables, of a result or of an R view, and CSV."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from mapcore._base.messages import InputError, listing
from mapcore._contracts.notes import warn
from mapcore._output.contents import Contents
from mapcore._output.draws import draws_table
from mapcore._output.json_result import plain_values

_MOST_REPEATED = 50
# A spreadsheet takes a cell that starts so for a formula.
_SIGNS = ("=", "+", "-", "@", "\t", "\r")


def one_table(contents: Contents, name: str | None) -> pd.DataFrame:
    """The R view if there is one, or else the named table or the first."""
    if contents.view is not None:
        if name is not None:
            raise InputError("Give --as or --table, not both.")
        return flat(contents.view(), len(contents.table))
    if name == "draws" and contents.is_fit:
        return draws_table(contents)
    return contents.showing(name).table.drop(columns="geometry", errors="ignore")


def all_tables(contents: Contents) -> dict[str, pd.DataFrame]:
    entries = plain_values(contents.summary)
    values = [value if isinstance(value, str) else json.dumps(value, ensure_ascii=False) for value in entries.values()]
    return {**contents.main, "summary": pd.DataFrame({"name": list(entries), "value": values}), **contents.others}


def without_shapes(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    return {name: table.drop(columns="geometry", errors="ignore") for name, table in tables.items()}


def write_csv(table: pd.DataFrame, target: Path | IO[str]) -> None:
    labels = [column for _, column in table.items() if column.dtype.kind == "O"]
    cells = [column.astype(str) for column in (pd.Series(table.columns), *labels)]
    signed = [text for column in cells for text in column[column.str.startswith(_SIGNS, na=False)].unique()]
    if formulas := [text for text in signed if not re.fullmatch(r"[-+](\d*\.?\d*|\d*\.?\d+[eE][-+]?\d+)", text)]:
        message = f"A spreadsheet would run {listing(formulas, repr, 3)} as a formula. For one, write .xlsx instead."
        warn("formula", message)
    whole = [name for name in ("observed", "population") if name in table and _is_whole(table[name])]
    separator = "\t" if isinstance(target, Path) and target.suffix == ".tsv" else ","
    table.astype(dict.fromkeys(whole, "Int64")).to_csv(target, sep=separator, index=False, lineterminator="\n")


def _is_whole(column: pd.Series) -> bool:
    values = column.dropna()
    return bool(((values % 1 == 0) & (values < 2**53)).all())


def flat(view: Any, length: int) -> pd.DataFrame:
    """An R object as one table, much as R's data.frame() would make it, with a row for each of `length` areas.

    Short parts repeat on every row, and long ones that are not by area are left out.
    """
    if isinstance(view, pd.DataFrame):
        table = view.copy(deep=False)
        table.attrs = {}
        return table if isinstance(view.index, pd.RangeIndex) else table.rename_axis("id").reset_index()
    if isinstance(view, pd.Series):
        return view.to_frame().T.reset_index(drop=True)
    if not isinstance(view, dict):
        return pd.DataFrame({"x": np.atleast_1d(view)})
    columns: dict[str, Any] = {}
    for name, part in view.items():
        if name.startswith("@") or (np.ndim(part) == 1 and length != len(part) > _MOST_REPEATED):
            continue
        if isinstance(part, pd.DataFrame) and len(part) != length:
            columns |= {f"{name}.{row}.{c}": value for row, values in part.iterrows() for c, value in values.items()}
        elif isinstance(part, pd.DataFrame):
            columns |= {c if c == "id" else f"{name}.{c}": values.array for c, values in flat(part, length).items()}
        elif np.ndim(part) == 2:
            columns |= {f"{name}.{k}": values for k, values in enumerate(part.T, start=1)}
        elif np.ndim(part) == 0 or len(part) == length:
            columns[name] = part.array if isinstance(part, pd.Series) else part
        else:
            keys = part.index if isinstance(part, pd.Series) else range(1, len(part) + 1)
            columns |= {f"{name}.{key}": value for key, value in zip(keys, part, strict=True)}
    return pd.DataFrame(columns, index=range(length))
