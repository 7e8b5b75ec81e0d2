"""The outcome of one check."""

import math
from typing import NamedTuple

OK, WARNING, NOT_CHECKED = "ok", "warning", "not checked"
# How often a test may warn of a model that is right.
FALSE_ALARMS = 0.05
# Below this, no test of the residuals has any power.
FEWEST_AREAS = 10


class Finding(NamedTuple):
    value: float
    verdict: str
    advice: str = ""


def not_checked(reason: str) -> Finding:
    return Finding(math.nan, NOT_CHECKED, reason)


def some_of(names: list[str], most: int = 5) -> str:
    rest = len(names) - most
    return ", ".join(names[:most]) + (f" and {rest:,} more" if rest > 0 else "")
