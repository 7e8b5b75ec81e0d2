"""Run every check on each candidate, and gather the tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mapcore import Areas, Candidate, Fit, InputError, Note, Settings, Study

from . import counts, held_out, priors, spatial
from .finding import WARNING, Finding, not_checked
from .held_out import Predictions
from .subject import Subject

OF_PREDICTIONS = {"calibration": counts.calibration, "outliers": counts.outliers, "spatial-pattern": spatial.pattern}
OF_THE_FIT = {"priors": priors.sensitivity, "confounding": spatial.confounding, "common-event": counts.common_event}


def check(areas: Areas, candidates: Sequence[Candidate], options: object, settings: Settings) -> Study:
    if not candidates:
        raise InputError("Name the method to check, such as bym2 or eb-gamma.")
    order = np.argsort(areas.ids)
    by_id, as_given = areas.take(order), np.argsort(order)
    rows, residuals, notes, left_out, converged = [], [], [], {}, True
    for candidate in candidates:
        label, fit = candidate.label, candidate.try_fit(by_id, settings)
        if not isinstance(fit, Fit):
            left_out[label] = fit
            continue
        subject = Subject(areas=by_id, candidate=candidate, settings=settings, fit=fit)
        predictions = held_out.predict(subject)
        findings = _findings(subject, predictions)
        rows += [(label, name, *finding) for name, finding in findings.items()]
        residuals.append(_residuals(subject, predictions).iloc[as_given])
        notes += _notes(subject, predictions, findings)
        converged &= fit.summary["converged"]
    if not rows:
        raise next(iter(left_out.values()))
    tables = {
        "checks": pd.DataFrame(rows, columns=["method", "name", *Finding._fields]).astype({"value": float}),
        "residuals": pd.concat(residuals, ignore_index=True),
    }
    return Study(tables=tables, summary={"converged": converged, "left_out": left_out, "notes": notes})


def _findings(subject: Subject, predictions: Predictions | str) -> dict[str, Finding]:
    findings = {
        name: not_checked(predictions) if isinstance(predictions, str) else judge(subject, predictions)
        for name, judge in OF_PREDICTIONS.items()
    }
    return findings | {name: judge(subject) for name, judge in OF_THE_FIT.items()}


def _residuals(subject: Subject, predictions: Predictions | str) -> pd.DataFrame:
    areas = subject.areas
    table = pd.DataFrame({"method": subject.candidate.label, "id": areas.ids})
    if areas.names is not None:
        table["name"] = areas.names
    table["observed"] = np.where(subject.hidden, np.nan, areas.observed)
    table["expected" if "expected" in subject.fit.areas else "population"] = subject.exposure
    table[["predicted", "sd", "residual", "p_value"]] = np.nan
    table["outlier"] = pd.array([None] * len(areas), "boolean")
    if not isinstance(predictions, str):
        rows = predictions.rows
        table.loc[rows, ["predicted", "sd", "p_value"]] = np.c_[predictions.mean, predictions.sd, predictions.p_values]
        table.loc[rows, "outlier"] = counts.are_outliers(predictions)
        table["residual"] = (table["observed"] - table["predicted"]) / table["sd"].where(table["sd"] > 0)
    if not subject.settings.predict_hidden:
        table.loc[subject.hidden, ["predicted", "sd", "p_value"]] = np.nan
    table["note"] = subject.fit.areas["note"].to_numpy()
    return table


def _notes(subject: Subject, predictions: Predictions | str, findings: dict[str, Finding]) -> list[Note]:
    label = subject.candidate.label
    notes = [
        Note(note.message, code=note.code, flag=note.flag, about=label)
        for note in subject.fit.summary["notes"]
        if note not in subject.areas.notes and note.code != "common-event"
    ]
    if not isinstance(predictions, str):
        if not predictions.converged:
            message = "A fit with areas held out did not converge, so the residuals are rough."
            notes.append(Note(message, code="not-converged", about=label))
        if missed := int(subject.usable.sum()) - len(predictions.rows):
            message = f"It cannot predict {missed:,} of the areas from the others, so those have no residual."
            notes.append(Note(message, code="unpredicted", about=label))
    warned = {name: finding for name, finding in findings.items() if finding.verdict == WARNING}
    return notes + [Note(finding.advice, code=f"check-{name}", about=label) for name, finding in warned.items()]
