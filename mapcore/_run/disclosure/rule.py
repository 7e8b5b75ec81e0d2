"""Choose how a fit under --suppress-below is done."""

from mapcore._contracts.areas import Areas
from mapcore._contracts.notes import collecting
from mapcore._run.disclosure.blanking import dummy, hides_total, without_results
from mapcore._run.disclosure.conceal import concealed
from mapcore._run.disclosure.display import fit_for_display
from mapcore._run.disclosure.regions import Regions, fit_regions
from mapcore._run.disclosure.strict import fit_strictly
from mapcore._run.estimator import Estimator
from mapcore._run.results import Fit
from mapcore._run.steps import run_steps


def fit_suppressing(estimator: Estimator, areas: Areas, least: int) -> Fit:
    if estimator.settings.disclosure == "display":
        if not hides_total(areas, least):
            return fit_for_display(estimator, areas, least)
        return _nothing(estimator, areas, least, f"The total is below {least}, so no result is shown.")

    regions = None if hides_total(areas, least) else Regions.of(estimator, areas, least)
    public = concealed(areas, least) if regions is None else regions.totals
    if hides_total(public, least):
        advice = "Use larger regions" if "regions" in estimator.method.takes else "aggregate and quadrat pool areas"
        return _nothing(estimator, areas, least, f"Every count is hidden, so no result is shown. {advice}.")
    return fit_strictly(estimator, public, least) if regions is None else fit_regions(estimator, areas, regions, least)


def _nothing(estimator: Estimator, areas: Areas, least: int, reason: str) -> Fit:
    # A method's notes, or its failure, could tell a total of 0 from one of 1.
    with collecting(quiet=True):
        fit = run_steps(estimator, dummy(areas)).fit
    return without_results(fit, least, reason)
