"""Delimited text. Of a large file, the two ends are read with the usual care, and the middle by Arrow."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mapcore_tables.files.layout import check_quotes, frame_from_rows
from mapcore_tables.files.sheet import ROW_NAMES, ROW_NUMBERS
from mapcore_tables.files.text import HEAD_ROWS, decode, delimited, first_lines, rows_of

LARGE = 500_000
_END_ROWS = 2 * HEAD_ROWS


class Delimited:
    """`is_header` tells the header row, by which the delimiter is best known."""

    def __init__(self, raw: bytes, title: str, encoding: str | None, is_header: Callable[[list[str]], bool]) -> None:
        self._raw, self._title, self._encoding, self._is_header = raw, title, encoding, is_header
        # Decoding a large file takes as long as parsing it, so that waits until it is known to be needed.
        start = _plain_text(raw[: raw.rfind(b"\n", 0, LARGE) + 1]) if len(raw) > LARGE and encoding is None else None
        self._is_plain = (
            len(start or "") > LARGE / 4
            and b"\0" not in raw
            and (b"\xef" not in raw or raw.find(b"\xef\xbb\xbf", 1) < 0)
        )
        text, self.delimiter = delimited(start if self._is_plain and start else self._text, title, is_header)
        self._head = first_lines(text)

    def head(self) -> list[list[str]]:
        return rows_of(self._head, self.delimiter, self._title)

    def rows(self) -> list[list[str]]:
        return rows_of(self._undeclared(self._text), self.delimiter, self._title)

    def frame(self, wanted: Sequence[str]) -> pd.DataFrame:
        frame = self._large_frame(self._raw, wanted) if self._is_plain else None
        if frame is None and len(self._raw) > LARGE:
            frame = self._large_frame(self._text.encode(errors="replace"), wanted)
        return frame_from_rows(self.rows(), self._title, wanted, self.delimiter) if frame is None else frame

    @functools.cached_property
    def _text(self) -> str:
        return decode(self._raw, self._title, self._encoding)

    def _undeclared(self, text: str) -> str:
        """Without Excel's line that names the delimiter."""
        return delimited(text, self._title, self._is_header)[0] if "sep=" in text[:5] else text

    def _large_frame(self, raw: bytes, wanted: Sequence[str]) -> pd.DataFrame | None:
        """What `frame_from_rows` would give; or None if the middle is too irregular to be sure of that."""
        start, end, delimiter = 0, len(raw), self.delimiter
        for _ in range(_END_ROWS):
            start, end = raw.find(b"\n", start) + 1, raw.rfind(b"\n", 0, end)
            if not 0 < start < end:
                return None
        head, tail, has_quotes = _plain_text(raw[:start]), _plain_text(raw[end + 1 :]), b'"' in raw
        if head is None or tail is None or delimiter == " " or head.count('"') % 2 or tail.count('"') % 2:
            return None
        top = rows_of(self._undeclared(head), delimiter, self._title)
        is_spaced = has_quotes and f'{delimiter} "'.encode() in raw
        middle = None if is_spaced else _parsed(pa.py_buffer(raw)[start : end + 1], delimiter, len(top[-1]), has_quotes)
        if middle is None:
            return None
        rows = top + rows_of(tail, delimiter, self._title)
        frame = _with_middle(
            frame_from_rows(rows, self._title, wanted, delimiter, (len(top), len(middle))), middle, len(top)
        )
        if frame is not None and has_quotes:
            check_quotes(frame, self._title, delimiter)
        return frame


def _plain_text(raw: bytes) -> str | None:
    """None unless it is UTF-8."""
    try:
        raw.decode()
    except UnicodeError:
        return None
    return None if b"\0" in raw else decode(raw, "")


def _parsed(raw: pa.Buffer, delimiter: str, width: int, has_quotes: bool) -> pa.Table | None:
    from pyarrow import csv

    names = [str(position) for position in range(width)]
    try:
        return csv.read_csv(
            raw,
            csv.ReadOptions(column_names=names),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=has_quotes, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except (pa.ArrowException, ValueError):
        return None


def _with_middle(ends: pd.DataFrame, middle: pa.Table, top: int) -> pd.DataFrame | None:
    """`top` rows of the file come before the middle."""
    above = int((ends.index <= top).sum())
    columns, spare = middle.columns[: ends.shape[1]], middle.columns[ends.shape[1] :]
    if above in (0, len(ends)) or len(columns) < ends.shape[1] or any(_any_text(cells) for cells in spare):
        return None
    header = [name if name != ROW_NAMES else "" for name in ends.columns]
    # Empty rows, and the header again where files were pasted together.
    filler = np.concatenate([_rows_of(columns, [""] * len(header)), _rows_of(columns, header)])
    inner: Any = pd.RangeIndex(top + 1, top + 1 + len(middle))
    if filler.size:
        kept = np.delete(np.arange(len(middle)), filler)
        columns, inner = [cells.take(kept) for cells in columns], inner[kept]

    def whole(position: int) -> pd.arrays.ArrowStringArray:
        own = pa.array(ends.iloc[:, position].tolist(), pa.large_string())
        return pd.arrays.ArrowStringArray(pa.chunked_array([own[:above], *columns[position].chunks, own[above:]]))

    is_unbroken = not filler.size and ends.index[-1] - ends.index[0] + 1 == len(ends) + len(middle)
    numbers = (
        range(ends.index[0], ends.index[-1] + 1)
        if is_unbroken
        else np.concatenate([ends.index[:above], inner, ends.index[above:]])
    )
    frame = pd.DataFrame({position: whole(position) for position in range(len(header))}, copy=False)
    frame.index, frame.columns = pd.Index(numbers, name=ROW_NUMBERS), ends.columns
    return frame


def _any_text(cells: pa.ChunkedArray) -> bool:
    return bool(pc.any(pc.not_equal(pc.ascii_trim_whitespace(cells), "")).as_py())


def _rows_of(columns: list[pa.ChunkedArray], texts: list[str]) -> np.ndarray:
    """The positions of the rows that have just these cells."""
    found = pc.indices_nonzero(pc.equal(columns[0], texts[0])).to_numpy().astype(np.intp)
    for cells, text in zip(columns[1:], texts[1:], strict=True):
        if found.size:
            found = found[pc.equal(pc.ascii_trim_whitespace(cells.take(found)), text).to_numpy()]
    return found
