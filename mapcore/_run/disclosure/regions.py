"""--disclosure strict, with regions as the unit: the rule applies to their totals, and no area's count is shown."""

import attrs
import numpy as np
import pandas as pd

from mapcore._base.arrays import Array
from mapcore._contracts.areas import Areas
from mapcore._contracts.cells import Cells
from mapcore._contracts.layout import TIME
from mapcore._contracts.notes import warn
from mapcore._results.fit import Fit
from mapcore._results.tables import blanked
from mapcore._run.disclosure.blanking import (
    blanked_table,
    for_publication,
    hidden_note,
    without_any_count,
    without_counts,
)
from mapcore._run.disclosure.bounds import at_means, concealed
from mapcore._run.job import Job


def regions_as_unit(job: Job, least: int) -> tuple[Array, Areas] | None:
    """As `Job.regions`. None if they cannot be the unit, because they or their totals would rest on hidden counts."""
    source = job.areas
    if "regions" not in job.method.takes or source.suppressed.any():
        return None
    table = job.trial(source).areas
    is_standardised = source.expected is None and "expected" in table
    sizes = table["expected"].to_numpy(float) if is_standardised else source.exposure
    used = source.has_data & (sizes > 0) & table["region"].notna().to_numpy()
    number = np.full(len(source), -1)
    number[used] = pd.factorize(table["region"][used], sort=True)[0]
    observed, exposure = (np.bincount(number[used], values[used]) for values in (source.observed, sizes))
    # Expected counts from the data's own strata rest on every count, and regions may be grown on them.
    if is_standardised and (observed < least).any():
        return None
    totals = Areas(ids=range(len(observed)), observed=observed, population=exposure, case_control=source.case_control)
    return number, concealed(totals, least)


def pooled(source: Areas, number: Array, totals: Areas) -> Areas:
    """Each region's total, or its stand-in, in one of its areas, so that not even rounding tells of the split."""
    if source.strata is not None and not totals.suppressed.any():
        return source
    filled, inside = at_means(totals), number >= 0
    rows = np.flatnonzero(inside)
    first = rows[np.unique(number[rows], return_index=True)[1]]
    # A count that is in no region enters nothing, and whether it is 0 must not show in a note.
    observed, population = np.where(np.isnan(source.observed), np.nan, 0), source.population
    observed[first] = filled.observed
    if source.case_control:
        population = np.where(inside, 0, source.exposure)
        population[first] = filled.exposure
    return attrs.evolve(source, observed=observed, population=population, strata=None)


def withheld_by_region(job: Job, number: Array, totals: Areas, least: int) -> Fit:
    fit, small = job.fit, np.append(totals.suppressed, False)[number]
    # Members without data of their own repeat their region's estimate too.
    hidden = fit.areas["region"].isin(fit.areas["region"][small]).to_numpy()
    areas = without_area_counts(blanked(fit.areas, hidden), fit)
    areas.loc[hidden, "note"] = str(hidden_note(least))
    cells, tables = Cells.of(job.known), {}
    for name, table in fit.tables.items():
        layout = fit.layout(name)
        # The method had each region's total in one of its areas.
        table = without_counts(table, layout, cells.rows_of(table, set(layout.key) - {TIME}).are_placed)
        tables[name] = blanked_table(table, layout, np.zeros(len(table), bool), least)
    if job.settings.predict_hidden and hidden.any():
        warn("not-predicted", f"{job.method.name} has no model to predict a hidden region with.")
    return for_publication(attrs.evolve(fit, areas=areas, tables=tables), hidden_note(least))


def without_area_counts(areas: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """Beside its region's total, an area's count would give those of the others away."""
    return without_any_count(areas, [*fit.layout().counts, *fit.layout().raw])
