"""Excel and OpenDocument workbooks."""

import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mapcore import InputError, InputFile
from mapcore_plugins.formats.extent import check_extents

_HEAD_ROWS = 60
_EXCEL_ROWS = 1_048_576


def read(file: InputFile) -> list[Any]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(file.content()))
    check_extents(file)
    # A sheet that the user names needs no look at the others.
    heads = {
        name: [] if file.layer else book.get_sheet_by_name(name).to_python(nrows=_HEAD_ROWS)
        for name in book.sheet_names
    }
    return book.get_sheet_by_name(file.choose(heads)).to_python(skip_empty_area=False)


def write(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    import xlsxwriter

    if max(map(len, tables.values())) >= _EXCEL_ROWS:
        raise InputError(f"A worksheet holds {_EXCEL_ROWS - 1:,} rows at most. Write .csv or .parquet instead.")
    # A zip file that fails on a full disk fails again, noisily, when it is collected.
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"constant_memory": True, "tmpdir": path.parent}) as book:
        bold = book.add_format({"bold": True})
        for name, table in tables.items():
            sheet = book.add_worksheet(name[:31])
            sheet.freeze_panes(1, 0)
            for column, heading in enumerate(table.columns):
                sheet.set_column(column, column, 12)
                sheet.write_string(0, column, str(heading), bold)
            for row, record in enumerate(zip(*(cells.tolist() for _, cells in table.items()), strict=True), start=1):
                for column, value in enumerate(record):
                    _write_cell(sheet, row, column, value)
    path.write_bytes(content.getbuffer())


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    if isinstance(value, int | float):
        if math.isfinite(value):
            sheet.write(row, column, value)
    elif value is not None and value is not pd.NA and value != "":
        # write() would guess, and turn text that starts with = into a formula.
        sheet.write_string(row, column, str(value))
