"""A result as text for a person to read."""

import numpy as np
import pandas as pd

from mapcore._base.messages import counted
from mapcore._contracts.layout import Layout
from mapcore._output.contents import Contents
from mapcore._output.tables import one_table

_MOST_ROWS, _END_ROWS = 200, 15


def readable(contents: Contents, table: str | None = None) -> str:
    lines = _table(one_table(contents, table), "-o FILE.csv")
    if contents.is_fit and contents.view is None and table != "draws":
        if table is None and len(parameters := contents.main["parameters"].rename(columns={"name": "parameter"})):
            lines += ["", *_table(parameters, "--table parameters -o FILE.csv")]
        lines += ["", _caption(contents.showing(table), contents.layouts.get(table or "areas", Layout()))]
    elif not contents.is_fit and table is None and contents.others:
        others = [f"{name} ({counted(len(other), 'row')})" for name, other in contents.others.items()]
        lines += ["", f"--table shows the others: {', '.join(others)}"]
    return "\n".join(lines)


def _table(table: pd.DataFrame, how: str) -> list[str]:
    if "name" in table and "id" in table:
        names = table.columns.drop("name")
        table = table[names.insert(names.get_loc("id") + 1, "name")]
    if len(table) <= _MOST_ROWS:
        return _aligned(table)
    lines = _aligned(pd.concat([table.head(_END_ROWS), table.tail(_END_ROWS)]))
    lines.insert(_END_ROWS + 1, f"... {len(table) - 2 * _END_ROWS:,} more rows: write them with {how}")
    return lines


def _caption(fit: Contents, layout: Layout) -> str:
    summary, options = fit.summary, fit.summary["options"]
    if layout.caption:
        return f"{summary['method']}: {layout.caption}"
    per = f" per {options['per']:,.10g}" if summary["measure"] == "rate" else ""
    parts = [f"{summary['method']}: {summary['measure']}{per}"]
    if "lower" in fit.table:
        parts.append(f"{100 * options['level']:g}% intervals")
    if "exceedance" in fit.table and "threshold" in options:
        parts.append(f"exceedance over {options['threshold']:.4g}")
    parts += [
        f"{name} {value:{'.2f' if abs(value) >= 10 else '.4g'}}"
        for name, value in summary.items()
        if isinstance(value, float)
    ]
    return ", ".join(parts)


def _aligned(table: pd.DataFrame) -> list[str]:
    columns = []
    for name, column in table.items():
        is_number = column.dtype.kind in "iuf"
        cells = _numbers(column, name == "exceedance") if is_number else _texts(column)
        if any(cells):
            width = max(len(str(name)), *map(len, cells))
            columns.append([text.rjust(width) if is_number else text.ljust(width) for text in (str(name), *cells)])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _texts(column: pd.Series) -> list[str]:
    return ["" if pd.isna(text) else "".join(c if c.isprintable() else " " for c in str(text)) for text in column]


def _numbers(column: pd.Series, is_probability: bool) -> list[str]:
    """One number of decimals for the column, so that its points line up, unless that would show a value as 0."""
    values = column.to_numpy(float, na_value=np.nan)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    decimals = 0 if (sizes % 1 == 0).all() else int(np.clip(3 - np.floor(np.log10(np.median(sizes))), 1, 8))
    if is_probability:
        return ["" if np.isnan(value) else f"{value:.3f}" for value in values]
    return [
        "" if np.isnan(value) else f"{value:.3g}" if 0 < abs(value) < 10.0**-decimals else f"{value:.{decimals}f}"
        for value in values
    ]
