"""Time in the data contract: each row of `Areas` is then a cell, one area in one period."""

from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from mapcore._base.arrays import Array, check_shape, frozen
from mapcore._base.messages import InputError
from mapcore._contracts.strata import rebuild

Span = tuple[int, int]


def _ids(values: Any) -> Array:
    return frozen(values, object)


def _places(values: Any) -> Array:
    return frozen(values, int)


def _labels(values: Sequence[str]) -> tuple[str, ...]:
    return tuple(map(str, values))


def _spans(values: Sequence[Span]) -> tuple[Span, ...]:
    return tuple((int(start), int(end)) for start, end in values)


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Time:
    """`area` has each row's area, by its id, and `period` its place among the `labels`.

    `labels`: the periods in order, with any that have no data. The last `ahead` of them are to be forecast.
    `spans`: the first day of each, and the first day after it, as `date.toordinal` gives them; or plain numbers.
    """

    area: Array = attrs.field(converter=_ids)
    period: Array = attrs.field(converter=_places)
    labels: tuple[str, ...] = attrs.field(converter=_labels)
    spans: tuple[Span, ...] = attrs.field(converter=_spans)
    ahead: int = 0

    def __attrs_post_init__(self) -> None:
        check_shape("period", self.period, self.area.shape)
        if not (len(set(self.labels)) == len(self.labels) == len(self.spans) > self.period.max(initial=0)):
            raise InputError("Time needs a label of its own and a span for each period.")

    def __repr__(self) -> str:
        return f"<Time: {len(self.labels):,} periods from {self.labels[0]} to {self.labels[-1]}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, (type(self), attrs.asdict(self, recurse=False))

    def grid(self) -> Array:
        """Each cell's row, or -1, by period and by area in the order of the ids."""
        ids, area = np.unique(self.area.astype(str), return_inverse=True)
        rows = np.full((len(self.labels), len(ids)), -1)
        rows[self.period, area] = np.arange(len(area))
        return rows

    def take(self, rows: Any) -> Self:
        return attrs.evolve(self, area=self.area[rows], period=self.period[rows])
