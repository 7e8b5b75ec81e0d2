"""Arithmetic on periods. One is (its first day, the first day after it), as ordinals; or a pair of plain numbers."""

import datetime
import re
from typing import NamedTuple

from mapcore import Time

Span = tuple[int, int]
# Anything lower is a plain number, and not a day.
_FIRST_DAY = datetime.date(1600, 1, 1).toordinal()


class Step(NamedTuple):
    """So many months, or else so many days or plain numbers."""

    size: int
    in_months: bool

    @classmethod
    def between(cls, start: int, end: int) -> "Step":
        if starts_month(start) and starts_month(end):
            return cls(month_number(end) - month_number(start), True)
        return cls(end - start, False)

    def after(self, day: int, times: int = 1) -> int:
        return month_start(month_number(day) + times * self.size) if self.in_months else day + times * self.size


def is_day(number: int) -> bool:
    return number >= _FIRST_DAY


def starts_month(day: int) -> bool:
    return is_day(day) and datetime.date.fromordinal(day).day == 1


def month_number(day: int) -> int:
    date = datetime.date.fromordinal(day)
    return 12 * date.year + date.month - 1


def month_start(number: int) -> int:
    return datetime.date(number // 12, number % 12 + 1, 1).toordinal()


def year_of(day: int) -> int:
    return datetime.date.fromordinal(day).year


def year_span(year: int) -> Span:
    return month_start(12 * year), month_start(12 * year + 12)


def label_of(span: Span, like: str = "") -> str:
    """Such as 2020, 2015-2019, 2019/20, 2020-Q1, 2020-03 or 2020-W05. If `like` is a date, its first day."""
    if not is_day(span[0]):
        return str(span[0]) + f"-{span[1] - 1}" * (span[1] - span[0] > 1)
    first, last = (datetime.date.fromordinal(day) for day in (span[0], span[1] - 1))
    length = Step.between(*span)
    if first == last or re.fullmatch(r"\d{4}-\d\d-\d\d", like):
        return first.isoformat()
    if length == (7, False) and first.weekday() == 0:
        return "{}-W{:02}".format(*first.isocalendar())
    if length.in_months and length.size % 12 == 0 and first.month == 1:
        return str(first.year) + f"-{last.year}" * (length.size > 12)
    if length == (12, True):
        return f"{first.year}/{last.year % 100:02}"
    if length == (3, True) and first.month % 3 == 1:
        return f"{first.year}-Q{first.month // 3 + 1}"
    if length.in_months:
        return f"{first:%Y-%m}" + f" to {last:%Y-%m}" * (length.size > 1)
    return f"{first} to {last}"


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
