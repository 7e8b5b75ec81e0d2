"""Time in the data contract: each row of `Areas` is then a cell, one area in one period."""

from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from mapcore._base.arrays import Array, check_shape, frozen
from mapcore._base.messages import InputError
from mapcore._base.periods import Span, Step, label_of
from mapcore._contracts.strata import rebuild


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


def every_cell(ids: Array, labels: Sequence[str], spans: Sequence[Span], ahead: int = 0) -> tuple[Time, Array]:
    """Every area in every period, area by area; and each cell's id."""
    area, period = np.repeat(ids, len(labels)), np.tile(np.arange(len(labels)), len(ids))
    time = Time(area=area, period=period, labels=labels, spans=spans, ahead=ahead)
    return time, time.area + np.array([f"@{label}" for label in labels], object)[period]


def following(time: Time, count: int) -> tuple[list[str], list[Span]]:
    """The labels and spans of the next periods. They are as long as the last, and as far apart."""
    start, end = time.spans[-1]
    length = Step.between(start, end)
    pause = Step.between(time.spans[-2][1], start) if len(time.spans) > 1 else Step(0, False)
    spans = []
    for _ in range(count):
        start = pause.after(end)
        spans.append((start, end := length.after(start)))
    return [label_of(span, time.labels[-1]) for span in spans], spans
