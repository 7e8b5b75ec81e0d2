"""Run the cases that hold for any data on the user's own."""

import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import mapcore
from mapcore import Areas, Case, InputError
from mapcore._base.messages import counted
from mapcore._contracts.notes import warn
from mapcore_conformance.check import Outcome, areas_of, ask, largest_difference, our_values, their_values, unchecked
from mapcore_conformance.live_r import NotInstalled, Session, Stopped, mentions


def cross_check(cases: Iterable[Case], areas: Areas, session: Session) -> Iterator[Outcome]:
    areas, seen, cases = _complete(areas), set(), [case for case in cases if case.most_areas]
    # Of two cases with the same code, the one written for this kind of exposure needs no conversion.
    for case in sorted(
        cases, key=lambda c: (c.method, (areas_of(c.data).expected is None) != (areas.expected is None))
    ):
        question = (case.method, case.reference, case.r_code or case.name, repr(case.options))
        if question not in seen and (adapted := _adapted(case, areas)) is not None:
            seen.add(question)
            outcome = attrs.evolve(unchecked(case), case=_name(case, adapted), notes=())
            try:
                if len(areas) > case.most_areas:
                    raise Stopped(f"the reference is too slow for more than {case.most_areas:,} areas")
                with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
                    outcome = _compared(case, adapted, outcome, session, Path(folder))
            except (NotInstalled, Stopped, InputError) as reason:
                outcome = attrs.evolve(outcome, source="skipped", not_live=str(reason))
            except Exception as error:
                outcome = attrs.evolve(outcome, problem=f"{type(error).__name__}: {error}")
            yield outcome


def not_checked(methods: Iterable[str], cases: Sequence[Case], outcomes: Sequence[Outcome]) -> dict[str, list[str]]:
    """The methods that no case reached, by the reason."""
    general, tried = {case.method for case in cases if case.most_areas}, {outcome.method for outcome in outcomes}
    reasons: dict[str, list[str]] = {}
    for name in methods:
        if name not in general:
            reasons.setdefault("their references hold only for the bundled data", []).append(name)
        elif name not in tried:
            reasons.setdefault(
                "their references need other data, such as strata, neighbours or populations", []
            ).append(name)
    return reasons


def _complete(areas: Areas) -> Areas:
    """R's functions stop at a gap."""
    if areas.case_control:
        raise InputError("No case is for cases and controls. Give populations or expected counts.")
    complete = areas.has_data & ~areas.suppressed
    for values in areas.covariates.values():
        complete &= ~np.isnan(values)
    if not complete.any():
        raise InputError("No area has a count and an exposure. Check that the right columns are named.")
    if not complete.all():
        warn(
            "incomplete-areas",
            f"R needs complete data, so the cross-check leaves out {counted((~complete).sum(), 'area')}.",
        )
    return attrs.evolve(areas, neighbors=areas.neighbors).take(complete)


def _adapted(case: Case, areas: Areas) -> Areas | None:
    """The data in the form of the case's own, or None if they lack a part of it."""
    model = areas_of(case.data)
    needs = {"nb": areas.neighbors, "xy": areas.coordinates, "covariates": areas.covariates or None}
    if any(part is None and mentions(case, name) for name, part in needs.items()):
        return None
    if model.strata is not None:
        if areas.strata is None or areas.strata.observed is None or areas.expected is not None:
            return None
    elif areas.strata is not None or model.expected is not None:
        areas = attrs.evolve(areas.standardized(), strata=None)
    # A regression takes either kind of exposure.
    if model.expected is None and areas.expected is not None and not model.covariates:
        return None
    return areas if model.covariates else attrs.evolve(areas, covariates={})


def _name(case: Case, areas: Areas) -> str:
    """A built-in case's name starts with that of its own data."""
    exposure = "strata" if areas.strata else "populations" if areas.expected is None else "expected counts"
    return ", ".join([exposure, *["covariates"] * bool(areas.covariates), *case.name.split(", ")[1:]])


def _compared(case: Case, areas: Areas, outcome: Outcome, session: Session, folder: Path) -> Outcome:
    fit = mapcore.fit(case.method, areas, **case.options)
    if case.expected is not None and case.recording is None:
        expected, outcome = case.expected(areas), attrs.evolve(outcome, source="independent")
    else:
        answer = ask(case, areas, session, folder / "theirs.rds")
        expected = their_values(case, answer)
        outcome = attrs.evolve(outcome, source="live", version=answer.versions[case.reference.split("::")[0]])
    actual, gaps = _where_known(our_values(case, fit, folder / "ours.rds"), expected)
    values = sum(np.size(part) for part in expected.values()) - gaps
    if gaps > values:
        raise Stopped("most of R's values are NaN")
    difference, problem = largest_difference(actual, expected, case.comparison)
    passed = difference <= case.tolerance and fit.summary["converged"]
    # Such as a variance on the boundary, where R drifts and mapcore stops.
    remarks = [note for note in fit.summary["notes"] if note not in areas.notes]
    return attrs.evolve(
        outcome,
        passed=passed,
        problem="" if passed else ". ".join([problem, *remarks]),
        difference=difference,
        values=values,
        notes=(f"{case.reference} gives NaN for {counted(gaps, 'value')}, which mapcore defines.",) * bool(gaps),
    )


def _where_known(actual: Mapping[str, Any], expected: Mapping[str, Any]) -> tuple[dict[str, Any], int]:
    """Our values without those for which R has none, and how many that leaves out."""
    known, gaps = dict(actual), 0
    for name in actual.keys() & expected.keys():
        ours, theirs = (np.ravel(np.asarray(side[name], object)).tolist() for side in (actual, expected))
        if len(ours) == len(theirs):
            gaps += sum(b is None and a is not None and a == a for a, b in zip(ours, theirs, strict=True))
            known[name] = [None if b is None else a for a, b in zip(ours, theirs, strict=True)]
    return known, gaps
