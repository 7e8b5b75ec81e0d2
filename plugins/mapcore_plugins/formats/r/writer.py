"""R objects as .rds files, written without R."""

import gzip
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd
from rdata.conversion.to_r import ConverterFromPythonToR, build_r_object
from rdata.missing import R_FLOAT_NA, R_INT_NA
from rdata.parser import RObject
from rdata.unparser import unparse_data


def write(content: Any, path: Path) -> None:
    # Without a time stamp, one result always gives one file.
    path.write_bytes(gzip.compress(unparse_data(_Converter().convert_to_r_data(content)), mtime=0))


@attrs.frozen
class _Ready:
    """An array that is already in R's terms."""

    values: np.ndarray


class _Converter(ConverterFromPythonToR):
    """Adds attributes and named vectors to what rdata converts, and writes NA where it would write NaN."""

    def convert_to_r_object(self, data: Any) -> RObject:
        if isinstance(data, _Ready):
            return super().convert_to_r_object(data.values)
        if isinstance(data, pd.DataFrame):
            automatic = _Ready(np.array([R_INT_NA, -len(data)], np.int32))
            rows = automatic if isinstance(data.index, pd.RangeIndex) else list(map(str, data.index))
            about = {"names": list(map(str, data.columns)), "class": "data.frame", "row.names": rows}
            return self._with_attributes(tuple(column.array for _, column in data.items()), about | data.attrs)
        if isinstance(data, pd.Series):
            return self._with_attributes(data.array, {"names": list(map(str, data.index))} | data.attrs)
        if isinstance(data, dict) and (marked := {k[1:]: v for k, v in data.items() if k.startswith("@")}):
            items = {name: part for name, part in data.items() if not name.startswith("@")}
            return self._with_attributes(tuple(items.values()), {"names": list(items)} | marked)
        is_vector = isinstance(data, list) and all(isinstance(item, str) or np.isscalar(item) for item in data)
        if is_vector or isinstance(
            data, np.ndarray | np.number | np.bool_ | float | int | pd.api.extensions.ExtensionArray
        ):
            data = _vector(data)
        return super().convert_to_r_object(data)

    def _with_attributes(self, body: Any, attributes: dict[str, Any]) -> RObject:
        # The body first: symbols are numbered in the order in which they are written.
        bare = self.convert_to_r_object(body)
        about = self.convert_to_r_attributes(attributes)
        return build_r_object(bare.info.type, value=bare.value, is_object="class" in attributes, attributes=about)


def _vector(data: Any) -> np.ndarray:
    if isinstance(data, pd.arrays.IntegerArray | pd.arrays.BooleanArray):
        filled = data.to_numpy(np.int32 if data.dtype.kind in "iu" else bool, na_value=0)
        return np.ma.array(filled, mask=data.isna(), fill_value=R_INT_NA if data.dtype.kind in "iu" else True)
    values = np.atleast_1d(np.asarray(data) if not isinstance(data, list) or data else np.empty(0, object))
    if values.dtype.kind in "iu":
        values = values.astype(np.int32 if (np.abs(values) < 2**31).all() else float)
    if values.dtype.kind == "f":
        return np.where(np.isnan(values), R_FLOAT_NA, values.astype(float))
    if values.dtype.kind == "O":
        return np.array([None if pd.isna(value) else str(value) for value in values], object)
    return values
