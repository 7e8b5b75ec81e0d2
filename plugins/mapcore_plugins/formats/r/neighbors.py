"""Neighbours from R: spdep's nb and listw, and square matrices, dense or of the package Matrix."""

import re
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from mapcore import InputError, InputFile, MapcoreWarning
from mapcore_plugins.formats.code_pages import decoded
from mapcore_plugins.formats.r.columns import column
from mapcore_plugins.formats.r.objects import Value, load, search

_Weights = tuple[sparse.csr_array, list[Any] | None]
# Values, logicals or a pattern; then general, symmetric or triangular, and how it is stored.
_MATRIX_CLASS = re.compile(r"[dln](?:([gst])([CRT])|(ge|sy))Matrix")


def read(file: InputFile) -> _Weights:
    objects, native = load(file)
    # A workspace's other square matrices, such as correlations, are no rivals to a list of neighbours.
    found = search(objects, _is_list, None) or search(objects, _is_square, None)
    if not found:
        raise InputError(
            f"{file.title} does not hold an nb or listw object, or a square matrix. "
            "Save one with saveRDS(poly2nb(map), file)."
        )
    graphs, notes = decoded(
        lambda decode: [_weights(value.using(decode), file.title) for value in found.values()],
        file.title,
        file.encoding,
        native,
    )
    # A listw holds its nb, so the two agree. Any other difference would change the numbers.
    weighted = [graph for graph, value in zip(graphs, found.values(), strict=True) if value.classes[:1] != ["nb"]]
    matrix, ids = (weighted or graphs)[0]
    if any(names != ids or _differ(other != 0, matrix != 0) for other, names in graphs) or any(
        _differ(other, matrix) for other, _ in weighted
    ):
        raise InputError(
            f"{file.title} has several sets of neighbours: {', '.join(found)}. Save one alone with saveRDS(x, file)."
        )
    for note in notes:
        warnings.warn(note, MapcoreWarning, stacklevel=2)
    return matrix, ids


def _differ(one: sparse.csr_array, other: sparse.csr_array) -> bool:
    return bool(one.shape != other.shape or (one != other).nnz)


def _is_list(value: Value) -> bool:
    return value.kind == "list" and bool({"nb", "listw"} & set(value.classes))


def _is_square(value: Value) -> bool:
    if value.kind == "other":
        shape = tuple(value.attribute("Dim").numbers()) if _matrix_class(value) else ()
    else:
        shape = () if value.kind in ("list", "character") else value.shape
    return len(shape) == 2 and shape[0] == shape[1] and (value.kind == "other" or column(value) is not None)


def _matrix_class(value: Value) -> re.Match[str] | None:
    return _MATRIX_CLASS.fullmatch(value.attribute("class").text() or "")


def _weights(value: Value, title: str) -> _Weights:
    if _is_list(value):
        matrix, ids = _from_lists(value, title)
    elif value.kind == "other":
        matrix, ids = _aligned(_from_slots(value), value.attribute("Dimnames"), title)
    else:
        cells: Any = column(value)
        dense = np.asarray(cells, float) if isinstance(cells, np.ndarray) else cells.to_numpy(float, na_value=np.nan)
        matrix, ids = _aligned(dense.reshape(value.shape, order="F"), value.attribute("dimnames"), title)
    if np.isnan(matrix.data).any():
        raise InputError(f"{title} has weights that are NA. Write 0 where areas are not neighbours.")
    return matrix, ids


def _from_lists(value: Value, title: str) -> _Weights:
    is_weighted = "listw" in value.classes
    links = value.part("neighbours") if is_weighted else value
    # spdep marks an island with a single 0.
    lists = [own[own != 0] for own in map(Value.numbers, links.items())]
    size, counts, ends = len(lists), [len(own) for own in lists], np.concatenate([[], *lists])
    if not ((ends >= 1) & (ends <= size)).all():
        raise InputError(f"{title} names neighbours outside 1 to {size}. Correct the file.")
    pairs = np.repeat(np.arange(size), counts), ends.astype(int) - 1
    ids = _ids(links.attribute("region.id")) or _ids(value.attribute("region.id"))
    if not is_weighted:
        # A neighbour that is listed twice is still one neighbour.
        return sparse.csr_array((np.ones(len(ends)), pairs), shape=(size, size)).sign(), ids
    weights = [own.numbers() for own in value.part("weights").items()]
    if len(weights) != size or any(count and len(own) != count for own, count in zip(weights, counts, strict=True)):
        raise InputError(f"{title} does not have one weight for each neighbour. Make it again with nb2listw().")
    values = np.concatenate([[], *(own[:count] for own, count in zip(weights, counts, strict=True))])
    return sparse.csr_array((values, pairs), shape=(size, size)), ids


def _from_slots(value: Value) -> Any:
    kind = _matrix_class(value)
    assert kind is not None
    size, values = int(value.attribute("Dim").numbers()[0]), value.attribute("x").numbers()
    if kind[3]:
        matrix = sparse.csr_array(values.reshape(size, size, order="F"))
    else:
        rows, columns, starts = (value.attribute(slot).numbers().astype(int) for slot in "ijp")
        if kind[2] != "T":
            runs = np.repeat(np.arange(size), np.diff(starts))
            rows, columns = (rows, runs) if kind[2] == "C" else (runs, columns)
        values = np.ones(len(rows)) if kind[0].startswith("n") else values
        matrix = sparse.csr_array((values, (rows, columns)), shape=(size, size))
    if (kind[1] or kind[3]).startswith("s"):
        # Only one triangle is stored.
        half = matrix if value.attribute("uplo").text() == "U" else matrix.T
        return sparse.triu(half) + sparse.triu(half, 1).T
    return matrix


def _aligned(matrix: Any, dimnames: Value, title: str) -> _Weights:
    """With the columns in the order of the rows."""
    matrix = sparse.csr_array(matrix)
    rows, columns = [_ids(names) for names in dimnames.items()] or (None, None)
    if rows is None and columns is not None and all(re.fullmatch(r"V\d+", str(name)) for name in columns):
        return matrix, None
    if rows is None or columns is None or rows == columns:
        return matrix, rows or columns
    # R puts an X before a column name that starts with a digit.
    known = set(rows)
    positions = {name if name in known else re.sub(r"^X(?=\d)", "", str(name)): at for at, name in enumerate(columns)}
    if set(positions) == known:
        return matrix[:, [positions[name] for name in rows]], rows
    if columns == [f"V{number}" for number in range(1, len(rows) + 1)]:
        return matrix, rows
    raise InputError(f"The columns of {title} are not named as its rows are. Give both the same ids.")


def _ids(value: Value) -> list[Any] | None:
    cells = column(value)
    if cells is None and len(value):
        raise ValueError("its ids are neither text nor plain numbers")
    return None if cells is None or not len(cells) else list(cells)
