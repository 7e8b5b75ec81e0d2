"""The steps of one fit, in order: prepare, estimate, tabulate, and judge reliability."""

from collections.abc import Callable

import attrs

from mapcore._base.arrays import Array
from mapcore._contracts.areas import Areas
from mapcore._contracts.method import Result, takes_time
from mapcore._contracts.notes import collecting
from mapcore._run.estimate import estimate
from mapcore._run.estimator import Estimator
from mapcore._run.overall import overall_rate
from mapcore._run.prepare import Prepared, prepare
from mapcore._run.reliability import with_reliability
from mapcore._run.results import Fit
from mapcore._run.tabulate import tabulate


@attrs.frozen(kw_only=True, eq=False)
class Steps:
    """`cases` are the counts that the estimates rest on. `data_notes` may name areas and counts."""

    prepared: Prepared
    result: Result
    fit: Fit
    cases: Array
    data_notes: tuple[str, ...]


def run_steps(
    estimator: Estimator,
    areas: Areas,
    adjust: Callable[[Prepared], Prepared] | None = None,
    counts: Array | None = None,
) -> Steps:
    """`adjust` changes what the method is given. `counts` are judged for reliability, in place of the areas' own."""
    with collecting() as notes:
        prepared = prepare(estimator.method, areas, binomial=estimator.is_binomial)
        prepared, result = estimate(
            _with_threshold(estimator, prepared), adjust(prepared) if adjust else prepared, areas
        )
        fit = tabulate(estimator, prepared, result, areas, notes)
    cases = (areas.least_counts if counts is None else counts).copy()
    if result.cases is not None:
        cases[prepared.passed] = result.cases
    if estimator.settings.reliability is not None:
        fit = with_reliability(fit, estimator.settings.reliability, cases)
    return Steps(prepared=prepared, result=result, fit=fit, cases=cases, data_notes=(*areas.notes, *prepared.notes))


def _with_threshold(estimator: Estimator, prepared: Prepared) -> Estimator:
    """A method over time has exceedance in its own tables too, and could not find the same overall rate from bounds."""
    areas, settings = prepared.areas, estimator.settings
    if not takes_time(estimator.method) or settings.threshold is not None or areas.expected is not None:
        return estimator
    return attrs.evolve(
        estimator, settings=attrs.evolve(settings, threshold=overall_rate(areas, prepared.used) * settings.per)
    )
