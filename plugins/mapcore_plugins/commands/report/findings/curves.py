"""How the risk goes with each covariate whose effect may be curved."""

import pandas as pd

from ..view import View
from ..words import number, percent, rough
from .associations import headline_and_caveat, in_latest
from .finding import Finding


def curves(view: View) -> Finding | None:
    if (table := view.fit.tables.get("curves")) is None:
        return None
    table, when = in_latest(view, table)
    ratio = "odds_ratio" if "odds_ratio" in table else "relative_risk"
    each = dict(list(table.groupby("covariate", sort=False)))
    if not each:
        return None
    uneven = [str(note) for note in view.fit.summary["notes"] if getattr(note, "code", "") == "uneven-covariate"]
    each = {name: curve for name, curve in each.items() if not any(f" of {name} " in note for note in uneven)}
    if not each:
        return Finding("Curved effects", "", tuple(uneven))
    # No level line fits within the band. One end alone would stray from the average by chance too often.
    linked = [name for name, curve in each.items() if curve["lower"].max() > curve["upper"].min()]
    headline, caveat = headline_and_caveat("varies", linked, list(each), when)
    details = (*(_described(name, curve, ratio, view) for name, curve in each.items()), *uneven)
    return Finding("Curved effects", headline, details, f"{caveat} mapcore fit with --table curves draws it.")


def _described(name: str, curve: pd.DataFrame, ratio: str, view: View) -> str:
    def where(row: pd.Series) -> str:
        value, lower, upper = (number(row[column], 2) for column in (ratio, "lower", "upper"))
        return f"{rough(row['at'])}, at {value} ({lower} to {upper})"

    what = "odds are" if ratio == "odds_ratio" else "risk is"
    curve = curve[curve["values_nearby"] > 0] if "values_nearby" in curve else curve
    lowest, highest = curve.loc[curve[ratio].idxmin()], curve.loc[curve[ratio].idxmax()]
    return (
        f"Against the average, the estimated {what} lowest where {name} is {where(lowest)}, and highest where it is "
        f"{where(highest)}. Those are {percent(view.options['level'])} intervals."
    )
