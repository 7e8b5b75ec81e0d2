"""Run one case and compare its numbers."""

import functools
import importlib.metadata
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import mapcore
from mapcore import Areas, Case, Fit
from mapcore_conformance import recordings
from mapcore_conformance.live_r import NotInstalled, Session
from mapcore_conformance.r_objects import flatten_rds


@attrs.frozen(kw_only=True)
class Outcome:
    """`source` is "live", "recorded", "independent" or "skipped". `not_live` says why R was asked for but not used."""

    method: str
    case: str
    reference: str
    comparison: str
    tolerance: float
    reason: str
    notes: tuple[str, ...]
    passed: bool = False
    version: str = ""
    source: str = ""
    values: int = 0
    difference: float = np.inf
    not_live: str = ""
    problem: str = ""


def unchecked(case: Case) -> Outcome:
    about = {name: getattr(case, name) for name in ("method", "reference", "comparison", "tolerance", "reason")}
    return Outcome(case=case.name, notes=tuple(case.notes), **about)


def check(case: Case, session: Session | None = None, record: bool = False) -> Outcome:
    outcome = unchecked(case)
    try:
        with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
            warnings.simplefilter("ignore", mapcore.MapcoreWarning)
            return _run(case, outcome, session, record, Path(folder))
    except Exception as error:
        return attrs.evolve(outcome, problem=f"{type(error).__name__}: {error}")


@functools.cache
def areas_of(data: Any) -> Areas:
    return mapcore.read(data) if isinstance(data, str) else data()


_last_fit: dict[tuple[str, Areas, str], Fit] = {}


def _fitted(case: Case, areas: Areas) -> Fit:
    """Cases that differ only in their tolerance follow each other, and share a fit."""
    if (key := (case.method, areas, repr(case.options))) not in _last_fit:
        _last_fit.clear()
        _last_fit[key] = mapcore.fit(case.method, areas, **case.options)
    return _last_fit[key]


def _run(case: Case, outcome: Outcome, session: Session | None, record: bool, folder: Path) -> Outcome:
    areas = areas_of(case.data)
    fit = _fitted(case, areas)
    ours, theirs = folder / "ours.rds", folder / "theirs.rds"
    actual = our_values(case, fit, ours)

    problem = "" if fit.summary["converged"] else "the fit did not converge"
    if case.expected is not None and case.recording is None:
        expected, outcome = case.expected(areas), attrs.evolve(outcome, source="independent")
    else:
        answer = None
        if session is not None:
            try:
                answer = ask(case, areas, session, theirs)
            except NotInstalled as reason:
                outcome = attrs.evolve(outcome, not_live=str(reason))
            else:
                if record:
                    recordings.save(case, areas, answer)
                if case.actual is None:
                    problem = problem or session.all_equal(theirs, ours, case)
        source, answer = ("recorded", recordings.load(case, areas)) if answer is None else ("live", answer)
        expected = their_values(case, answer)
        outcome = attrs.evolve(outcome, source=source, version=answer.versions[case.reference.split("::")[0]])

    difference, where = largest_difference(actual, expected, case.comparison)
    if not difference <= case.tolerance:
        problem = where
    values = sum(np.size(part) for part in expected.values())
    return attrs.evolve(outcome, passed=not problem, problem=problem, difference=difference, values=values)


def our_values(case: Case, fit: Fit, path: Path) -> Mapping[str, Any]:
    """What the case picks from the fit; or else the R view, which is left at `path`."""
    if case.actual is not None:
        return case.actual(fit)
    fit.write(path, as_r=case.reference)
    return flatten_rds(path, case.ignore)


def their_values(case: Case, answer: recordings.Answer) -> Mapping[str, Any]:
    """Attributes count only in an R view."""
    return {name: values for name, values in answer.values.items() if case.actual is None or "@" not in name}


def ask(case: Case, areas: Areas, session: Session, path: Path) -> recordings.Answer:
    if case.expected is None:
        versions = session.run(case, areas, path)
        return recordings.Answer(versions=versions, values=flatten_rds(path, case.ignore))
    package = case.reference.split("::")[0]
    try:
        versions = {package: importlib.metadata.version(package)}
    except importlib.metadata.PackageNotFoundError:
        raise NotInstalled(f"the Python package {package} is not installed") from None
    with warnings.catch_warnings(action="ignore"):
        values = {name: np.ravel(part).tolist() for name, part in case.expected(areas).items()}
    return recordings.Answer(versions=versions, values=values)


def largest_difference(actual: Mapping[str, Any], expected: Mapping[str, Any], comparison: str) -> tuple[float, str]:
    """The largest difference and where it is. Any mismatch of names, lengths, text or gaps is infinite."""
    if not expected or actual.keys() != expected.keys():
        return np.inf, f"we have {sorted(actual)}, and the reference has {sorted(expected)}"
    worst = (0.0, "")
    for name in expected:
        ours, theirs = (np.ravel(np.asarray(side[name], object)).tolist() for side in (actual, expected))
        if len(ours) != len(theirs):
            return np.inf, f"{name} has {len(ours)} values, and the reference {len(theirs)}"
        if any(isinstance(value, str | bool) for value in (*ours, *theirs)):
            gaps = np.array([0 if a == b and type(a) is type(b) else np.inf for a, b in zip(ours, theirs, strict=True)])
        else:
            gaps = _gaps(np.array(ours, float), np.array(theirs, float), comparison)
        if gaps.max(initial=0) > worst[0]:
            at = int(gaps.argmax())
            worst = float(gaps[at]), f"{name}[{at + 1}] is {ours[at]}, and the reference has {theirs[at]}"
    return worst


def _gaps(ours: np.ndarray, theirs: np.ndarray, comparison: str) -> np.ndarray:
    with np.errstate(all="ignore"):
        gaps = np.maximum(theirs - ours, 0) if comparison == "at least" else np.abs(ours - theirs)
        if comparison == "relative":
            gaps /= np.maximum(np.abs(theirs), np.abs(theirs[np.isfinite(theirs)]).max(initial=0) / 1000)
    same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    return np.where(same, 0, np.where(np.isnan(gaps), np.inf, gaps))
