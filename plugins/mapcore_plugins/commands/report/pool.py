"""Columns in the short forms that the page's script unpacks."""

import json
import math
from typing import Any

import numpy as np

from mapcore.numerics import Array

# The classes of areas without a colour.
NO_VALUE, SUPPRESSED = -1, -2


class Pool:
    """Keeps each column once, since methods share their counts and raw values."""

    def __init__(self) -> None:
        self.columns: list[Any] = []
        self._places: dict[str, int] = {}

    def add(self, column: Any) -> int:
        place = self._places.setdefault(json.dumps(column), len(self.columns))
        if place == len(self.columns):
            self.columns.append(column)
        return place

    def numbers(self, values: Array, decimals: int) -> int:
        """As whole numbers, which are shorter."""
        whole = np.rint(values * 10.0**decimals).tolist()
        return self.add({"decimals": decimals, "values": [int(v) if math.isfinite(v) else None for v in whole]})

    def classes(self, numbers: Array) -> int:
        """As one letter each, with "c" for the first class."""
        return self.add("".join(map(chr, (numbers + ord("c")).tolist())))


def rounded(values: Any) -> list[float | None]:
    """For the short columns that stay out of the pool."""
    return [float(f"{value:.5g}") if math.isfinite(value) else None for value in np.asarray(values, float).tolist()]
