"""An input as a reader sees it: bytes, rows of cells, or a frame, each made only when it is asked for."""

import functools
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mapcore import Format, InputError, Table
from mapcore.toolkit import formats, listing, reading, suggestion, warn
from mapcore_tables.files.delimited import Delimited
from mapcore_tables.files.layout import filled, frame_from_rows, header_test
from mapcore_tables.files.readers import BY_CONTENT, resolve, table_reader
from mapcore_tables.files.sheet import cell_text, numbered
from mapcore_tables.files.text import HEAD_ROWS, read_bytes

# A table, the rows of a worksheet, or delimited text.
Opened = Table | list[list[Any]] | Delimited


@attrs.define(kw_only=True, slots=False)
class File:
    """An `InputFile`. `wanted` are column names by which to know the header and the right sheet.

    `given` is the table, if it comes as a frame. `container` is the format that opens it, if the user named one.
    """

    title: str
    path: Path | None = None
    layer: str | None = None
    encoding: str | None = None
    wanted: Sequence[str] = ()
    given: pd.DataFrame | None = None
    container: Format | None = None
    as_text: bool = False
    own_layer: bool = True
    delimiter: str | None = attrs.field(default=None, init=False)

    @property
    def extension(self) -> str:
        return self.path.suffix.lower() if self.path else ""

    def content(self) -> bytes:
        return self._content

    def head(self) -> list[list[str]]:
        opened = self._opened
        if isinstance(opened, InputError | Table):
            return []
        rows = opened.head() if isinstance(opened, Delimited) else opened[:HEAD_ROWS]
        return [[cell_text(cell) for cell in row] for row in rows]

    def rows(self) -> list[list[Any]]:
        opened = self._require_opened()
        if isinstance(opened, Delimited):
            return opened.rows()
        if isinstance(opened, Table):
            return [list(opened.frame.columns), *opened.frame.astype(object).to_numpy().tolist()]
        # Copies, here and below, so that one format's reader cannot change what another sees.
        return [list(row) for row in opened]

    def frame(self, rows: list[list[Any]] | None = None) -> pd.DataFrame:
        opened = self._opened
        if rows is None and isinstance(opened, Table):
            return opened.frame.copy()
        if rows is None and isinstance(opened, Delimited):
            return opened.frame(self.wanted)
        return frame_from_rows(self.rows() if rows is None else rows, self.title, self.wanted, self.delimiter)

    def choose(self, heads: Mapping[str, Sequence[Sequence[Any]]]) -> str:
        if self.layer is not None and (self.own_layer or self.layer in heads):
            if self.layer not in heads:
                raise InputError(f"{self.title} has no sheet or object '{self.layer}'. {suggestion(self.layer, heads)}")
            return self.layer
        fitting = [name for name, head in heads.items() if any(map(header_test(self.wanted), head))]
        if len(fitting) > 1:
            message = f"{self.title} has data in {listing(fitting)}. Reading the first; --layer chooses."
            warn("layer", message, "--layer")
        tables = [name for name, head in heads.items() if sum(filled(row) > 1 for row in head) > 1]
        return next(iter(fitting or tables or heads))

    def table(self, entry: Format | None = None) -> Table:
        """As this agency's export; or as it stands, without what any agency's conventions would add."""
        if entry is not None:
            self._opened = self._read_with(entry)
        return self._opened if isinstance(self._opened, Table) else Table(frame=self.frame())

    def _read_with(self, entry: Format) -> Opened:
        assert entry.read is not None
        with reading(self.title, entry.title):
            found = resolve(entry.read)(self)
            found = Table(frame=found) if isinstance(found, pd.DataFrame) else found
            if isinstance(found, Table):
                return _checked(found, self.title)
            if not isinstance(found, list | bytes):
                raise TypeError(f"its reader returned {type(found).__name__}, not a Table, DataFrame, rows or bytes")
            return self._text(found) if isinstance(found, bytes) else found

    def _require_opened(self) -> Opened:
        if isinstance(self._opened, InputError):
            raise self._opened
        return self._opened

    @functools.cached_property
    def _content(self) -> bytes:
        if self.given is not None:
            return b""
        return read_bytes(self.path) if self.path else sys.stdin.buffer.read()

    @functools.cached_property
    def _opened(self) -> Opened | InputError:
        """An error waits, since a plugin may yet recognise a file that nothing else opens."""
        try:
            if self.given is not None:
                return Table(frame=numbered(self.given))
            if not self.as_text and (entry := self.container or self._container()):
                # Its reader may itself ask for rows, and gets those of the file as text.
                inner = attrs.evolve(self, container=None, as_text=True)
                if self.path is None:
                    inner._content = self.content()
                opened, self.delimiter = inner._read_with(entry), inner.delimiter
                return opened
            return self._text(self.content())
        except InputError as error:
            return error

    def _container(self) -> Format | None:
        if entry := table_reader(self.extension):
            return entry
        signed = [entry for entry in formats().values() if entry.signatures and not entry.recognize]
        if self.extension in BY_CONTENT:
            signed = [entry for entry in signed if not entry.provider]
        return next((entry for entry in signed if self.content().startswith(tuple(entry.signatures))), None)

    def _text(self, raw: bytes) -> Delimited:
        text = Delimited(raw, self.title, self.encoding, header_test([*self.wanted, "Notes"]))
        self.delimiter = text.delimiter
        return text


def _checked(table: Table, title: str) -> Table:
    """With numbered rows, and masks in their order."""
    frame, masks = table.frame, {}
    for reason, mask in table.left_out.items():
        masks[reason] = np.asarray(
            mask.reindex(frame.index) if isinstance(mask, pd.Series) and not mask.index.equals(frame.index) else mask
        )
        if masks[reason].dtype != bool or masks[reason].shape != (len(frame),):
            raise ValueError(f"its reader must give true or false for each row, as to whether it is {reason!r}")
    frame = numbered(frame)
    named = [column for role in table.roles.values() for column in ([role] if isinstance(role, str) else role)]
    if absent := [column for column in (*named, *table.labels.values()) if column not in frame]:
        raise ValueError(f"its reader names the column {absent[0]!r}, which the table lacks")
    repeated = set(frame.columns[frame.columns.duplicated()])
    if twice := [column for column in (*named, *table.labels.values()) if column in repeated]:
        raise InputError(f"{title} has more than one column named '{twice[0]}'. Rename or remove one.")
    return attrs.evolve(table, frame=frame, left_out=masks)
