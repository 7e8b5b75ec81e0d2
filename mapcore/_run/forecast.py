"""Make cells ready for a method that takes time, and so sees all periods at once."""

import attrs
import numpy as np
import pandas as pd

from mapcore._base.messages import counted
from mapcore._contracts.areas import Areas
from mapcore._contracts.cells import laid_out, places_of
from mapcore._contracts.method import takes_time
from mapcore._contracts.notes import collecting, warn
from mapcore._contracts.time import following
from mapcore._run.estimator import Estimator
from mapcore._run.results import Fit
from mapcore._run.tables import blanked


def ready(estimator: Estimator, areas: Areas) -> Areas:
    """With any periods to forecast, and with covariates in every cell that the method may predict."""
    if areas.time is None or not takes_time(estimator.method):
        return areas
    if count := estimator.settings.forecast:
        areas = _with_later_periods(areas, count)
    return _with_covariates_filled(areas) if {"missing", "covariates"} <= set(estimator.method.takes) else areas


def _with_later_periods(areas: Areas, count: int) -> Areas:
    time = areas.time
    assert time is not None
    places, (labels, spans) = places_of(areas), following(time, count)
    rows = np.full((len(places), len(time.labels) + count), -1)
    rows[pd.Index(places.ids, dtype=object).get_indexer(pd.Index(time.area, dtype=object)), time.period] = np.arange(
        len(areas)
    )
    return laid_out(areas, rows, places, [*time.labels, *labels], [*time.spans, *spans], count)


def _with_covariates_filled(areas: Areas) -> Areas:
    assert areas.time is not None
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
    return attrs.evolve(areas, covariates=covariates, notes=(*areas.notes, *notes))


def without_unknown_areas(fit: Fit, areas: Areas) -> Fit:
    """A table of areas over all periods says nothing of one that lacks a covariate throughout."""
    assert areas.time is not None
    lacking = np.any([np.isnan(values) for values in areas.covariates.values()], axis=0) & fit.areas["estimate"].isna()
    ids = set(areas.time.area[lacking])
    tables = {
        name: blanked(table, table["id"].isin(ids).to_numpy()) if "id" in table else table
        for name, table in fit.tables.items()
    }
    return attrs.evolve(fit, tables=tables)
