"""Rescale, blank and stack the tables of results."""

from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from mapcore._base.arrays import Array
from mapcore._contracts.layout import Layout

# These say where a row is and how large, and nothing of its cases.
SAFE_COLUMNS = ("id", "name", "area", "expected", "population", "region")


def scaled(table: pd.DataFrame, layout: Layout, factor: float) -> pd.DataFrame:
    """The table with its risks in another unit."""
    return table.assign(**{name: table[name] * factor for name in (*layout.raw, *layout.risks) if name in table})


def blanked(table: pd.DataFrame, rows: Array, keep: Collection[str] = SAFE_COLUMNS) -> pd.DataFrame:
    table = table.copy()
    for name in table.columns.difference(list(keep)) if rows.any() else ():
        column = table[name].convert_dtypes() if table[name].dtype.kind in "iub" else table[name]
        table[name] = column.mask(rows)
    return table


def stacked(tables: Mapping[tuple[str, ...], pd.DataFrame], by: Sequence[str]) -> pd.DataFrame:
    """One long table, whose first columns, `by`, hold the key of each part."""
    widest_first = sorted(tables.values(), key=lambda table: -table.shape[1])
    columns = list(dict.fromkeys(column for table in widest_first for column in table))
    # Whole numbers and truth values would become floats beside a group that lacks their column.
    sometimes = [column for column in columns if not all(column in table for table in widest_first)]

    def labelled(key: tuple[str, ...], table: pd.DataFrame) -> pd.DataFrame:
        exact = {c: table[c].convert_dtypes() for c in sometimes if c in table and table[c].dtype.kind in "iub"}
        return table.assign(**exact, **dict(zip(by, key, strict=True)))

    return pd.concat([labelled(key, table) for key, table in tables.items()], ignore_index=True)[[*by, *columns]]
