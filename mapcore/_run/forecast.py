"""Make cells ready for a method that sees all periods at once: periods to forecast, and covariates to predict with."""

import attrs
import numpy as np
import pandas as pd

from mapcore._base.messages import counted
from mapcore._contracts.cells import Cells, laid_out, places_of
from mapcore._contracts.method import takes_time
from mapcore._contracts.notes import collecting, warn
from mapcore._registry import service
from mapcore._results.tables import SAFE_COLUMNS, blanked
from mapcore._run.job import Job


def add_later_periods(job: Job) -> None:
    areas, time, count = job.areas, job.areas.time, job.settings.forecast
    if time is None or not count or not takes_time(job.method):
        return
    places, (labels, spans) = places_of(areas), service("later_periods")(time, count)
    rows = np.full((len(places), len(time.labels) + count), -1)
    area = pd.Index(places.ids, dtype=object).get_indexer(pd.Index(time.area, dtype=object))
    rows[area, time.period] = np.arange(len(areas))
    job.areas = laid_out(areas, rows, places, [*time.labels, *labels], [*time.spans, *spans], count)


def fill_covariates(job: Job) -> None:
    areas = job.areas
    if areas.time is None or not takes_time(job.method) or not {"missing", "covariates"} <= set(job.method.takes):
        return
    grid, covariates = areas.time.grid(), dict(areas.covariates)
    with collecting() as notes:
        for name, values in areas.covariates.items():
            table = pd.DataFrame(np.where(grid >= 0, values[grid], np.nan))
            # A level of a category is 0 or 1, and nothing between.
            is_level = name.partition("=")[0] in areas.baselines
            table = table.ffill().bfill() if is_level else table.interpolate(limit_direction="both")
            covariates[name] = filled = values.copy()
            filled[grid[grid >= 0]] = table.to_numpy()[grid >= 0]
            if (gained := np.isnan(values) & ~np.isnan(filled)).any() and (table.nunique() > 1).any():
                message = f"'{name}' has no value in {counted(int(gained.sum()), 'cell')}."
                warn(
                    "covariate-filled",
                    f"{message} It is taken to change evenly between an area's values, and to stay at the last.",
                )
    job.areas = attrs.evolve(areas, covariates=covariates, notes=(*areas.notes, *notes))


def blank_unknown_areas(job: Job) -> None:
    """A table of areas over all periods says nothing of one that lacks a covariate throughout."""
    areas, fit, tables = job.areas, job.fit, dict(job.fit.tables)
    if areas.time is None or not takes_time(job.method) or not areas.covariates:
        return
    lacking = np.any([np.isnan(values) for values in areas.covariates.values()], axis=0) & fit.areas["estimate"].isna()
    cells = Cells.of(areas)
    for name, table in fit.tables.items():
        if "id" in (key := fit.layout(name).key):
            rows = cells.rows_of(table, ["id"])
            tables[name] = blanked(table, rows.are_placed & rows.resting_on(lacking.to_numpy()), (*SAFE_COLUMNS, *key))
    job.fit = attrs.evolve(fit, tables=tables)
