"""Fit each period on its own, against a standard that all share so that a trend shows; and label cells by period."""

import functools

import attrs
import numpy as np
import pandas as pd

from mapcore._base.messages import InputError
from mapcore._contracts.areas import Areas
from mapcore._contracts.atlas import Atlas
from mapcore._contracts.cells import Cells, places_of
from mapcore._contracts.layout import TIME
from mapcore._contracts.method import takes_time
from mapcore._results.fit import Fit
from mapcore._results.tables import stacked
from mapcore._run.disclosure.bounds import at_means, concealed, strict_limit
from mapcore._run.estimator import Estimator
from mapcore._run.groups import for_each_group, stacked_fit
from mapcore._run.job import FitPart, Job
from mapcore._run.prepare import NO_DATA, check_needs, needs_expected_counts, warn_of_standardising
from mapcore._run.provenance import checksum, with_option_files
from mapcore._run.threshold import overall_rate


def add_time_column(job: Job) -> None:
    if (time := job.areas.time) is not None:
        table = job.fit.areas.drop(columns=TIME, errors="ignore")
        table.insert(1, TIME, np.array(time.labels, object)[time.period])
        job.fit = attrs.evolve(job.fit, areas=table, summary=job.fit.summary | {"periods": len(time.labels)})


def label_by_area(job: Job) -> None:
    if not job.estimator.keeps_cells:
        job.fit = by_area(job.fit, job.areas)


def by_area(fit: Fit, areas: Areas) -> Fit:
    """While it is worked on, a cell's id is ID@PERIOD. Results have the area's id and the column `time`."""
    if areas.time is None:
        return fit
    cells = Cells.of(areas)
    tables = {name: cells.labelled(table) for name, table in fit.tables.items()}
    source = fit._source and attrs.evolve(places_of(areas), sources=fit._source.sources, notes=())
    return attrs.evolve(fit, areas=cells.labelled(fit.areas), tables=tables, source=source)


def each_period(job: Job, fit_part: FitPart) -> Fit:
    """A method that takes time gets all periods at once."""
    estimator, method, settings, areas = job.estimator, job.method, job.settings, job.areas
    if areas.time is None or takes_time(method):
        return fit_part(estimator, areas)
    check_needs(method, areas)
    if settings.joint_age:
        raise InputError("--joint-age would give each period its own standard, and hide any trend. Leave it out.")
    if not areas.has_data.any():
        raise InputError("No area has data in any period. Check that the right columns are named.")
    # The standard must not rest on a hidden count.
    public = concealed(areas, least) if (least := strict_limit(settings)) else areas
    standard = at_means(public)
    if not (standard.least_counts > 0).any() and (least or areas.strata is not None):
        raise InputError(
            "No count is known to be above 0, so there is no standard for the periods. Use a longer --period, or "
            "larger areas."
        )
    if needs_expected_counts(method, areas):
        warn_of_standardising(areas)
        fit = _stacked(estimator, _with_expected(areas, standard), fit_part)
    elif areas.population is None or areas.case_control or method.measure != "risk":
        fit = _stacked(estimator, areas, fit_part)
    else:
        fit = _of_rates(estimator, areas, standard, fit_part)
    summary = fit.summary | {"notes": job.notes}
    if not settings.suppress_below:
        summary |= {"notes": [*areas.notes, *job.notes], "checksum": checksum(method, areas)}
    return attrs.evolve(fit, summary=summary, source=with_option_files(places_of(areas), estimator.options))


def _of_rates(estimator: Estimator, areas: Areas, standard: Areas, fit_part: FitPart) -> Fit:
    settings = estimator.settings
    if settings.threshold is None and areas.strata is None:
        settings = attrs.evolve(settings, threshold=overall_rate(standard, standard.has_data) * settings.per or None)
    fit = _stacked(attrs.evolve(estimator, settings=settings), areas, fit_part)
    # A method that makes its own expected counts would make them afresh for each period.
    return fit if fit.summary["measure"] == "rate" else _stacked(estimator, _with_expected(areas, standard), fit_part)


def _with_expected(areas: Areas, standard: Areas) -> Areas:
    strata = standard.strata
    return areas.standardized(standard.pooled_rate(standard.has_data) if strata is None else strata.pooled_rates())


def _stacked(estimator: Estimator, areas: Areas, fit_part: FitPart) -> Fit:
    time = areas.time
    assert time is not None
    settings, bare = estimator.settings, attrs.evolve(areas, notes=(), accounts=())
    live = np.unique(time.period[areas.has_data])
    atlas = Atlas(by=("time",), groups={(time.labels[k],): bare.in_period(k) for k in live}, map=places_of(areas))
    fits, errors = for_each_group(functools.partial(fit_part, estimator), None, atlas, settings, noun="period")
    fit = stacked_fit(atlas, fits, errors, settings, noun="period")

    rows = np.concatenate([np.flatnonzero(time.period == period) for period in live])
    gaps = np.setdiff1d(np.arange(len(areas)), rows)
    empty = pd.DataFrame({"id": areas.ids[gaps], "note": str(NO_DATA)})
    table = stacked({("known",): fit.areas.drop(columns="time"), ("gap",): empty}, ["time"]) if gaps.size else fit.areas
    table = table.iloc[np.argsort(np.append(rows, gaps))].reset_index(drop=True).assign(id=areas.ids)
    if failed := [time.labels.index(key[0]) for key in errors if not settings.suppress_below]:
        # The data of a period stay in the result, although its fit failed.
        own, exposure = np.isin(time.period, failed), "expected" if "expected" in table else "population"
        table.loc[own, "observed"] = areas.observed[own]
        if (exposure == "population") == (areas.expected is None):
            table.loc[own, exposure] = areas.exposure[own]
    if areas.names is not None:
        table["name"] = areas.names
    summary = {name: value for name, value in fit.summary.items() if name != "by"}
    if used := [one.summary["areas_used"] for one in fits.values() if "areas_used" in one.summary]:
        # A period whose counts are all hidden has neither.
        thresholds = {one.summary["options"].get("threshold") for one in fits.values()} - {None}
        summary["options"] = summary["options"] | ({"threshold": thresholds.pop()} if len(thresholds) == 1 else {})
        summary["areas_used"] = sum(used)
    return attrs.evolve(fit, areas=table, summary=summary, area_notes=(*fit._area_notes, NO_DATA))
