"""Where records begin and end, when the people are in another file and a stretch without rows has no cases."""

from collections.abc import Mapping

import attrs
import numpy as np

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import warn
from mapcore_tables.meaning.spans import Span, Step, is_day, label_of, year_of, year_span
from mapcore_tables.table.rows import TIME, Rows
from mapcore_tables.table.time.calendar import grouped_spans
from mapcore_tables.table.time.filtered_periods import Picking

# So many cases missing from a stretch show that the records do not cover it.
_TELLING = 10
# Records that are cut off still have this share of the usual cases in their last week. An outbreak fades out.
_ABRUPT = 0.25


@attrs.frozen(kw_only=True, eq=False)
class _Side:
    """The start of the records; or their end, with time run backwards.

    `rows` has the span of each label and `cases` its count. `typed` is the first period that a flag asks for.
    """

    periods: Array
    rows: Array
    cases: Array
    typed: tuple[float, float]
    year_start: int

    def reversed(self, typed: tuple[float, float], year_end: int) -> "_Side":
        periods, rows = -self.periods[::-1, ::-1], -self.rows[:, ::-1]
        return _Side(periods=periods, rows=rows, cases=self.cases, typed=(-typed[1], -typed[0]), year_start=-year_end)

    def start(self, edge: int, is_list: bool, is_full_table: bool) -> int | None:
        """None if the records may or may not cover their first period. `edge` starts the first span that is kept."""
        (period_start, period_end), count = self.periods[0], len(self.periods)
        # A range of years may be only a loose filter, but a day is meant.
        earliest = -np.inf if np.ptp(self.typed) == 1 else min(self.year_start, period_start)
        asked = int(max(self.typed[0], earliest) if self.typed[0] > -np.inf else period_start)
        is_stated = self.typed[1] - self.typed[0] < 0.9 * (period_end - period_start) or np.ptp(self.typed) == 1
        if is_stated or self.rows.min() < edge:
            return asked
        if is_full_table:
            return edge
        starts = self.rows[:, 0]
        period = np.searchsorted(self.periods[:, 0], starts, side="right") - 1
        inside = starts < self.periods[-1, 1]
        # Against the same stretch of the other periods, since a disease may have its season.
        alike = inside & (period > 0) & (starts - self.periods[period, 0] < edge - period_start - _slack(self.rows))
        daily = self.cases[inside].sum() / (self.periods[-1, 1] - edge)
        if self.cases[alike].sum() <= _TELLING * max(count - 1, 1):
            return asked if daily * (period_start - asked) <= _TELLING else int(period_start)
        first_week = self.cases[starts < edge + 7].sum()
        is_abrupt = first_week >= max(_TELLING, _ABRUPT * daily * max(7, np.ptp(self.rows[0])))
        return edge if is_abrupt or not is_list else None


def _slack(rows: Array) -> int:
    """A leap day moves the later months of its year."""
    return int(np.ptp(rows[0]) > 1)


def with_whole_ends(whole: list[Span], listed: Rows, own: Mapping[str, Span], picking: Picking) -> list[Span]:
    """With the spans before the first row and after the last that the records also cover.

    `own` has the spans of the whole file's labels, whether flags keep them or not.
    """
    (first, _), (_, end), column = whole[0], whole[-1], listed.source.columns.time
    title, step = f"{listed.title}: '{column}'", Step.between(*whole[0])
    if not is_day(first) or sum(b - a for a, b in whole) < end - first:
        return whole
    times, periods = listed.labels[TIME], grouped_spans(whole, listed.source.flags.period, title)
    has_span = [label in own for label in times.levels]
    rows = np.array([own[label] for label in times.levels[has_span]])
    typed_first, typed_last = picking.ends()
    before = _Side(
        periods=np.array(periods),
        rows=rows,
        cases=np.bincount(times.codes, np.nan_to_num(listed.least))[has_span],
        typed=typed_first,
        year_start=year_span(year_of(rows.min()))[0],
    )
    after = before.reversed(typed_last, year_span(year_of(rows.max() - 1))[1])
    is_full_table = not listed.is_list and set(whole) <= set(own.values())
    start, back = (side.start(edge, listed.is_list, is_full_table) for side, edge in ((before, first), (after, -end)))
    if start is None or back is None:
        ours, full = (_as_range(*ends) for ends in ((first, end), (periods[0][0], periods[-1][1])))
        raise InputError(
            f"{title} runs from {ours.replace('..', ' to ')}, so it may cover only a part of its first or last period. "
            f"Say which days were recorded, as in --where {column}={full}."
        )
    earlier, later = [], []
    while (first := step.after(first, -1)) >= start:
        earlier.append((first, step.after(first)))
    while step.after(end) <= -back:
        later.append((end, end := step.after(end)))
    whole = [*earlier[::-1], *whole, *later]
    lacks_start = whole[0][0] - periods[0][0] >= step.size * (28 if step.in_months else 1) and typed_first[0] < start
    lacks_end = periods[-1][1] - whole[-1][1] >= step.size * (28 if step.in_months else 1) and typed_last[1] > -back
    if lacks_start or lacks_end:
        warn(
            "partial-period-guessed" if listed.is_list else "partial-period",
            f"{title} covers only {label_of(whole[0])} to {label_of(whole[-1])}, so the people count only for that "
            "part of the first and last periods. If more was recorded, give those dates with --where.",
            "--where",
        )
    return whole


def warn_of_shortfall(whole: list[Span], picking: Picking, title: str) -> None:
    (start, _), (_, end), step = *picking.ends(), Step.between(*whole[0])
    if -np.inf < start <= step.after(whole[0][0], -1) or step.after(whole[-1][1]) <= end < np.inf:
        warn(
            "range-beyond-data",
            f"{title} runs only from {label_of(whole[0])} to {label_of(whole[-1])}, and so does the result. If further "
            "periods were recorded and had no case, give --where their first and last days, or add a row with 0.",
            "--where",
        )


def _as_range(start: int, end: int) -> str:
    return f"{label_of((start, start + 1))}..{label_of((end - 1, end))}"
