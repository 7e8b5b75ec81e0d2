"""The verdicts of `check`, in plain words."""

from typing import NamedTuple

from ..view import View
from ..words import counted
from .finding import Finding, sentences


class Wording(NamedTuple):
    question: str
    if_ok: str
    if_warning: str


_WORDING = {
    "calibration": Wording(
        "Does the model predict counts that it has not seen?",
        "No clear misfit was found.",
        "The counts depart from what the model predicts, so its intervals may be off.",
    ),
    "outliers": Wording(
        "Does it account for every area?",
        "No area is far from its prediction.",
        "At least one area's count is far from its prediction, so its estimate may mislead.",
    ),
    "spatial-pattern": Wording(
        "Does it capture the pattern on the map?",
        "No pattern was found in its errors.",
        "The model errs alike in neighbouring areas, so it misses some of the pattern.",
    ),
    "priors": Wording(
        "Do the results hold under other starting assumptions?",
        "They moved little under those tried.",
        "Some results move under other starting assumptions.",
    ),
    "confounding": Wording(
        "Can the covariates be told apart from location?",
        "No clear sign of confusion was found.",
        "A covariate follows the same broad pattern as the unexplained risk, so its association is in doubt.",
    ),
    "common-event": Wording(
        "Does the model suit an event this frequent?",
        "The event is not too common for it.",
        "The event is common, so the model may smooth too much.",
    ),
}


def verdicts(view: View) -> list[dict[str, str]]:
    """Warnings first, and last the checks that could not be made."""
    table = view.study.tables.get("checks")
    rows = []
    for row in [] if table is None or view.label != view.study.summary["shown"] else table.to_dict("records"):
        wording = _WORDING.get(row["name"], Wording(row["name"], "", ""))
        answer = {"ok": wording.if_ok, "warning": wording.if_warning}.get(row["verdict"], "")
        rows.append(row | {"question": wording.question, "answer": answer})
    return sorted(rows, key=lambda row: (row["verdict"] != "warning", row["verdict"] != "ok"))


def scope(view: View) -> str:
    """What was left unchecked, if anything."""
    checking, shown = view.study.summary["findings"]["checks"], view.study.summary["shown"]
    if "skipped" in checking:
        return f"The checks were not run. {checking['skipped']}"
    if view.label != shown:
        return f"The checks were run for {shown} only."
    return (
        f"The model was checked on a part of the map, {checking['areas']:,} of its {checking['of']:,} areas, where "
        "starting assumptions count for more. mapcore check takes the whole map."
    ) * (checking["areas"] < checking["of"])


def overall(view: View) -> Finding | None:
    made = [row for row in verdicts(view) if row["verdict"] != "not checked"]
    # A method without a model can pass only the check of the event's frequency, which says little.
    if all(row["name"] == "common-event" and row["verdict"] == "ok" for row in made):
        return None
    checking = view.study.summary["findings"]["checks"]
    part = ", on a part of the map" * (checking["areas"] < checking["of"])
    if not (doubts := [row["answer"] for row in made if row["verdict"] == "warning"]):
        return Finding("Checks", f"{counted(len(made), 'check')} of the model raised no doubt{part}.")
    headline = f"{len(doubts)} of {counted(len(made), 'check')} of the model raised a doubt{part}."
    return Finding("Checks", headline, (sentences(*doubts),))
