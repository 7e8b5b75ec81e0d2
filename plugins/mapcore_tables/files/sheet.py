"""A table as it was read, before any cell is interpreted."""

import datetime
import numbers
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
import pyarrow as pa

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import flag, listing, suggestion
from mapcore_tables.files.labels import Labels

ROW_NAMES = "(row names)"
ROW_NUMBERS = "(row)"


def plain(name: object) -> str:
    """A name without its case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def cell_text(cell: Any) -> str:
    """A cell as its author would type it: 4013.0 is "4013", and a missing value is empty."""
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    if cell is None or cell is pd.NA or cell is pd.NaT or (isinstance(cell, numbers.Real) and cell != cell):
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.date):
        return cell.strftime("%Y-%m-%d")
    return str(cell)


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its rows' numbers for an index, unless it has them. Any other index becomes columns."""
    if (index := frame.index).name == ROW_NUMBERS:
        return frame
    frame = frame.rename(columns=str)
    extra = {str(name): index.get_level_values(name) for name in index.names if name and str(name) not in frame}
    if index.names == [None] and not index.equals(pd.RangeIndex(len(index))):
        extra[ROW_NAMES] = index
    return frame.assign(**extra).set_axis(pd.RangeIndex(1, len(frame) + 1, name=ROW_NUMBERS))


@attrs.frozen(kw_only=True, eq=False)
class Sheet:
    """`frame` is indexed by the row numbers that the user sees in the file.

    `delimiter` is set for text files. `roles`, `labels`, `cells`, `rows_withheld`, `flags` and `left_out` are its
    `Table`'s. In a list that has been counted, `repeats` says how many rows of the `original` each row stands for.
    """

    frame: pd.DataFrame
    title: str
    delimiter: str | None = None
    geometry: Array | None = None
    crs: str | None = None
    roles: Mapping[str, Any] = attrs.field(factory=dict)
    labels: Mapping[str, str] = attrs.field(factory=dict)
    cells: Mapping[str, str] = attrs.field(factory=dict)
    rows_withheld: bool = False
    flags: Mapping[str, Any] = attrs.field(factory=dict)
    left_out: Mapping[str, Array] = attrs.field(factory=dict)
    id_columns: tuple[str, ...] = ()
    repeats: Array | None = None
    original: "Sheet | None" = None
    _coded: dict[str, Labels] = attrs.field(factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.frame)

    def find(self, name: str) -> str | None:
        """The column of this name, in any case and spacing."""
        names = list(self.frame.columns)
        matches = [n for n in names if n == name] or [n for n in names if plain(n) == plain(name)]
        if len(matches) > 1:
            raise InputError(f"{self.title} has {len(matches)} columns named '{name}'. Rename or remove one.")
        return matches[0] if matches else None

    def labelled(self, column: str) -> str:
        """The column that spells out this one's codes, if there is one."""
        return self.labels.get(column, column)

    def require(self, name: str, role: str) -> str:
        if (found := self.find(name)) is None:
            hint = suggestion(name, [column for column in self.frame.columns if column != ROW_NAMES])
            raise InputError(f"{self.title} has no column '{name}'. Name the right one with {flag(role)}. {hint}")
        return found

    def coded(self, column: str) -> Labels:
        if column not in self._coded:
            try:
                codes, distinct = _factorized(self.frame[column])
                self._coded[column] = Labels(codes, np.empty(len(distinct), object)).renamed(_texts(distinct))
            except TypeError:
                # Cells that are lists.
                self._coded[column] = Labels.of(map(cell_text, self.frame[column]))
        return self._coded[column]

    def text(self, column: str) -> Array:
        return self.coded(column).values

    def columns(self) -> list[str]:
        """Those whose names are their own."""
        return list(self.frame.columns[~self.frame.columns.duplicated(keep=False)])

    def describe(self, position: int) -> str:
        row = f"row {self.frame.index[position]}"
        name = ", ".join(cell_text(self.frame[column].iloc[position]) for column in self.id_columns).strip(", ")
        return f"{row} (id {name})" if name else row

    def name_rows(self, positions: Array, most: int = 8) -> str:
        """For a message. The cells of one wide row are that row."""
        return listing(positions[~self.frame.index[positions].duplicated()], self.describe, most)

    def take(self, rows: Array) -> Self:
        geometry = None if self.geometry is None else self.geometry[rows]
        left_out = {reason: mask[rows] for reason, mask in self.left_out.items()}
        return attrs.evolve(self, frame=self.frame.iloc[rows], geometry=geometry, left_out=left_out)


def _factorized(cells: pd.Series) -> tuple[Array, pd.Index]:
    if not isinstance(cells.array, pd.arrays.ArrowStringArray) or len(cells) < 100_000:
        return pd.factorize(cells, use_na_sentinel=False)
    # Arrow's own codes are half as wide, and need no copy.
    coded = pa.array(cells.array).dictionary_encode(null_encoding="encode")
    coded = coded.combine_chunks() if isinstance(coded, pa.ChunkedArray) else coded
    return coded.indices.to_numpy(), pd.Index(pd.arrays.ArrowStringArray(coded.dictionary))


def _texts(cells: pd.Index) -> Array:
    if isinstance(cells.dtype, pd.StringDtype):
        return cells.str.strip().to_numpy(object, na_value="")
    return np.array([cell_text(cell) for cell in cells.astype(object)], object)
