"""Choose the format of a file or frame, and read it into a sheet."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mapcore import Format, InputError, Table
from mapcore.toolkit import existing, expanded, formats, reading, suggestion, warn
from mapcore_tables.files.file import File
from mapcore_tables.files.readers import PLAIN, resolve
from mapcore_tables.files.sheet import Sheet
from mapcore_tables.flags import DataFlags

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def load_sheet(source: Any, wanted: Sequence[str], flags: DataFlags | None = None, own_layer: bool = True) -> Sheet:
    """`wanted` are column names by which to know the header and the right sheet.

    Without `own_layer`, --layer may be meant for another file.
    """
    flags = flags or DataFlags()
    file = attrs.evolve(_file(source), wanted=wanted, layer=flags.layer, encoding=flags.encoding)
    file.own_layer = own_layer
    entry = _recognized(file) if flags.read_as is None else _named(flags.read_as)
    if entry is not None and entry.recognize is None:
        file.container, entry = entry, None
    table = file.table(entry)
    with reading(file.title, entry.title if entry else "a table"):
        for note in table.notes:
            if note.flag not in flags.given:
                warn(note.code, note, note.flag)
        return _sheet(table, file)


def files_of(source: Any) -> list[Path]:
    """The files behind a source, with a shapefile's other parts."""
    if not isinstance(source, str | os.PathLike) or not (path := expanded(source)).is_file():
        return []
    parts = _SHAPEFILE_PARTS if path.suffix.lower() in _SHAPEFILE_PARTS else ()
    return [file.resolve() for file in (path, *map(path.with_suffix, parts)) if file.exists()]


def _file(source: Any) -> File:
    if isinstance(source, pd.DataFrame):
        return File(title="the data frame", given=source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Cannot read a {type(source).__name__}. Give a path, a DataFrame or 'example:NAME'.")
    return File(title="standard input") if source == "-" else File(title=str(source), path=existing(source))


def _named(name: str) -> Format | None:
    readers = {entry.name: entry for entry in formats().values() if entry.read}
    if name != PLAIN and name not in readers:
        raise InputError(f"--read-as cannot be '{name}'. {suggestion(name, [PLAIN, *readers])}")
    return readers.get(name)


def _recognized(file: File) -> Format | None:
    for entry in formats().values():
        if entry.recognize is None or (entry.extensions and file.extension not in entry.extensions):
            continue
        try:
            if resolve(entry.recognize)(file):
                return entry
        except InputError:
            continue
        except (Exception, SystemExit) as error:
            title = entry.title
            warn("format-failed", f"The format {title} failed, and is passed over: {error!r}.", keep=False)
    return None


def _sheet(table: Table, file: File) -> Sheet:
    frame, geometry, crs = table.frame, None, None
    if (name := getattr(frame, "active_geometry_name", None)) is not None:
        geometry, crs = np.asarray(frame.geometry.array), frame.crs and frame.crs.to_wkt()
        frame = pd.DataFrame(frame.drop(columns=name))
    if frame.empty:
        raise InputError(f"{file.title} has no rows. It needs one for each area.")
    return Sheet(
        frame=frame,
        title=file.title,
        delimiter=file.delimiter,
        geometry=geometry,
        crs=crs,
        roles=table.roles,
        labels=table.labels,
        cells=table.cells,
        rows_withheld=table.rows_withheld,
        left_out=table.left_out,
        flags=table.flags,
    )
