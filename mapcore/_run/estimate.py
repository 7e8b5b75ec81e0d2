"""Call the method, and add what the common options ask for."""

from typing import Any

import attrs
import numpy as np

from mapcore._base.arrays import Array
from mapcore._base.messages import InputError, MethodError, counted
from mapcore._contracts.areas import Areas
from mapcore._contracts.notes import Note, as_note, relay, warn
from mapcore._registry import advice, service
from mapcore._run.chains import with_diagnostics
from mapcore._run.estimator import Estimator
from mapcore._run.job import Job, Prepared
from mapcore.numerics import poisson_limits


def call_method(job: Job) -> None:
    prepared = job.prepared
    job.result, effects = _estimator(job)(prepared.given)
    if effects is not None:
        # Joint age effects change the expected counts.
        areas, given = prepared.areas.standardized(effects), prepared.given.standardized(effects)
        job.prepared = attrs.evolve(prepared, areas=areas, given=given)
        tables = {**job.result.tables, "strata": _strata_table(job.prepared, job.areas, effects)}
        job.result = attrs.evolve(job.result, tables=tables)


def _estimator(job: Job) -> Estimator:
    return job.estimator.with_settings(threshold=job.threshold)


def _strata_table(prepared: Prepared, original: Areas, effects: Array) -> dict[str, Any]:
    """Each stratum's jointly estimated rate; or with expected counts, the factor that corrects them."""
    assert original.strata is not None and prepared.areas.strata is not None
    strata = prepared.areas.strata.take(prepared.used)
    table = {**strata.labels, "observed": np.sum(strata.observed, axis=0)}  # type: ignore[arg-type]
    if original.expected is not None:
        return table | {"effect": effects}
    people = original.strata.exposure[prepared.used].sum(axis=0)
    return table | {"population": people, "rate": strata.exposure.sum(axis=0) / np.where(people > 0, people, np.nan)}


def diagnose_chains(job: Job) -> None:
    if not job.result.mcmc:
        return
    try:
        job.result = with_diagnostics(job.result, job.prepared.estimable[job.prepared.passed])
    except ValueError as error:
        raise MethodError(f"{job.estimator.title} returned a faulty result: {error}") from error


def bootstrap(job: Job) -> None:
    if not job.settings.bootstrap:
        return
    if job.result.prior is None or job.result.posterior is None:
        raise MethodError(f"{job.estimator.title} takes --bootstrap, so it must return a posterior and its prior.")
    job.result = service("bootstrap")(_estimator(job), job.prepared.given, job.result, job.settings)


def choose_estimate(job: Job) -> None:
    if kind := job.settings.estimate:
        ensembles = _ensembles(job, by_period=kind in ("constrained", "triple-goal"))
        job.result = attrs.evolve(job.result, estimate=np.fmax.reduce([part.estimate(kind) for part in ensembles]))


def allow_for_prior(job: Job) -> None:
    """--uncertainty full: the intervals allow for the error of a fitted prior, and the estimates stay."""
    result, settings = job.result, job.settings
    if not (result.posterior and result.full_posterior) or settings.uncertainty != "full" or settings.bootstrap:
        return
    posterior, level = job.estimator.guarded(result.full_posterior), settings.level
    estimate = np.asarray(result.posterior.mean() if result.estimate is None else result.estimate, float)
    lower, upper = posterior.quantile((1 - level) / 2), posterior.quantile((1 + level) / 2)
    notes = [note for note in result.notes if as_note(note).code != "narrow-intervals"]
    outside, stretched = (estimate < lower) | (estimate > upper), (np.fmin(lower, estimate), np.fmax(upper, estimate))
    if outside.any() and _wider_than_exact(job.prepared.given, *stretched, level):
        message = (
            f"The estimates of {counted(int(outside.sum()), 'area')} lie outside their intervals: their own counts "
            f"contradict what {job.method.name} fits. Rely on the intervals."
        )
        notes.append(Note(message + advice("contradicted", "Or use {}."), code="estimates-contradicted"))
    else:
        lower, upper = stretched
    job.plug_in = result
    job.result = attrs.evolve(
        result, posterior=posterior, estimate=estimate, sd=None, lower=lower, upper=upper, notes=notes
    )


def _wider_than_exact(areas: Areas, lower: Array, upper: Array, level: float) -> bool:
    """At the median, than the exact interval of the raw ratio."""
    if not (known := areas.has_data & ~areas.suppressed).any():
        return False
    low, high = poisson_limits(areas.observed[known], level)
    widths, exact = (upper - lower)[known], (high - low) / areas.exposure[known]
    return bool(np.median(widths / exact) > 1 or np.median(widths) > np.median(exact))


def rank(job: Job) -> None:
    if job.settings.ranks:
        parts = [ensemble.ranks() for ensemble in _ensembles(job, by_period=True)]
        ranks = {name: np.fmax.reduce([part[name] for part in parts]) for name in parts[0]}
        job.result = attrs.evolve(job.result, columns={**job.result.columns, **ranks})


def _ensembles(job: Job, by_period: bool) -> list[Any]:
    if job.result.posterior is None:
        raise InputError(f"{job.method.name} has no posterior, so --estimate and --ranks do not apply to it.")
    rows, given = job.prepared.estimable[job.prepared.passed], job.prepared.given
    whole, time = service("ensemble")(job.result.posterior, rows, given.ids, job.settings), given.time
    return [whole.among(time.period == k) for k in np.unique(time.period[rows])] if time and by_period else [whole]


def relay_notes(job: Job) -> None:
    for note in job.result.notes:
        relay(note)
    if not job.result.converged:
        warn("not-converged", f"{job.method.name} did not converge. Do not rely on these estimates.")
