"""`mapcore.fit`, and the steps that every fit takes."""

import os
from collections.abc import Mapping
from typing import Any, Literal, overload

from mapcore._contracts.areas import Areas
from mapcore._contracts.atlas import Atlas
from mapcore._contracts.method import Method
from mapcore._results.fit import Fit
from mapcore._run import estimate, forecast, groups, periods, prepare, request, tabulate
from mapcore._run.disclosure import impute, rule, withhold
from mapcore._run.job import ForEach, run_steps
from mapcore._run.reliability import judge_reliability
from mapcore._run.threshold import set_threshold
from mapcore._run.verdicts import give_verdicts

STEPS = (
    ForEach(
        groups.each_group,
        request.check_data,
        forecast.add_later_periods,
        forecast.fill_covariates,
        ForEach(
            periods.each_period,
            prepare.require_needs,
            rule.conceal_small_counts,
            impute.impute_bounded_counts,
            prepare.prepare,
            impute.restore_bounds,
            set_threshold,
            estimate.call_method,
            estimate.diagnose_chains,
            estimate.bootstrap,
            estimate.choose_estimate,
            estimate.allow_for_prior,
            estimate.rank,
            estimate.relay_notes,
            tabulate.tabulate,
            judge_reliability,
            impute.widen_over_bounds,
            impute.predict_at_means,
            withhold.withhold,
            tabulate.attach_notes,
        ),
        forecast.blank_unknown_areas,
        periods.add_time_column,
        give_verdicts,
        periods.label_by_area,
    ),
)


def run_fit(method: str | Method, areas: Areas | Atlas, options: Mapping[str, Any], keeps_cells: bool = False) -> Fit:
    """The one way in. To a command, a cell is an area like any other: it `keeps_cells` under their ids, ID@PERIOD."""
    return run_steps(STEPS, request.parse_request(method, areas, options, keeps_cells), areas)


@overload
def fit(
    method: str | Method,
    areas: Areas,
    /,
    *,
    per: float = ...,
    level: float = ...,
    threshold: float | None = ...,
    seed: int = ...,
    jobs: int = ...,
    scheduler: str | None = ...,
    estimate: Literal["mean", "median", "mode", "constrained", "triple-goal"] | None = ...,
    ranks: bool = ...,
    fdr: float | None = ...,
    uncertainty: Literal["full", "plug-in"] = ...,
    bootstrap: int = ...,
    joint_age: bool = ...,
    forecast: int = ...,
    suppress_below: int | None = ...,
    disclosure: Literal["strict", "display"] = ...,
    predict_hidden: bool = ...,
    reliability: Literal["wonder", "nchs", "ons"] | None = ...,
    **options: object,
) -> Fit: ...
@overload
def fit(
    method: str | Method,
    areas: Atlas,
    /,
    *,
    per: float = ...,
    level: float = ...,
    threshold: float | None = ...,
    seed: int = ...,
    jobs: int = ...,
    scheduler: str | None = ...,
    resume: str | os.PathLike[str] | None = ...,
    estimate: Literal["mean", "median", "mode", "constrained", "triple-goal"] | None = ...,
    ranks: bool = ...,
    fdr: float | None = ...,
    uncertainty: Literal["full", "plug-in"] = ...,
    bootstrap: int = ...,
    joint_age: bool = ...,
    forecast: int = ...,
    suppress_below: int | None = ...,
    disclosure: Literal["strict", "display"] = ...,
    predict_hidden: bool = ...,
    reliability: Literal["wonder", "nchs", "ons"] | None = ...,
    **options: object,
) -> Fit: ...
def fit(method: str | Method, areas: Areas | Atlas, /, **options: object) -> Fit:
    """Estimate the risk in each area.

    `method` is a name from `mapcore methods`, or a `Method` that need not be installed. `options` are the
    method's own and those of `Settings`: the command line's flags with underscores.
    With time, `areas` has a row for each area and period.
    An `Atlas` gives one long result, whose tables start with the columns of its groups.
    """
    return run_fit(method, areas, options)
