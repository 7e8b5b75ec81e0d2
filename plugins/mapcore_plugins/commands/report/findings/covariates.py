"""How the risk goes with each covariate."""

from typing import Any

import pandas as pd

from ..view import View
from ..words import number, percent, rough
from .associations import headline_and_caveat, in_latest
from .finding import Finding, sentences

_MEASURES = ("relative_risk", "odds_ratio", "difference")


def links(view: View) -> Finding | None:
    table = view.fit.tables.get("effects", pd.DataFrame())
    if (measure := next((name for name in _MEASURES if name in table), None)) is None:
        return None
    table, when = in_latest(view, table)
    rows = table.to_dict("records")
    if not rows:
        return None
    none = 0 if measure == "difference" else 1
    clear = [
        row for row in rows if row.get(f"{measure}_lower", none) > none or row.get(f"{measure}_upper", none) < none
    ]
    linked, every = (list(dict.fromkeys(row["covariate"] for row in some)) for some in (clear, rows))
    headline, caveat = headline_and_caveat("is associated", linked, every, when)
    details = tuple(_described(row, measure, view, row in clear) for row in rows)
    return Finding("Covariates", headline, details, sentences("Each allows for the others." * (len(every) > 1), caveat))


def _described(row: dict[str, Any], measure: str, view: View, is_clear: bool) -> str:
    name, column = row["covariate"], measure
    if row.get("level"):
        where = f"Where {name} is {row['level']} and not {row['baseline']}"
    elif pd.notna(row.get("per_sd")):
        where, column = f"Where {name} is higher by {rough(row['covariate_sd'])} (one standard deviation)", "per_sd"
    else:
        where = f"Where {name} is higher by 1"
    values = [row.get(f"{column}{end}", float("nan")) for end in ("", "_lower", "_upper")]
    if pd.isna(values[0]):
        return f"{where}, the data give no estimate."
    if measure == "difference":
        estimate, lower, upper = (rough(value * view.rescaling) for value in values)
        effect = f"the {'rate' if view.is_rate else 'relative risk'} differs by {estimate}{view.unit}"
    else:
        estimate, lower, upper = (number(value, 2) for value in values)
        effect = f"{'the odds are' if measure == 'odds_ratio' else 'the risk is'} {estimate} times as high"
    if pd.isna(values[1:]).any():
        return f"{where}, {effect}, with no interval to say how sure that is."
    doubt = ", which may be chance" * (not is_clear)
    return f"{where}, {effect} ({percent(view.options['level'])} interval {lower} to {upper}){doubt}."
