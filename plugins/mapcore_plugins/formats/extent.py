"""Refuse a worksheet whose far cells would make it huge in memory, before it is loaded."""

import functools
import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

from mapcore import InputError, InputFile

# Past the first, a sheet must be mostly filled. Each cell takes about 40 bytes, whether it is or not.
_ROOMY, _MOST_CELLS = 5_000_000, 50_000_000
_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]+)(\d+)"')
_FILLED = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')


def check_extents(file: InputFile) -> None:
    """Of the sheets of an .xlsx file. The older format cannot be so large."""
    if not zipfile.is_zipfile(content := io.BytesIO(file.content())):
        return
    with zipfile.ZipFile(content) as book:
        for name, member in _sheets(book):
            if file.layer not in (None, name):
                continue
            with book.open(member) as sheet:
                stated = _DIMENSION.search(sheet.read(4096))
            if stated and _number(stated[1]) * int(stated[2]) <= _ROOMY:
                continue
            with book.open(member) as sheet:
                last, rows, filled = _extent(sheet)
            if (cells := _number(last) * rows) > min(max(_ROOMY, 20 * filled), _MOST_CELLS):
                raise InputError(
                    f"The sheet '{name}' of {file.title} reaches to {last.decode()}{rows}: {cells:,} cells, of which "
                    f"{filled:,} are filled. Delete any stray ones, name another sheet with --layer, or save it as CSV."
                )


def _sheets(book: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= (members := set(book.namelist())):
        return
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/xl/") for link in links}
    for sheet in ElementTree.fromstring(book.read("xl/workbook.xml")).findall(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if (member := targets.get(link)) in members:
            yield sheet.get("name", ""), member


def _extent(sheet: IO[bytes]) -> tuple[bytes, int, int]:
    """The last column and row that have a value, and how many cells have one."""
    columns, rows, filled, rest = {b"A"}, 0, 0, b""
    while block := sheet.read(1 << 22):
        whole, _, rest = (rest + block).rpartition(b">")
        if found := _FILLED.findall(whole + b">"):
            columns |= {column for column, _ in found}
            rows, filled = max(rows, int(found[-1][1])), filled + len(found)
    return max(columns, key=_number), rows, filled


def _number(column: bytes) -> int:
    return functools.reduce(lambda number, letter: 26 * number + letter - 64, column, 0)
