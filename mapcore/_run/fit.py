"""`mapcore.fit`: run any method by the same steps."""

import functools
from typing import Any

import attrs

from mapcore._contracts.areas import Areas
from mapcore._contracts.atlas import Atlas
from mapcore._contracts.method import Method, takes_time
from mapcore._contracts.notes import collecting
from mapcore._run.check import check
from mapcore._run.disclosure.bounded import fit_with_stand_ins, needs_stand_ins
from mapcore._run.estimator import Estimator
from mapcore._run.prepare import check_needs
from mapcore._run.provenance import option_files, recipe
from mapcore._run.results import Fit
from mapcore._run.steps import run_steps
from mapcore._run.time.labels import fit_by_area, with_time_column
from mapcore._run.time.together import ready, without_unknown_areas
from mapcore._run.verdicts import with_verdicts


def fit(method: str | Method, areas: Areas | Atlas, /, **options: Any) -> Fit:
    """Estimate the risk in each area.

    `method` is a name from `mapcore methods`, or a `Method` that need not be installed. `options` are the
    method's own and those of `Settings`: the command line's flags with underscores.
    With time, `areas` has a row for each area and period.
    An `Atlas` gives one long result, whose tables start with the columns of its groups.
    """
    estimator = check(method, areas, options)
    if isinstance(areas, Atlas):
        return _fit_groups(estimator, areas, options)
    areas = ready(estimator, areas)
    return fit_by_area(_with_verdicts(estimator, areas), areas)


def fit_cells(method: Method, areas: Areas, /, **options: Any) -> Fit:
    """The same for a command, to which a cell is an area like any other: it keeps its id, ID@PERIOD."""
    estimator = check(method, areas, options)
    return _with_verdicts(estimator, ready(estimator, areas))


def _with_verdicts(estimator: Estimator, areas: Areas) -> Fit:
    fitted = _fit_in_time(estimator, areas)
    if (share := estimator.settings.fdr) is None:
        return fitted

    def at_level(level: float) -> Fit:
        settings = attrs.evolve(estimator.settings, level=level)
        # The rule of NCHS judges 95% intervals, and withholds nothing.
        settings = attrs.evolve(settings, reliability=None) if settings.reliability == "nchs" else settings
        return _fit_in_time(attrs.evolve(estimator, settings=settings), areas)

    return with_verdicts(fitted, estimator.method, share, at_level)


def _fit_in_time(estimator: Estimator, areas: Areas) -> Fit:
    if areas.time is None:
        return _fit_areas(estimator, areas)
    if takes_time(estimator.method):
        return with_time_column(without_unknown_areas(_fit_areas(estimator, areas), areas), areas)
    from mapcore._run.time.apart import fit_apart

    return with_time_column(fit_apart(estimator, areas, _fit_areas), areas)


def _fit_areas(estimator: Estimator, areas: Areas) -> Fit:
    if "exact-counts" in estimator.method.takes:
        check_needs(estimator.method, areas)
    if (least := estimator.settings.suppress_below) is not None:
        from mapcore._run.disclosure.fit import fit_suppressing

        return fit_suppressing(estimator, areas, least)
    if needs_stand_ins(estimator.method, areas):
        return fit_with_stand_ins(estimator, areas)
    return run_steps(estimator, areas).fit


def _fit_groups(estimator: Estimator, atlas: Atlas, options: dict[str, Any]) -> Fit:
    from mapcore._run.grouped import for_each_group, stacked_fit

    method, settings = estimator.method, estimator.settings
    work = functools.partial(fit, method, **options | {"resume": None})
    with collecting() as notes:
        fits, errors = for_each_group(work, recipe(method, options, settings), atlas, settings)
    source = attrs.evolve(atlas.map, sources=(*atlas.map.sources, *option_files(options)))
    fitted = stacked_fit(attrs.evolve(atlas, map=source), fits, errors, settings)
    fitted.summary["notes"] = notes if settings.suppress_below else [*atlas.map.notes, *notes]
    return fitted
