"""One method's result for one group, as the page's text and its maps both read it."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mapcore import Fit, Study, maps
from mapcore.numerics import Array

from .words import number


@attrs.frozen(kw_only=True, eq=False, slots=False)
class View:
    """`per` is the unit that the page gives rates in, where the user named none."""

    study: Study
    label: str
    per: float

    @functools.cached_property
    def fit(self) -> Fit:
        fit = self.study.fits[self.label]
        return fit.per(self.per) if _is_per_person(fit) else fit

    @property
    def rescaling(self) -> float:
        """From the unit of the study's own tables to the page's."""
        return self.per if _is_per_person(self.study.fits[self.label]) else 1

    @property
    def options(self) -> dict[str, Any]:
        return self.fit.summary["options"]

    @property
    def is_rate(self) -> bool:
        return bool(self.fit.summary["measure"] == "rate")

    @property
    def unit(self) -> str:
        return f" per {'person' if self.options['per'] == 1 else number(self.options['per'])}" * self.is_rate

    @property
    def quantity(self) -> str:
        return f"Rate{self.unit}" if self.is_rate else self.fit.summary["measure"].capitalize()

    @functools.cached_property
    def decimals(self) -> int:
        estimates = self.fit.areas["estimate"]
        typical = estimates[estimates > 0].median()
        if not typical > 0 or (not self.is_rate and typical > 0.2):
            return 2
        return int(np.clip(2 - math.floor(math.log10(typical)), 0, 12))

    @functools.cached_property
    def names(self) -> pd.Series:
        """By id, without an ending such as ", NC" that they all share."""
        table = self.fit.areas.drop_duplicates("id").set_index("id", drop=False)
        given = table.get("name", table["id"]).fillna("")
        parts = given[given != ""].str.rpartition(", ", expand=False)
        if all(start for start, _, _ in parts) and len({end for _, _, end in parts}) == 1:
            given = given.str.rpartition(", ")[0]
        return given.where(given != "", table["id"])

    @functools.cached_property
    def verdicts(self) -> pd.Series:
        """The one rule of the text, the maps, the plots and the table."""
        return self.fit.verdicts()

    @functools.cached_property
    def predicted(self) -> Array:
        return maps.predicted(self.fit)

    @functools.cached_property
    def has_data(self) -> pd.Series:
        table = self.fit.areas
        has_both = table["observed"].notna() & (table.filter(["expected", "population"]).sum(axis=1) > 0)
        return has_both | self.fit.noted("count-suppressed", "count-hidden")

    @functools.cached_property
    def times(self) -> pd.Series:
        """Each row's period, which is empty without time."""
        table = self.fit.areas
        return table["time"] if "periods" in self.fit.summary else pd.Series("", table.index)

    @functools.cached_property
    def periods(self) -> list[str]:
        totals = self.study.tables.get("totals")
        return list(dict.fromkeys([*([] if totals is None else totals["time"]), *self.times.unique()]))

    @functools.cached_property
    def observed_periods(self) -> list[str]:
        known = set(self.times[self.has_data])
        return [period for period in self.periods if period in known] or self.periods

    @property
    def latest(self) -> str:
        """The period that the findings are about."""
        return self.observed_periods[-1]

    @functools.cached_property
    def forecasts(self) -> list[str]:
        return self.times[self.fit.noted("forecast")].unique().tolist()


def readable_unit(fits: Sequence[Fit]) -> float:
    """The number of people to give rates for, where the user left it at one."""
    rates = [fit.areas["estimate"].dropna().median() for fit in fits if _is_per_person(fit)]
    least = min((rate for rate in rates if rate > 0), default=1)
    return next((per for per in (1, 100, 1000, 10_000, 100_000) if least * per >= 1), 100_000)


def _is_per_person(fit: Fit) -> bool:
    return bool(fit.summary["measure"] == "rate" and fit.summary["options"]["per"] == 1)
