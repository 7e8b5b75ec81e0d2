"""The third step of a fit: call the method, and add what the common options ask for."""

from typing import Any

import attrs
import numpy as np

from mapcore._base.arrays import Array
from mapcore._base.messages import InputError, MethodError, counted
from mapcore._contracts.areas import Areas
from mapcore._contracts.method import Result
from mapcore._contracts.notes import Note, as_note, relay, warn
from mapcore._run.draws import with_diagnostics
from mapcore._run.estimator import Estimator, rescaled
from mapcore._run.prepare import Prepared
from mapcore.numerics import poisson_limits


def estimate(estimator: Estimator, prepared: Prepared, original: Areas) -> tuple[Prepared, Result]:
    """The result; and the areas again, since joint age effects change their expected counts."""
    result, effects = estimator(prepared.given)
    if effects is not None:
        prepared = attrs.evolve(
            prepared, areas=rescaled(prepared.areas, effects), given=rescaled(prepared.given, effects)
        )
        result = attrs.evolve(result, tables={**result.tables, "strata": _strata_table(prepared, original, effects)})
    for step in (_diagnosed, _bootstrapped, _with_chosen_estimate):
        result = step(estimator, prepared, result)
    settings = estimator.settings
    if result.posterior and result.full_posterior and settings.uncertainty == "full" and not settings.bootstrap:
        prepared = attrs.evolve(prepared, plug_in=result)
        result = _with_full_uncertainty(estimator, prepared.given, result)
    result = _ranked(estimator, prepared, result)
    for note in result.notes:
        relay(note)
    if not result.converged:
        warn("not-converged", f"{estimator.method.name} did not converge. Do not rely on these estimates.")
    return prepared, result


def _diagnosed(estimator: Estimator, prepared: Prepared, result: Result) -> Result:
    try:
        return with_diagnostics(result, prepared.estimable[prepared.passed]) if result.mcmc else result
    except ValueError as error:
        raise MethodError(f"{estimator.title} returned a faulty result: {error}") from error


def _bootstrapped(estimator: Estimator, prepared: Prepared, result: Result) -> Result:
    if not estimator.settings.bootstrap:
        return result
    from mapcore._run.bootstrap import bootstrap

    return bootstrap(estimator, prepared.given, result)


def _with_chosen_estimate(estimator: Estimator, prepared: Prepared, result: Result) -> Result:
    kind = estimator.settings.estimate
    if kind is None:
        return result
    ensembles = _ensembles(estimator, prepared, result, by_period=kind in ("constrained", "triple-goal"))
    return attrs.evolve(result, estimate=np.fmax.reduce([ensemble.estimate(kind) for ensemble in ensembles]))


def _with_full_uncertainty(estimator: Estimator, areas: Areas, result: Result) -> Result:
    assert result.posterior is not None and result.full_posterior is not None
    posterior, level = estimator.guarded(result.full_posterior), estimator.settings.level
    estimate = np.asarray(result.posterior.mean() if result.estimate is None else result.estimate, float)
    lower, upper = posterior.quantile((1 - level) / 2), posterior.quantile((1 + level) / 2)
    notes = [note for note in result.notes if as_note(note).code != "narrow-intervals"]
    outside, stretched = (estimate < lower) | (estimate > upper), (np.fmin(lower, estimate), np.fmax(upper, estimate))
    if outside.any() and _wider_than_exact(areas, *stretched, level):
        message = (
            f"The estimates of {counted(int(outside.sum()), 'area')} lie outside their intervals: their own counts "
            f"contradict what {estimator.method.name} fits. Rely on the intervals, or use bym2."
        )
        notes.append(Note(message, code="estimates-contradicted"))
    else:
        lower, upper = stretched
    return attrs.evolve(result, posterior=posterior, estimate=estimate, sd=None, lower=lower, upper=upper, notes=notes)


def _wider_than_exact(areas: Areas, lower: Array, upper: Array, level: float) -> bool:
    """At the median, than the exact interval of the raw ratio."""
    if not (known := areas.has_data & ~areas.suppressed).any():
        return False
    low, high = poisson_limits(areas.observed[known], level)
    widths, exact = (upper - lower)[known], (high - low) / areas.exposure[known]
    return bool(np.median(widths / exact) > 1 or np.median(widths) > np.median(exact))


def _ranked(estimator: Estimator, prepared: Prepared, result: Result) -> Result:
    if not estimator.settings.ranks:
        return result
    parts = [ensemble.ranks() for ensemble in _ensembles(estimator, prepared, result, by_period=True)]
    ranks = {name: np.fmax.reduce([part[name] for part in parts]) for name in parts[0]}
    return attrs.evolve(result, columns={**result.columns, **ranks})


def _ensembles(estimator: Estimator, prepared: Prepared, result: Result, by_period: bool) -> list[Any]:
    if result.posterior is None:
        raise InputError(f"{estimator.method.name} has no posterior, so --estimate and --ranks do not apply to it.")
    from mapcore._run.ensemble import Ensemble

    rows, time = prepared.estimable[prepared.passed], prepared.given.time
    whole = Ensemble(result.posterior, rows, prepared.given.ids, estimator.settings)
    return [whole.among(time.period == k) for k in np.unique(time.period[rows])] if time and by_period else [whole]


def _strata_table(prepared: Prepared, original: Areas, effects: Array) -> dict[str, Any]:
    """Each stratum's jointly estimated rate; or with expected counts, the factor that corrects them."""
    assert original.strata is not None and prepared.areas.strata is not None
    strata = prepared.areas.strata.take(prepared.used)
    table = {**strata.labels, "observed": np.sum(strata.observed, axis=0)}  # type: ignore[arg-type]
    if original.expected is not None:
        return table | {"effect": effects}
    people = original.strata.exposure[prepared.used].sum(axis=0)
    return table | {"population": people, "rate": strata.exposure.sum(axis=0) / np.where(people > 0, people, np.nan)}
