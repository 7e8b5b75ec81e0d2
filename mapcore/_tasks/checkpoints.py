"""Keep finished groups in a folder, under a digest of everything that their results depend on."""

import hashlib
import io
import json
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from mapcore._base.messages import InputError
from mapcore._base.paths import replacing
from mapcore._contracts.notes import Note

_in_use: ContextVar[set[str]] = ContextVar("in_use")
_INDEX = "index.json"
_DAMAGE = (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile)


def digest(value: Any) -> str:
    """SHA-256 of nested contracts, arrays and plain values. A path stands for its file's content."""
    running = hashlib.sha256()

    def add(item: Any) -> None:
        if attrs.has(type(item)):
            # Where the data came from does not matter.
            add(
                {
                    f.name: getattr(item, f.name)
                    for f in attrs.fields(type(item))
                    if f.name not in ("sources", "accounts")
                }
            )
        elif isinstance(item, Mapping | list | tuple):
            add(len(item))
            for part in item.items() if isinstance(item, Mapping) else item:
                add(part)
        elif sparse.issparse(item):
            add([item.indptr, item.indices, item.data])
        elif isinstance(item, np.ndarray) and item.dtype == object:
            add(repr((shapely.to_wkb(item) if shapely.is_valid_input(item).all() else item).tolist()))
        elif isinstance(item, np.ndarray):
            add([item.shape, str(item.dtype), item.tobytes()])
        elif isinstance(item, Path):
            add(item.read_bytes())
        else:
            running.update(hashlib.sha256(item if isinstance(item, bytes) else ascii(item).encode()).digest())

    add(value)
    return running.hexdigest()


def save(folder: str, key: str, result: Any) -> None:
    """Nested attrs classes, tables and plain values, as JSON and Parquet. Unlike a pickle, they run no code."""
    Path(folder).mkdir(exist_ok=True)
    with replacing(Path(folder) / f"{key}.zip") as draft, zipfile.ZipFile(draft, "w") as archive:

        def encode(value: Any) -> Any:
            if isinstance(value, pd.DataFrame):
                name = f"{len(archive.namelist())}.parquet"
                archive.writestr(name, _with_shapes(value, shapely.to_wkb).to_parquet())
                return {"@table": name}
            if isinstance(value, Note):
                return {"@Note": vars(value)}
            if attrs.has(kind := type(value)):
                return {f"@{kind.__name__}": {f.alias: encode(getattr(value, f.name)) for f in attrs.fields(kind)}}
            if isinstance(value, Mapping):
                return {name: encode(item) for name, item in value.items()}
            if isinstance(value, list | tuple):
                return [encode(item) for item in value]
            return value.tolist() if isinstance(value, np.generic | np.ndarray) else value

        archive.writestr(_INDEX, json.dumps(encode(result), default=str))


def load(folder: str, key: str, classes: Iterable[type]) -> Any:
    """None if the work is not there or is damaged, so that it is done again. `classes` are those that it may hold."""
    _in_use.get(set()).add(key)
    tagged = {f"@{kind.__name__}": kind for kind in (*classes, Note)}
    with suppress(*_DAMAGE), zipfile.ZipFile(Path(folder) / f"{key}.zip") as z:

        def decode(entry: dict[str, Any]) -> Any:
            if "@table" in entry:
                return _with_shapes(pd.read_parquet(io.BytesIO(z.read(entry["@table"]))), shapely.from_wkb)
            return next((tagged[tag](**entry[tag]) for tag in entry.keys() & tagged), entry)

        return json.loads(z.read(_INDEX), object_hook=decode)
    return None


def _with_shapes(table: pd.DataFrame, convert: Any) -> pd.DataFrame:
    return table.assign(geometry=convert(table["geometry"].to_numpy())) if "geometry" in table else table


def open_folder(folder: str) -> None:
    try:
        Path(folder).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot keep finished groups in {folder}: {error.strerror}. Choose another --resume."
        ) from None


@contextmanager
def tidying(folder: str) -> Iterator[None]:
    """If the block succeeds, remove the groups that it saved or reused. Another run may have its own there."""
    keys: set[str] = set()
    token = _in_use.set(keys)
    try:
        yield
        for key in keys:
            (Path(folder) / f"{key}.zip").unlink(missing_ok=True)
    finally:
        _in_use.reset(token)
        with suppress(OSError):
            Path(folder).rmdir()
