"""Fit each period on its own, against a standard that all share, so that a trend shows."""

import functools
from collections.abc import Callable

import attrs
import numpy as np
import pandas as pd

from mapcore._base.messages import InputError
from mapcore._contracts.areas import Areas
from mapcore._contracts.atlas import Atlas
from mapcore._contracts.cells import places_of
from mapcore._contracts.notes import collecting
from mapcore._run.disclosure.conceal import concealed, strict_limit
from mapcore._run.estimator import Estimator
from mapcore._run.grouped import for_each_group, stacked_fit
from mapcore._run.overall import overall_rate
from mapcore._run.prepare import NO_DATA, check_needs, needs_expected_counts, warn_of_standardising
from mapcore._run.provenance import checksum, option_files
from mapcore._run.results import Fit
from mapcore._run.stand_ins import StandIns
from mapcore._run.tables import stacked


def fit_apart(estimator: Estimator, areas: Areas, fit_one: Callable[[Estimator, Areas], Fit]) -> Fit:
    method, settings = estimator.method, estimator.settings
    check_needs(method, areas)
    if settings.joint_age:
        raise InputError("--joint-age would give each period its own standard, and hide any trend. Leave it out.")
    if not areas.has_data.any():
        raise InputError("No area has data in any period. Check that the right columns are named.")
    # The standard must not rest on a hidden count.
    public = concealed(areas, least) if (least := strict_limit(settings)) else areas
    standard = StandIns.of(public).means
    if not (standard.least_counts > 0).any() and (least or areas.strata is not None):
        raise InputError(
            "No count is known to be above 0, so there is no standard for the periods. Use a longer --period, or "
            "larger areas."
        )
    with collecting() as notes:
        if needs_expected_counts(method, areas):
            warn_of_standardising(areas)
            fit = _stacked(estimator, _with_expected(areas, standard), fit_one)
        elif areas.population is None or areas.case_control or method.measure != "risk":
            fit = _stacked(estimator, areas, fit_one)
        else:
            fit = _of_rates(estimator, areas, standard, fit_one)
    summary = fit.summary | {"notes": notes}
    if not settings.suppress_below:
        summary |= {"notes": [*areas.notes, *notes], "checksum": checksum(method, areas)}
    source = attrs.evolve(places_of(areas), sources=(*areas.sources, *option_files(estimator.options)))
    return attrs.evolve(fit, summary=summary, source=source)


def _of_rates(estimator: Estimator, areas: Areas, standard: Areas, fit_one: Callable[[Estimator, Areas], Fit]) -> Fit:
    settings = estimator.settings
    if settings.threshold is None and areas.strata is None:
        settings = attrs.evolve(settings, threshold=overall_rate(standard, standard.has_data) * settings.per or None)
    fit = _stacked(attrs.evolve(estimator, settings=settings), areas, fit_one)
    # A method that makes its own expected counts would make them afresh for each period.
    return fit if fit.summary["measure"] == "rate" else _stacked(estimator, _with_expected(areas, standard), fit_one)


def _with_expected(areas: Areas, standard: Areas) -> Areas:
    if areas.strata is None or standard.strata is None:
        return attrs.evolve(areas, population=None, expected=areas.exposure * standard.pooled_rate(standard.has_data))
    strata = attrs.evolve(areas.strata, exposure=areas.strata.exposure * standard.strata.pooled_rates())
    return attrs.evolve(areas, population=None, expected=strata.exposure.sum(axis=1), strata=strata)


def _stacked(estimator: Estimator, areas: Areas, fit_one: Callable[[Estimator, Areas], Fit]) -> Fit:
    time = areas.time
    assert time is not None
    settings, bare = estimator.settings, attrs.evolve(areas, notes=(), accounts=())
    live = np.unique(time.period[areas.has_data])
    atlas = Atlas(by=("time",), groups={(time.labels[k],): bare.in_period(k) for k in live}, map=places_of(areas))
    fits, errors = for_each_group(functools.partial(fit_one, estimator), None, atlas, settings, noun="period")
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
