"""What --where and --drop say of periods in which the file has no row."""

import math
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from mapcore_tables.files.labels import Labels, combined, first_rows
from mapcore_tables.meaning.periods import read_periods
from mapcore_tables.meaning.spans import Span, is_day, month_number
from mapcore_tables.meaning.where import Test, matching
from mapcore_tables.meaning.words import HEADINGS
from mapcore_tables.place.ids import loose
from mapcore_tables.table.rows import TIME, Rows
from mapcore_tables.table.time.labels import spans_of

_MONTHS = [str(month) for month in range(1, 13)]
_OPEN = (-math.inf, math.inf)
Range = tuple[tuple[float, float], tuple[float, float]]


@attrs.frozen(kw_only=True)
class Picking:
    """Each of `ranges` is one test: its first and last periods as typed, and whether it leaves them out.

    `months` are those of the year that are kept, from 0. Unless `is_whole`, some test can be applied only to rows.
    """

    ranges: list[tuple[list[Range], bool]]
    months: set[int]
    is_whole: bool

    def keeps(self, span: Span) -> bool:
        return (not is_day(span[0]) or month_number(span[0]) % 12 in self.months) and all(
            any(first[0] <= span[0] and span[1] <= last[1] for first, last in own) != negated
            for own, negated in self.ranges
        )

    def ends(self) -> Range:
        """The first and the last period that were asked for, as they were typed."""
        wanted = [own for own, negated in self.ranges if not negated]
        firsts = [min(first for first, _ in own) for own in wanted]
        lasts = [max((last for _, last in own), key=lambda span: span[1]) for own in wanted]
        return max(firsts, default=_OPEN), min(lasts, key=lambda span: span[1], default=_OPEN)


def picking_of(rows: Rows, known: Mapping[str, Span]) -> Picking:
    """`known` are the spans of the labels of time."""
    ranges, months, is_whole = [], set(range(12)), True
    for column, values, negated in _tests(rows):
        labels = rows.column(column)
        pairs = list(_beside_times(labels, rows.labels[TIME], known))
        is_time = column == rows.source.columns.time
        spans = known if is_time else read_periods(labels.levels.tolist())
        own = [_range(value, spans) for value in values]
        holds = all(label in spans and spans[label][0] <= a and b <= spans[label][1] for label, (a, b) in pairs)
        if holds and all(own):
            ranges.append((list(filter(None, own)), negated))
        elif all(is_day(a) and loose(label) == _MONTHS[month_number(a) % 12] for label, (a, _) in pairs):
            named = np.any([matching(value, _MONTHS, False)[0] for value in values], axis=0)
            months &= set(np.flatnonzero(named != negated).tolist())
        else:
            is_whole = False
    return Picking(ranges=ranges, months=months, is_whole=is_whole)


def timely_columns(rows: Rows) -> list[str]:
    sheet = rows.source.sheet
    return [name for name in sheet.columns() if name == rows.source.columns.time or HEADINGS["period"](name)]


def _tests(rows: Rows) -> Iterator[tuple[str, list[str], bool]]:
    sheet, flags = rows.source.sheet, rows.source.flags
    dropped = set(map(loose, flags.drop))
    for column in timely_columns(rows):
        levels = sheet.coded(column).levels.tolist()
        for test in map(Test.parse, flags.where):
            if sheet.find(test.column) == column:
                yield column, test.values(levels), test.negated
        if named := [level for level in levels if dropped and loose(level) in dropped]:
            yield column, named, True


def _beside_times(labels: Labels, times: Labels, known: Mapping[str, Span]) -> Iterator[tuple[str, Span]]:
    for row in first_rows(combined([labels.codes, times.codes])):
        if (time := times.levels[times.codes[row]]) in known and (label := labels.levels[labels.codes[row]]):
            yield label, known[time]


def _range(value: str, spans: Mapping[str, Span]) -> Range | None:
    low, is_range, high = (part.strip() for part in value.partition(".."))
    first, last = (
        spans.get(end) or spans_of([end]).get(end) if end else _OPEN for end in (low, high if is_range else low)
    )
    return (first, last) if first and last else None
