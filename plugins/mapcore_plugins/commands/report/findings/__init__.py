"""The findings, in sentences for a reader who is no statistician. None may claim more than its numbers show."""

from ..view import View
from . import areas, checks, clusters, covariates, curves, over_time, regions
from .finding import Finding


def findings(view: View) -> list[Finding]:
    topics = (
        areas.standing_out,
        areas.variation,
        over_time.change,
        clusters.found,
        covariates.links,
        curves.curves,
        regions.differing,
        checks.overall,
    )
    return [finding for topic in topics if (finding := topic(view)) is not None]
