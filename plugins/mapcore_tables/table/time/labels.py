"""What the labels of a column of times mean."""

import datetime
import itertools
import math
import re
from collections.abc import Mapping

import numpy as np

from mapcore import InputError
from mapcore.toolkit import listing, warn
from mapcore_tables.ledger import Reason
from mapcore_tables.meaning.ages import made_of_others
from mapcore_tables.meaning.periods import has_unclear_dates, overlap, read_periods
from mapcore_tables.meaning.spans import Span, Step, is_day, month_number, month_start, starts_month
from mapcore_tables.meaning.words import is_total, is_unknown
from mapcore_tables.table.rows import TIME, Rows, quoted

_MOST_NUMBER = 100_000


def read_times(rows: Rows) -> dict[str, Span]:
    """The span of each label that has one."""
    levels = [level for level in rows.labels[TIME].levels if level and not (is_total(level) or is_unknown(level))]
    if any(level.startswith("0") for level in levels) and {"99", "00"} <= set(levels):
        raise InputError(f"{_title(rows)} has years of two digits from two centuries. Write them with four.")
    if levels and _are_serial_dates(levels):
        example = f"{levels[0]} is {_spelt_out(levels[:1])[0]}"
        warn("serial-dates", f"{_title(rows)} is read as a spreadsheet's numbers for dates: {example}.")
    return spans_of(levels)


def spans_of(levels: list[str]) -> dict[str, Span]:
    spelt = _spelt_out(levels)
    if weeks := _weeks_from_sunday(spelt):
        return dict(zip(levels, weeks, strict=True))
    if (found := read_periods(spelt)) or not all(re.fullmatch(r"\d{1,30}(-\d{1,30})?", level) for level in levels):
        return {level: found[text] for level, text in zip(levels, spelt, strict=True) if text in found}
    ends = {level: [int(part) for part in level.split("-")] for level in levels}
    return {level: (own[0], own[-1] + 1) for level, own in ends.items() if own[0] <= own[-1] < _MOST_NUMBER}


def _are_serial_dates(levels: list[str]) -> bool:
    return all(re.fullmatch(r"[2-5]\d{4}", level) for level in levels)


def _spelt_out(levels: list[str]) -> list[str]:
    """20200131 is a day. 202001 is a month, or a week if some end in more than 12, and 201920 a financial year."""

    def are(pattern: str) -> bool:
        return all(re.fullmatch(pattern, level, re.IGNORECASE) for level in levels)

    if are(r"(19|20)\d{6}"):
        return [f"{level[:4]}-{level[4:6]}-{level[6:]}" for level in levels]
    if are(r"(19|20)\d{4}"):
        are_financial = len(levels) > 1 and all((int(level[:4]) + 1) % 100 == int(level[4:]) for level in levels)
        mark = "/" if are_financial else "-" + "W" * any(int(level[4:]) > 12 for level in levels)
        return [f"{level[:4]}{mark}{level[4:]}" for level in levels]
    if _are_serial_dates(levels):
        return [str(datetime.date(1899, 12, 30) + datetime.timedelta(int(level))) for level in levels]
    if are(r"[a-z]{3}-\d\d"):
        # Jan-20 could also be a day, but then the months would not follow each other.
        spelt = [f"{level[:3]} {19 + (int(level[4:]) < 50)}{level[4:]}" for level in levels]
        months = sorted(read_periods(spelt).values())
        return spelt if all(a[1] == b[0] for a, b in itertools.pairwise(months)) else levels
    return [re.sub(r"(?i)^fy ?(?=\d{4})", "", level) for level in levels]


def _weeks_from_sunday(levels: list[str]) -> list[Span]:
    """The weeks of the MMWR, if one of these is a 53rd week that the ISO calendar lacks."""
    found = [match for level in levels if (match := re.fullmatch(r"(?i)((?:19|20)\d\d)[- ]?w(\d\d?)", level))]
    if len(found) < len(levels) or len(read_periods(levels)) == len(levels):
        return []

    def first_sunday(year: int) -> int:
        fourth = datetime.date(year, 1, 4).toordinal()
        return fourth - fourth % 7

    starts = [(int(match[1]), first_sunday(int(match[1])) + 7 * (int(match[2]) - 1)) for match in found]
    is_valid = all(first_sunday(year) <= start < first_sunday(year + 1) for year, start in starts)
    return [(start, start + 7) for _, start in starts] if is_valid else []


def _title(rows: Rows) -> str:
    return f"{rows.title}: '{rows.source.columns.time}'"


def with_real_times(rows: Rows, spans: Mapping[str, Span]) -> tuple[Rows, dict[str, Span]]:
    """Without totals over time and rows of no period. The spans that are left do not overlap."""
    labels, column, flags = rows.labels[TIME], rows.source.columns.time, rows.source.flags
    spans = {level: spans[level] for level in labels.levels if level in spans}
    none = labels.where(lambda level: not level or is_unknown(level))
    wider = made_of_others(set(spans.values()))
    total = labels.where(lambda level: is_total(level) or spans.get(level) in wider)
    if (unread := labels.where(lambda level: level not in spans) & ~none & ~total).any() or not spans:
        raise InputError(
            f"{_title(rows)} has {quoted(labels, unread | (not spans))}, which cannot be read as a period. "
            "Write 2020, 2015-2019, 2020-03, 2020-W05 or 2020-03-31, or leave those rows out with --drop."
        )
    if has_unclear_dates(list(spans)) and flags.period != "year":
        raise InputError(f"{_title(rows)} has dates whose day and month could be swapped. Write them as 2020-03-01.")
    rows = rows.leave(total, Reason("total", f"the totals where '{column}' is {quoted(labels, total)}"))
    rows = rows.leave(none[~total], Reason("unknown-period", f"the rows of unknown '{column}'"))
    spans = {level: span for level, span in spans.items() if span not in wider}
    distinct = {label: span for span, label in {span: label for label, span in spans.items()}.items()}
    if (shared := overlap(distinct)) and _are_seasons(distinct):
        spans = {label: (Step(6, True).after(a), Step(-6, True).after(b)) for label, (a, b) in spans.items()}
        warn(
            "seasons", f"{_title(rows)} is read as seasons from July to June. If each is two whole years, they overlap."
        )
    elif shared:
        raise InputError(
            f"{_title(rows)} has {listing(shared[:2], repr)}, which overlap. Pick periods that do not, with --where."
        )
    return rows, spans


def _are_seasons(spans: Mapping[str, Span]) -> bool:
    return all(Step.between(*span) == (24, True) and month_number(span[0]) % 12 == 0 for span in spans.values())


def with_cadence(spans: Mapping[str, Span]) -> dict[str, Span]:
    """In a table of counts, dates that are whole weeks or months apart each name such a period."""
    days = sorted({start for start, _ in spans.values()})
    if len(days) < 2 or not all(is_day(start) and end == start + 1 for start, end in spans.values()):
        return dict(spans)
    are_last = all(starts_month(day + 1) for day in days)
    if are_last or len({datetime.date.fromordinal(day).day for day in days}) == 1:
        months = [month_number(day) for day in days]
        size = math.gcd(12, *np.diff(months).tolist())
        first = {
            day: month
            - (month % size if size == 12 or (not are_last and not starts_month(day)) else are_last * (size - 1))
            for day, month in zip(days, months, strict=True)
        }
        return {label: (month_start(first[day]), month_start(first[day] + size)) for label, (day, _) in spans.items()}
    size = math.gcd(*(later - day for day, later in itertools.pairwise(days)))
    return {label: (day, day + (size if size % 7 == 0 else 1)) for label, (day, _) in spans.items()}
