"""Refit with each prior option varied, as Liu (2002, section 3.2.4) does with her inflation factor."""

import functools
import typing
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from mapcore import Fit, InputError, run_tasks
from mapcore.numerics import Array

from .finding import OK, WARNING, Finding, not_checked
from .subject import Subject

FACTOR = 3
# As a share of the interval's width.
LARGEST_HARMLESS_SHIFT = 0.2


def sensitivity(subject: Subject) -> Finding:
    changes = list(variations(subject))
    if not changes:
        return not_checked(f"{subject.name} has no prior to set. To see what its form does, run mapcore compare.")
    if not subject.fit.summary["converged"]:
        return not_checked(f"{subject.name} did not converge, so a move in its results need not come from the priors.")
    shifts = np.array(run_tasks(functools.partial(_shift, subject), changes, subject.settings, "Priors"))
    if np.isnan(shifts).all():
        return not_checked(f"{subject.name} gave no intervals under other priors.")
    worst = int(np.nanargmax(shifts))
    shift, change = shifts[worst], _as_flag(*changes[worst])
    if shift > LARGEST_HARMLESS_SHIFT:
        advice = (
            f"The priors matter: {change} moves a result by {shift:.0%} of its interval's width. "
            f"Fit {subject.name} {change} too, and report both."
        )
        return Finding(shift, WARNING, advice)
    if failed := [_as_flag(*changes[position]) for position in np.flatnonzero(np.isnan(shifts))]:
        return not_checked(f"{subject.name} could not be fitted with {failed[0]}.")
    return Finding(shift, OK)


def variations(subject: Subject) -> Iterator[tuple[str, Any]]:
    """Other values of each real number or choice that sets a prior."""
    method = subject.candidate.method
    fields, hints = attrs.fields_dict(method.options), typing.get_type_hints(method.options)
    options = method.options(**{name: value for name, value in subject.candidate.options.items() if name in fields})
    idle = method.idle_options(subject.fit, subject.areas)
    for name in (name for name in method.priors if name not in idle):
        value = getattr(options, name)
        others: list[Any] = []
        if typing.get_origin(hints[name]) is typing.Literal:
            others = [choice for choice in typing.get_args(hints[name]) if choice != value]
        elif value and float in (hints[name], *typing.get_args(hints[name])):
            # A number that cannot reach 1 is a probability, so its odds are scaled.
            is_chance = 0 < value < 1 and not _allows(options, name, 1.0)
            others = [value * by / (1 + value * (by - 1) * is_chance) for by in (1 / FACTOR, FACTOR)]
        yield from ((name, other) for other in others if _allows(options, name, other))


def _allows(options: Any, name: str, value: Any) -> bool:
    try:
        attrs.evolve(options, **{name: value})
    except (InputError, ValueError):
        return False
    return True


def _as_flag(name: str, value: Any) -> str:
    return f"--{name.replace('_', '-')} {f'{value:.3g}' if isinstance(value, float) else value}"


def _shift(subject: Subject, change: tuple[str, Any]) -> float:
    """The largest move of an estimate or of an end of its interval, over that interval's width."""
    candidate = attrs.evolve(subject.candidate, options={**subject.candidate.options, change[0]: change[1]})
    fit = candidate.try_fit(subject.areas, subject.settings)
    if not isinstance(fit, Fit):
        return np.nan
    with np.errstate(all="ignore"):
        before, after = _results(subject.fit), _results(fit)
        shifts = np.abs(after - before).max(axis=1) / (before[:, 2] - before[:, 1])
    return shifts[np.isfinite(shifts)].max() if np.isfinite(shifts).any() else np.nan


def _results(fit: Fit) -> Array:
    """Each risk and each covariate's log effect, with its interval."""
    risks = fit.areas.reindex(columns=["estimate", "lower", "upper"]).to_numpy(float)
    if (effects := fit.tables.get("effects")) is None:
        return risks
    ratios = effects.filter(regex="^(relative_risk|odds_ratio)").to_numpy(float)
    return np.vstack([risks, np.log(ratios)])
