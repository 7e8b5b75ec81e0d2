"""After the fit: take out of every table what is hidden, and what only stands in for a count."""

import attrs
import numpy as np
import pandas as pd

from mapcore._base.arrays import Array
from mapcore._base.messages import counted
from mapcore._contracts.areas import Areas
from mapcore._contracts.cells import Cells, Rows
from mapcore._contracts.layout import Layout
from mapcore._contracts.notes import BOUNDED, HIDDEN, Note, warn
from mapcore._registry import advice
from mapcore._results.fit import Fit
from mapcore._results.tables import SAFE_COLUMNS, blanked
from mapcore._run.area_table import join_notes
from mapcore._run.disclosure.blanking import (
    blanked_table,
    cases,
    for_publication,
    hidden_note,
    without_counts,
    without_sums,
)
from mapcore._run.disclosure.bounds import strict_limit
from mapcore._run.disclosure.display import withheld_for_display
from mapcore._run.disclosure.impute import predicts
from mapcore._run.disclosure.regions import withheld_by_region, without_area_counts
from mapcore._run.job import Imputed, Job

_BOUNDED = Note("count suppressed", code=BOUNDED)
_TOO_FEW = Note("suppressed: too few of its cases are known", code=HIDDEN)
_PREDICTED = Note("predicted without its count", code="predicted")


def withhold(job: Job) -> None:
    least = job.settings.suppress_below
    if job.is_trial:
        return
    if least is not None and job.regions is not None:
        job.fit = withheld_by_region(job, *job.regions, least)
    elif (strict := strict_limit(job.settings)) and job.imputed is not None:
        job.fit = _withheld_by_area(job, job.imputed, strict)
    else:
        job.fit = _without_partial_sums(job) if job.imputed is None else _without_stand_ins(job, job.imputed)
        if least is not None:
            job.fit = withheld_for_display(job, least)


def _unknown_sums(job: Job, name: str, rows: Rows, whole_is_known: bool) -> Array:
    """Which rows of a table have counts that may hold a bounded one.

    A declared key is believed. The columns of a plain table only hint at one, so its counts must bear that out.
    With `whole_is_known`, a whole count in a plain table shows that no stand-in is in it.
    """
    fit, known = job.fit, job.known
    table, layout, bounded = fit.tables[name], fit.layout(name), known.suppressed
    unknown = rows.resting_on(bounded)
    if not bounded.any() or not cases(layout):
        return unknown
    counts = table[cases(layout)].to_numpy(float, na_value=np.nan)
    is_whole = (np.nan_to_num(counts) % 1 == 0).all(axis=1)
    if name in fit._layouts:
        if whole_is_known and "region" in layout.key and "region" in fit.areas:
            unknown &= table["region"].isin(fit.areas["region"][bounded]).to_numpy()
        return unknown | (~is_whole & ~(np.nan_to_num(known.observed) % 1).any())
    sums, are_divided = rows.totals(np.nan_to_num(known.observed)), rows.are_repeated | ~rows.are_placed
    is_borne_out = np.isclose(counts[:, 0], sums) | (are_divided & is_whole & (counts[:, 0] <= sums))
    if whole_is_known:
        return (unknown & ~(are_divided & is_whole)) | ~(is_borne_out | is_whole)
    return unknown | ~is_borne_out


def _without_partial_sums(job: Job) -> Fit:
    """A method that takes bounds does not know the count of a row that holds one, whatever it wrote there."""
    fit = job.fit
    if not job.known.suppressed.any():
        return fit
    cells, tables = Cells.of(job.known), {}
    for name, table in fit.tables.items():
        rows = cells.rows_of(table, fit.layout(name).key)
        tables[name] = without_sums(table, fit.layout(name), _unknown_sums(job, name, rows, whole_is_known=True))
    return attrs.evolve(fit, tables=tables)


def _without_stand_ins(job: Job, imputed: Imputed) -> Fit:
    """Where the source suppressed the counts."""
    fit, bounded, cells = job.fit, job.known.suppressed, Cells.of(job.known)
    # The interval of a window or a region rests on more than the stand-in.
    keeps_interval = predicts(job) and not imputed.uses_spread

    def shown(table: pd.DataFrame, layout: Layout, rows: Array) -> pd.DataFrame:
        return table if keeps_interval else _only_labels(table, layout, rows, and_estimate=predicts(job))

    tables = {}
    for name, table in fit.tables.items():
        layout = fit.layout(name)
        rows = cells.rows_of(table, layout.key)
        is_bounded = rows.are_cells & rows.resting_on(bounded)
        table = without_sums(table, layout, _unknown_sums(job, name, rows, whole_is_known=not imputed.uses_spread))
        tables[name] = shown(without_counts(table, layout, is_bounded), layout, is_bounded)
    areas = shown(without_counts(fit.areas, fit.layout(), bounded), fit.layout(), bounded)
    areas["note"] = join_notes({_BOUNDED: bounded}, areas["note"])
    _warn_of_stand_ins(job.method.name, job.known, imputed.means, "--cell")
    assert fit._source is not None
    source = attrs.evolve(job.known, sources=fit._source.sources)
    return attrs.evolve(fit, areas=areas, tables=tables, source=source, area_notes=(*fit._area_notes, _BOUNDED))


def _withheld_by_area(job: Job, imputed: Imputed, least: int) -> Fit:
    """--disclosure strict, with areas as the unit: the fit has seen only the bounds of a small count."""
    fit, public, uses_bounds = job.fit, job.known, imputed.uses_bounds
    bounded, cells = public.suppressed, Cells.of(public)
    hidden = bounded & (public.least_counts < least)
    # A method with a likelihood gives what it would for a count that the source suppressed.
    shown = bounded & (predicts(job) | (uses_bounds & ~hidden))
    blank = bounded & ~shown
    if "regions" in job.method.takes:
        blank = job.cases < least
        shown = bounded & ~blank

    def predicted(table: pd.DataFrame, layout: Layout, rows: Array) -> pd.DataFrame:
        return table if uses_bounds else _only_labels(table, layout, rows, and_estimate=True)

    tables = {}
    for name, table in fit.tables.items():
        layout = fit.layout(name)
        rows = cells.rows_of(table, layout.key)
        holds_one, are_sums = rows.resting_on(bounded), bounded.any() and layout.counts and not rows.are_cells.any()
        table = predicted(table, layout, rows.are_cells & rows.resting_on(shown))
        table = without_counts(table, layout, rows.are_cells & holds_one)
        table = blanked_table(
            table, layout, rows.are_cells & rows.resting_on(blank), least, _TOO_FEW if are_sums else ""
        )
        unknown = _unknown_sums(job, name, rows, whole_is_known=False)
        # Beside its region's total, an area's count would give those of the others away.
        tables[name] = without_sums(table, layout, unknown | (rows.are_cells & ("regions" in job.method.takes)))
    areas = blanked(predicted(without_counts(fit.areas, fit.layout(), shown), fit.layout(), shown), blank)
    if "regions" in job.method.takes:
        areas = without_area_counts(areas, fit)
    areas["note"] = _notes(areas, public, least, shown & (hidden | (not uses_bounds)), job.prepared.used | ~shown)
    areas.loc[blank & ~bounded, "note"] = str(_TOO_FEW)
    _explain(job, imputed)
    draws = fit.draws if uses_bounds and (shown == bounded).all() else {}
    fit = attrs.evolve(fit, areas=areas, tables=tables, draws=draws)
    return for_publication(fit, _BOUNDED, _PREDICTED, _TOO_FEW, hidden_note(least))


def _only_labels(table: pd.DataFrame, layout: Layout, rows: Array, and_estimate: bool) -> pd.DataFrame:
    kept = [*SAFE_COLUMNS, *layout.key, "reliability", "note", "geometry"]
    return blanked(table, rows, [*kept, "estimate"] if and_estimate else kept)


def _notes(areas: pd.DataFrame, public: Areas, least: int, predicted: Array, plain: Array) -> pd.Series:
    """`plain` marks the areas whose note need not say why they have no estimate."""
    bounded = public.suppressed
    small = bounded if public.bounds is None else public.bounds[:, 1] < least
    notes = pd.Series(np.where(small, str(hidden_note(least)), str(_BOUNDED)), areas.index, areas["note"].dtype)
    notes = notes.mask(predicted & areas["estimate"].notna(), notes + f"; {_PREDICTED}")
    has_reason = ~plain | (areas.get("reliability") == "withheld")
    return notes.mask(has_reason & (areas["note"] != ""), notes + "; " + areas["note"]).where(bounded, areas["note"])


def _explain(job: Job, imputed: Imputed) -> None:
    if not (job.known.suppressed & job.known.has_data).any():
        return
    if not imputed.uses_bounds:
        name = "--joint-age" if job.settings.joint_age else job.method.name
        _warn_of_stand_ins(name, job.known, imputed.means, "--suppress-below")
    if job.settings.predict_hidden and not predicts(job):
        warn("not-predicted", f"{job.method.name} has no model to predict a hidden area with.", "--predict-hidden")


def _warn_of_stand_ins(name: str, known: Areas, means: Areas, flag: str) -> None:
    rows = known.suppressed & known.has_data
    share = means.observed[rows].sum() / means.observed[means.has_data].sum()
    warn(
        "stand-ins",
        f"{name} cannot use bounds, so {counted(int(rows.sum()), 'suppressed count')} got stand-ins, which make up "
        f"{share:.0%} of the cases. Figures that pool areas rest on them in part."
        + advice("suppressed", "To use the bounds themselves, fit {}."),
        flag,
    )
