"""Methods with their options, as a command sets them side by side."""

import math
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import click

from mapcore._base.messages import InputError, MethodError, flag, listing
from mapcore._contracts.areas import Areas
from mapcore._contracts.flags import FlagCommand, beside, option_flags, typed_values
from mapcore._contracts.method import Method
from mapcore._contracts.notes import collecting
from mapcore._contracts.options import Settings, without_own
from mapcore._registry import registry
from mapcore._results.fit import Fit, rescaled, without_posterior
from mapcore._run.fit import run_fit
from mapcore._run.prepare import check_needs
from mapcore._run.request import parse_options

# These change what a method estimates. The other common options must be the same for all candidates.
OWN_SETTINGS = ("estimate", "bootstrap", "joint_age")


@attrs.frozen(kw_only=True)
class Candidate:
    """`label` is what the user typed, such as "METHOD --flag 20". `named` is false for a command's default."""

    label: str
    method: Method
    options: Mapping[str, Any] = attrs.field(factory=dict)
    named: bool = True

    def try_fit(self, areas: Areas, settings: Settings) -> Fit | InputError | MethodError:
        """The fit or the error, so that one method cannot stop the others. Its notes are only in its summary.

        Where the other methods give rates, a ratio becomes a rate too.
        """
        shared = {
            n: value for n, value in attrs.asdict(settings).items() if n not in (*OWN_SETTINGS, "resume", "forecast")
        }
        shared["predict_hidden"] &= settings.suppress_below is not None
        options = {**without_own(self.method.options, shared), **self.options}
        try:
            with collecting(quiet=True):
                fitted = run_fit(self.method, areas, options, keeps_cells=True)
        except (InputError, MethodError) as error:
            return error
        gives_rates = areas.expected is None and areas.strata is None
        return _as_rates(fitted, areas, settings) if gives_rates and "expected" in fitted.areas else fitted


def _as_rates(fitted: Fit, areas: Areas, settings: Settings) -> Fit:
    overall = (fitted.areas["expected"] / areas.exposure).dropna().median() * settings.per
    fitted = without_posterior(rescaled(fitted, overall))
    table = fitted.areas.assign(expected=areas.exposure).rename(columns={"expected": "population"})
    if settings.threshold is not None:
        table = table.drop(columns="exceedance", errors="ignore")
    units = {"per": settings.per}
    # Where the total is hidden, so is the overall rate.
    if not math.isnan(overall):
        units["threshold"] = overall if settings.threshold is None else settings.threshold
    summary = fitted.summary | {"measure": "rate", "options": fitted.summary["options"] | units}
    summary["notes"] = [note for note in fitted.summary["notes"] if note.code not in ("per-ignored", "expected-counts")]
    return attrs.evolve(fitted, areas=table, summary=summary)


def candidates_from(methods: Iterable[str | Method | Candidate]) -> list[Candidate]:
    """A text is a name with any of its flags, or "all"."""
    found: dict[str, Candidate] = {}
    for entry in methods:
        for one in list(registry().methods) if entry == "all" else [entry]:
            if isinstance(one, Method):
                one = Candidate(label=one.name, method=one)
            candidate = one if isinstance(one, Candidate) else _parse(one)
            if found.setdefault(candidate.label, candidate) != candidate:
                raise InputError(f"Two different methods are called {candidate.label}. Give each its own name.")
    return list(found.values())


def _parse(text: str) -> Candidate:
    try:
        name, *words = shlex.split(text) or [""]
        method = registry().method(name)
        own = option_flags(method.options)
        flags = own + beside(own, option_flags(Settings))
        context = FlagCommand(name, params=[*flags], add_help_option=False).make_context(name, list(words))
    except InputError:
        raise
    except (ValueError, click.UsageError) as error:
        reason = error.format_message() if isinstance(error, click.UsageError) else f"{error}."
        raise InputError(f"Cannot read the method '{text}': {reason}") from None
    options = typed_values(context, flags)
    if shared := [name for name in without_own(method.options, options) if name not in OWN_SETTINGS]:
        raise InputError(f"{listing(shared, flag)} must be the same for all methods. Give it outside '{text}'.")
    if words:
        parse_options(method, options)
    return Candidate(label=" ".join([name, *words]), method=method, options=options)


def objection(candidate: Candidate, areas: Areas) -> str:
    """Why this candidate cannot estimate risks in these areas, as far as that shows without a fit."""
    if candidate.method.measure != "risk":
        return f"Its values are each a {candidate.method.measure}, not a risk."
    try:
        check_needs(candidate.method, areas)
    except InputError as error:
        return str(error)
    return ""
