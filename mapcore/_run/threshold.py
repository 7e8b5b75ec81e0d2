"""The whole map's rate, which is the default threshold."""

import math

import numpy as np

from mapcore._base.arrays import Array
from mapcore._contracts.areas import Areas
from mapcore._contracts.method import takes_time
from mapcore._run.disclosure.bounds import at_means
from mapcore._run.job import Job


def set_threshold(job: Job) -> None:
    """A method over time has exceedance in its own tables too, and could not find the same overall rate from bounds."""
    areas, settings = job.prepared.areas, job.settings
    job.threshold = settings.threshold
    if takes_time(job.method) and settings.threshold is None and areas.expected is None:
        job.threshold = overall_rate(areas, job.prepared.used) * settings.per


def overall_rate(areas: Areas, rows: Array) -> float:
    """Of the areas of a mask. A total that the file states settles what its suppressed counts leave open."""
    for account in areas.accounts:
        if "cases_stated" in account and math.isclose(account["people_used"], areas.exposure[rows].sum()):
            return float(account["cases_stated"] / account["people_used"])
    # One risk for all would put the suppressed counts too close to the others.
    can_be_fitted = np.nansum(areas.observed[rows]) > 0
    return (at_means(areas) if can_be_fitted else areas).pooled_rate(rows)
