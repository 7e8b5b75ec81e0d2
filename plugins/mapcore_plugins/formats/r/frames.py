"""R's data frames and their kin as tables, with the shapes of sf and sp."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mapcore import InputError, Note, Table
from mapcore_plugins.formats.r.columns import column, value_labels, zone_is_guessed
from mapcore_plugins.formats.r.objects import Value
from mapcore_plugins.formats.value_labels import with_labels


def is_table(value: Value) -> bool:
    return "data.frame" in value.classes if value.kind == "list" else "data.frame" in value.attribute("data").classes


def column_names(value: Value) -> list[str | None]:
    return (value if value.kind == "list" else value.attribute("data")).attribute("names").texts()


def table(value: Value, title: str) -> Table:
    data = value if value.kind == "list" else value.attribute("data")
    index = _index(data)
    columns, labels, notes = [], {}, []
    for name, vector in _vectors(data):
        if (cells := _cells(vector, len(index))) is None:
            if vector.kind not in ("list", "other"):
                message = (
                    f"{title}: the column '{name}' is left out, as mapcore does not know what the numbers of R's "
                    f"class {'/'.join(map(str, vector.classes))} mean. To use it, convert it in R, as by as.numeric()."
                )
                notes.append(Note(message, code="unknown-class"))
            continue
        columns += [pd.Series(part, name=name + ending) for ending, part in cells]
        if words := value_labels(vector):
            labels[name] = words
        if "difftime" in vector.classes:
            unit = vector.attribute("units").text()
            notes.append(Note(f"{title}: '{name}' is in {unit}, not in years.", code="time-unit"))
        if zone_is_guessed(vector):
            message = (
                f"{title}: the times in '{name}' name no known time zone, so their dates are those of this "
                "computer's zone. To fix them, convert the column in R with as.Date(x, tz = ...)."
            )
            notes.append(Note(message, code="time-zone"))
    frame = pd.concat(columns, axis=1).set_axis(index) if columns else pd.DataFrame(index=index)
    frame, pairs = with_labels(frame, labels)
    return Table(frame=_with_shapes(frame, value, title), labels=pairs, notes=notes)


def _index(data: Value) -> pd.Index:
    names = data.attribute("row.names")
    if names.kind == "character":
        return pd.Index(names.texts(), dtype=object)
    numbers = names.numbers()
    # R abbreviates 1 to n as NA and n, or -n.
    if len(numbers) == 2 and np.isnan(numbers[0]):
        return pd.RangeIndex(abs(int(numbers[1])))
    if not len(numbers):
        return pd.RangeIndex(next((item.shape[0] for item in data.items()), 0))
    if np.array_equal(numbers, np.arange(1, len(numbers) + 1)):
        return pd.RangeIndex(len(numbers))
    return pd.Index(numbers.astype(np.int64).astype(str), dtype=object)


def _vectors(data: Value, prefix: str = "") -> Iterator[tuple[str, Value]]:
    """The columns, with those of a frame inside the frame named as R prints them."""
    for name, vector in data.named():
        if "data.frame" in vector.classes:
            yield from _vectors(vector, f"{prefix}{name}.")
        elif "sfc" not in vector.classes:
            yield prefix + name, vector


def _cells(vector: Value, rows: int) -> list[tuple[str, Any]] | None:
    """The columns that a vector, list or matrix gives, each with the ending of its name."""
    if vector.kind == "list" and set(vector.classes) <= {"AsIs", "list"}:
        items = vector.items()
        # A list of single values, as sapply() leaves at times, is a column like any other.
        if len(items) != rows or any(len(item) != 1 or item.classes or item.kind == "list" for item in items):
            return None
        return [("", pd.Series([column(item)[0] for item in items]))]  # type: ignore[index]
    if (cells := column(vector)) is None:
        return None
    if len(cells) == rows:
        return [("", cells)]
    if len(shape := vector.shape) == 1:
        raise ValueError(f"a column has {len(cells):,} values for {rows:,} rows")
    if len(shape) > 2:
        return []
    headings = [*vector.attribute("dimnames").items(), Value(None), Value(None)][1].texts() or range(1, shape[1] + 1)
    return [(f".{heading}", cells[at * rows : (at + 1) * rows]) for at, heading in enumerate(headings)]


def _with_shapes(frame: pd.DataFrame, value: Value, title: str) -> pd.DataFrame:
    # as.data.frame() and data.table keep the shapes, and lose the class sf.
    shaped = {name: vector for name, vector in value.named() if "sfc" in vector.classes}
    if value.kind == "list" and not shaped:
        return frame
    import geopandas

    from mapcore_plugins.formats.r import sf, sp

    if shaped:
        name = value.attribute("sf_column").text() or ""
        name = name if name in shaped else next(iter(shaped))
        shapes, crs = sf.shapes(shaped[name]), sf.crs(shaped[name])
    elif (found := sp.shapes(value)) is not None:
        name, shapes, crs = "geometry", found, sp.crs(value)
    else:
        raise InputError(f"{title} holds a {value.classes[0]}. Convert it in R with sf::st_as_sf(x), and save that.")
    while name in frame:
        name += "_"
    frame[name] = geopandas.array.from_shapely(np.array(shapes, object), crs=crs)
    return geopandas.GeoDataFrame(frame, geometry=name)
