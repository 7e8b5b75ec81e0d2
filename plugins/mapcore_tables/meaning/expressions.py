"""A covariate that is worked out from a column: a logarithm, a change of unit, or both."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import listing

_LOGS = {"log": np.log, "ln": np.log, "log2": np.log2, "log10": np.log10}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_MOST_STEPS = 4


class Expression(NamedTuple):
    """`steps` are applied to the `column` in order. Each is a factor, or the name of a logarithm."""

    column: str
    steps: tuple[str | float, ...] = ()

    def of(self, values: Array, title: str, ids: Array) -> Array:
        for step in self.steps:
            if isinstance(step, str) and (outside := values <= 0).any():
                raise InputError(
                    f"{title} needs values above 0, and '{self.column}' is 0 or less in {listing(ids[outside])}. "
                    "Use --smooth on the column itself, or leave those areas out with --drop."
                )
            with np.errstate(over="ignore"):
                values = _LOGS[step](values) if isinstance(step, str) else values * step
        return values


def parse_expression(text: str, find: Callable[[str], str | None]) -> Expression:
    """`find` gives the column of a name. One with the very name wins, at any depth.

    If there is no such column, the answer names the innermost one that is lacking, so that a message can.
    """
    name, steps = text.strip(), list[str | float]()
    while (column := find(name)) is None and len(steps) < _MOST_STEPS:
        if (scaled := re.fullmatch(rf"(.*[^ ]) *([*/]) *({_NUMBER})", name, re.DOTALL)) is not None:
            number = float(scaled[3])
            if not (number > 0 and math.isfinite(number) and math.isfinite(1 / number)):
                raise InputError(f"In the covariate '{text}', the number must be finite and above 0.")
            name = scaled[1]
            steps.append(number if scaled[2] == "*" else 1 / number)
        elif (logged := re.fullmatch(r"(\w+) *\((.+)\)", name, re.DOTALL)) and logged[1].lower() in _LOGS:
            name = logged[2].strip()
            steps.append(logged[1].lower())
        else:
            break
    return Expression(column or name, tuple(reversed(steps)))
