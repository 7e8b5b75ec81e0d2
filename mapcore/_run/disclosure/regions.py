"""--disclosure strict, with regions as the unit: the rule applies to their totals, and no area's count is shown."""

import attrs
import numpy as np
import pandas as pd

from mapcore._base.arrays import Array
from mapcore._contracts.areas import Areas
from mapcore._contracts.notes import collecting, warn
from mapcore._run.disclosure.blanking import blanked_table, for_publication, hidden_note
from mapcore._run.disclosure.conceal import concealed
from mapcore._run.disclosure.strict import without_area_counts
from mapcore._run.estimator import Estimator
from mapcore._run.results import Fit
from mapcore._run.stand_ins import StandIns
from mapcore._run.steps import run_steps
from mapcore._run.tables import blanked


@attrs.frozen(kw_only=True, eq=False)
class Regions:
    """`number`: each area's region, from 0, or -1 if its count is in none. `totals`: the regions, concealed."""

    number: Array
    totals: Areas

    @classmethod
    def of(cls, estimator: Estimator, source: Areas, least: int) -> "Regions | None":
        """None if the regions cannot be the unit, because they or their totals would rest on hidden counts."""
        if "regions" not in estimator.method.takes or source.suppressed.any():
            return None
        with collecting(quiet=True):
            steps = run_steps(estimator, source)
        used, areas = steps.prepared.used, steps.prepared.areas
        number = np.full(len(source), -1)
        number[used] = pd.factorize(steps.fit.areas["region"][used], sort=True)[0]
        observed, exposure = (np.bincount(number[used], values[used]) for values in (areas.observed, areas.exposure))
        # Expected counts from the data's own strata rest on every count, and regions may be grown on them.
        if source.expected is None and areas.expected is not None and (observed < least).any():
            return None
        totals = Areas(
            ids=range(len(observed)), observed=observed, population=exposure, case_control=source.case_control
        )
        return cls(number=number, totals=concealed(totals, least))


def fit_regions(estimator: Estimator, source: Areas, regions: Regions, least: int) -> Fit:
    small = np.append(regions.totals.suppressed, False)[regions.number]
    steps = run_steps(estimator, _pooled(source, regions) if source.strata is None or small.any() else source)
    # Members without data of their own repeat their region's estimate too.
    hidden = steps.fit.areas["region"].isin(steps.fit.areas["region"][small]).to_numpy()
    areas = without_area_counts(blanked(steps.fit.areas, hidden))
    areas.loc[hidden, "note"] = str(hidden_note(least))
    tables = {name: blanked_table(table, (), least) for name, table in steps.fit.tables.items()}
    with collecting() as notes:
        if estimator.settings.predict_hidden and hidden.any():
            warn("not-predicted", f"{estimator.method.name} has no model to predict a hidden region with.")
    summary = steps.fit.summary | {"notes": [*steps.fit.summary["notes"], *notes]}
    fit = attrs.evolve(steps.fit, areas=areas, tables=tables, summary=summary)
    return for_publication(fit, steps.data_notes, hidden_note(least))


def _pooled(source: Areas, regions: Regions) -> Areas:
    """Each region's total, or its stand-in, in one of its areas, so that not even rounding tells of the split."""
    filled = StandIns.of(regions.totals).means
    inside = regions.number >= 0
    rows = np.flatnonzero(inside)
    first = rows[np.unique(regions.number[rows], return_index=True)[1]]
    # A count that is in no region enters nothing, and whether it is 0 must not show in a note.
    observed, population = np.where(np.isnan(source.observed), np.nan, 0), source.population
    observed[first] = filled.observed
    if source.case_control:
        population = np.where(inside, 0, source.exposure)
        population[first] = filled.exposure
    return attrs.evolve(source, observed=observed, population=population, strata=None)
