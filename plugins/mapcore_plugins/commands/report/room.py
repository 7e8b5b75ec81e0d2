"""Keep the page small: with many periods or groups it carries fewer methods, and then fewer periods."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .view import View

# In bytes. The shapes take up to 2 MB more.
_ROOM, _ROOM_PER_AREA = 2_700_000, 200
_COUNTS_PER_CELL, _METHOD_PER_CELL = 20, 24


class Carried(NamedTuple):
    """The views of each group; and the stride from one mapped period to the next."""

    views: Mapping[str, Sequence[View]]
    stride: int

    def periods(self, view: View) -> list[str]:
        """At even steps from the one that the findings are about, with the last forecast."""
        latest = view.periods.index(view.latest)
        return [p for k, p in enumerate(view.periods) if (k - latest) % self.stride == 0 or [p] == view.forecasts[-1:]]


def carried(views: Mapping[str, Sequence[View]], areas: int) -> Carried:
    room = max(_ROOM, _ROOM_PER_AREA * areas)

    def size(some: Mapping[str, Sequence[View]]) -> int:
        return sum(
            areas * len(own[0].periods) * (_COUNTS_PER_CELL + _METHOD_PER_CELL * len(own)) for own in some.values()
        )

    if size(views) <= room:
        return Carried(views, 1)
    first = {group: [v for v in own if v.label == v.study.summary["shown"]] for group, own in views.items()}
    return Carried(first, math.ceil(size(first) / room))
