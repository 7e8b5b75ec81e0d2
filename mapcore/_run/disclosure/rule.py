"""--suppress-below, before the fit: what the method may see, and whether there is anything to show at all."""

import attrs
import numpy as np

from mapcore._contracts.areas import Areas
from mapcore._contracts.notes import warn
from mapcore._registry import advice
from mapcore._results.fit import without_posterior
from mapcore._results.tables import SAFE_COLUMNS, blanked
from mapcore._run.disclosure.blanking import for_publication, hidden_note
from mapcore._run.disclosure.bounds import concealed
from mapcore._run.disclosure.regions import pooled, regions_as_unit
from mapcore._run.job import Job


def conceal_small_counts(job: Job) -> None:
    areas, least = job.areas, job.settings.suppress_below
    if least is None or job.is_trial:
        return
    if job.settings.disclosure == "display":
        if _hides_total(areas, least):
            _show_nothing(job, least, f"The total is below {least}, so no result is shown.")
        return
    job.regions = None if _hides_total(areas, least) else regions_as_unit(job, least)
    public = concealed(areas, least) if job.regions is None else job.regions[1]
    if _hides_total(public, least):
        remedy = " Use larger regions." if "regions" in job.method.takes else advice("regions", "Pool areas with {}.")
        _show_nothing(job, least, f"Every count is hidden, so no result is shown.{remedy}")
    else:
        job.areas = job.known = public if job.regions is None else pooled(areas, *job.regions)


def _hides_total(areas: Areas, least: int) -> bool:
    return bool(np.nansum(areas.least_counts) < least)


def _show_nothing(job: Job, least: int, reason: str) -> None:
    # On the real counts, a method's notes, or its failure, could tell a total of 0 from one of 1.
    fit = job.trial(_dummy(job.areas))
    warn("total-hidden", reason)
    options = {name: value for name, value in fit.summary["options"].items() if name != "threshold"}
    summary = {name: fit.summary[name] for name in ("method", "measure", "converged", "versions")}
    labels = [name for name in (*SAFE_COLUMNS, "note") if name not in ("expected", "region")]
    areas = blanked(fit.areas, np.ones(len(fit.areas), bool), keep=labels)
    areas["note"] = areas["note"].mask(fit.areas["observed"].notna(), str(hidden_note(least)))
    job.fit = attrs.evolve(
        for_publication(without_posterior(fit), hidden_note(least)),
        areas=areas,
        parameters=fit.parameters.iloc[:0],
        summary=summary | {"converged": True, "options": options, "notes": job.notes},
        tables={},
        draws={},
    )
    job.is_finished = True


def _dummy(areas: Areas) -> Areas:
    """One case wherever there are data. A fit to it gives the tables their shape, and tells nothing."""
    known = ~np.isnan(areas.least_counts)
    strata = areas.strata
    if strata is not None and strata.observed is not None:
        size = strata.exposure.shape[1]
        cells = np.where(known[:, None], np.eye(size)[np.nan_to_num(strata.exposure).argmax(axis=1)], np.nan)
        strata = attrs.evolve(strata, observed=cells, bounds=None)
    population = np.where(known, 2, np.nan) if areas.case_control else areas.population
    return attrs.evolve(areas, observed=np.where(known, 1, np.nan), population=population, bounds=None, strata=strata)
