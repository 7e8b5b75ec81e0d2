"""The whole map's course over time: the model's, or else that of the counts."""

from typing import NamedTuple

import pandas as pd

from mapcore import Layout

from .view import View
from .words import number

_VALUES = ["estimate", "lower", "upper"]


class Trend(NamedTuple):
    """`table` has a row for each period. Its values have the unit of the areas' if it `is_comparable`."""

    table: pd.DataFrame
    quantity: str
    decimals: int
    is_modelled: bool
    is_comparable: bool

    def value(self, period: str) -> str:
        return number(self.table["estimate"][period], self.decimals)


def trend_of(view: View) -> Trend | None:
    if len(view.periods) < 2:
        return None
    layout = view.fit.layout("trend") if "trend" in view.fit.tables else Layout(key=())
    if is_modelled := layout.key == ("time",) and set(_VALUES) <= set(layout.risks):
        table = view.fit.tables["trend"].set_index("time")[_VALUES]
    else:
        table = view.study.tables["totals"].set_index("time")[_VALUES]
    # A directly standardised rate has no counterpart in the totals, which are then relative risks.
    is_comparable = is_modelled or not view.is_rate or view.study.summary["findings"]["totals"] == "rate"
    if is_comparable and not is_modelled:
        table = table * view.rescaling
    if table["estimate"].count() < 2:
        return None
    quantity, decimals = (view.quantity, view.decimals) if is_comparable else ("Relative risk", 2)
    return Trend(table.reindex(view.periods), quantity, decimals, is_modelled, is_comparable)
