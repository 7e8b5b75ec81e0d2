"""While it is worked on, a cell's id is ID@PERIOD. Results have the area's id and the column `time`."""

import attrs
import numpy as np
import pandas as pd

from mapcore._contracts.areas import Areas
from mapcore._contracts.cells import places_of
from mapcore._run.results import Fit, Study


def with_time_column(fit: Fit, areas: Areas) -> Fit:
    """`fit.areas` has a row for each of the cells, in their order."""
    assert areas.time is not None
    table = fit.areas.drop(columns="time", errors="ignore")
    table.insert(1, "time", np.array(areas.time.labels, object)[areas.time.period])
    return attrs.evolve(fit, areas=table, summary=fit.summary | {"periods": len(areas.time.labels)})


def fit_by_area(fit: Fit, areas: Areas) -> Fit:
    if areas.time is None:
        return fit
    tables = {name: _by_area(table, areas) for name, table in fit.tables.items()}
    source = fit._source and attrs.evolve(places_of(areas), sources=fit._source.sources, notes=())
    return attrs.evolve(fit, areas=_by_area(fit.areas, areas), tables=tables, source=source)


def study_by_area(study: Study, areas: Areas) -> Study:
    if areas.time is None:
        return study
    tables = {name: _by_area(table, areas) for name, table in study.tables.items()}
    fits = {label: fit_by_area(fit, areas) for label, fit in study.fits.items()}
    return attrs.evolve(study, tables=tables, fits=fits)


def _by_area(table: pd.DataFrame, areas: Areas) -> pd.DataFrame:
    assert areas.time is not None
    if (name := next((name for name in ("id", "area") if name in table), None)) is None:
        return table
    rows = pd.Index(areas.ids, dtype=object).get_indexer(pd.Index(table[name], dtype=object))
    if not (is_cell := rows >= 0).any():
        return table
    times = np.where(is_cell, np.array(areas.time.labels, object)[areas.time.period[rows]], table.get("time"))
    table = table.drop(columns="time", errors="ignore").assign(
        **{name: table[name].mask(is_cell, areas.time.area[rows])}
    )
    table.insert(list(table).index(name) + 1, "time", times)
    return table
