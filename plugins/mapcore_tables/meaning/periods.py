"""Periods, matched by meaning."""

import datetime
import itertools
import re
from collections.abc import Mapping, Sequence

from mapcore_tables.files.labels import folded
from mapcore_tables.meaning.spans import Span, month_start

_YEAR = r"(?P<year>(?:1[6-9]|2[01])\d\d)"
_TO = r" ?(?:-|to|a|bis|~|_|\.) ?"
_MONTHS = "jan|ene|gen fe[bv] mar a[pbv]r ma[yig] jun|juin|giu jul|juil|lug aug|ago|aou se[pt] o[ckut]t nov de[cz]|dic"
_REMARK = r" ?\(.*\)$|年度?$| \d\)$| ?\[.*\]$|(?<=\d{4}) ?(?:[a-z]|prov\w*\.?|prel\w*\.?)$"
_YEAR_DAYS = 366
# The years of _YEAR, with the end of a season. Earlier days would pass for plain numbers, and steps from far later
# ones would leave the calendar.
_EARLIEST, _LATEST = month_start(12 * 1600), month_start(12 * 2201)


def read_periods(labels: Sequence[str]) -> dict[str, Span]:
    """The periods of those labels that have one. They are read together, since one can show what another means."""
    texts = {
        label: re.sub(_REMARK, "", folded(re.sub("[¹²³⁴⁵⁶⁷⁸⁹⁾⁽*†]", "", label))) for label in labels if len(label) < 50
    }
    # 2010-12 is three years beside 2011-13, and a month beside 2010-11.
    pairs = [match for text in texts.values() if (match := re.fullmatch(_YEAR + r" ?- ?(\d\d)", text))]
    spans = {(int(match[2]) - int(match[1])) % 100 for match in pairs}
    are_years = any(int(match[2]) > 12 for match in pairs) or (len(spans) == 1 and 0 < min(spans) < 10)
    dates = [match for text in texts.values() if (match := re.match(r"(\d\d?)[-/.](\d\d?)[-/.]\d\d", text))]
    month_first = any(int(match[2]) > 12 for match in dates)
    found = {}
    for label, text in texts.items():
        try:
            period = _years(text, are_years) or _part_of_year(text) or _day(text, month_first)
        except ValueError:
            continue
        if period and _EARLIEST <= period[0] < period[1] <= _LATEST:
            found[label] = period
    return found


def has_unclear_dates(labels: Sequence[str]) -> bool:
    """Whether dates such as 01/02/2020 could have the day or the month first."""
    dates = [match for label in labels if (match := re.match(r"(\d\d?)[-/](\d\d?)[-/]\d\d", label))]
    return bool(dates) and all(int(match[1]) <= 12 and int(match[2]) <= 12 for match in dates)


def overlap(periods: Mapping[str, Span]) -> tuple[str, str, bool] | None:
    """Two periods that share days; and whether they are sure to, as the seasons 2019-2020 and 2020-2021 are not."""
    ordered = sorted(periods, key=lambda label: periods[label])
    for earlier, later in itertools.pairwise(ordered):
        (start, end), (next_start, next_end) = periods[earlier], periods[later]
        if next_start < end:
            return earlier, later, start == next_start or next_end <= end or end - next_start > _YEAR_DAYS
    return None


def is_year(period: Span) -> bool:
    return _YEAR_DAYS - 1 <= period[1] - period[0] <= _YEAR_DAYS


def _start(year: int, month: int = 1) -> int:
    """The month may run past December."""
    return month_start(12 * year + month - 1)


def _years(text: str, short_ends: bool) -> Span | None:
    def full_year(digits: str, after: int) -> int:
        return int(digits) if len(digits) == 4 else after + (int(digits) - after) % 100

    if not (match := re.match(_YEAR, text)):
        return None
    first, rest = int(match["year"]), text[match.end() :]
    if rest in ("", ".0"):
        return _start(first), _start(first + 1)
    # Financial years: 2019/20, 2019-20, or 2019/20 - 21/22.
    if match := re.fullmatch(rf"/(\d\d|\d{{4}})(?:{_TO}(?:\d\d|\d{{4}})/(\d\d|\d{{4}}))?", rest):
        if full_year(match[1], first) == first + 1:
            return _start(first, 4), _start(full_year(match[2] or match[1], first), 4)
        if len(match[1]) == 4 and not match[2]:
            return _start(first), _start(int(match[1]) + 1)
    elif match := re.fullmatch(rf"{_TO}(\d{{4}}" + (r"|\d\d)" if short_ends else ")"), rest):
        last = full_year(match[1], first)
        is_financial = len(match[1]) == 2 and last == first + 1
        return (_start(first, 4), _start(last, 4)) if is_financial else (_start(first), _start(last + 1))
    return None


def _part_of_year(text: str) -> Span | None:
    match = re.fullmatch(_YEAR + r"[-/ ._]?(?P<part>[a-z]*\.? ?\d{0,2})", text) or re.fullmatch(
        r"(?P<part>[a-z]*\.?\d{0,2})[-/ ,]+" + _YEAR, text
    )
    if not match or text.isdigit():
        return None
    year, word, number = int(match["year"]), re.sub(r"[^a-z]", "", match["part"]), re.sub(r"\D", "", match["part"])
    if word in ("q", "t") and number in ("1", "2", "3", "4"):
        return _start(year, 3 * int(number) - 2), _start(year, 3 * int(number) + 1)
    if word in ("h", "s") and number in ("1", "2"):
        return _start(year, 6 * int(number) - 5), _start(year, 6 * int(number) + 1)
    if word in ("w", "kw") and number:
        monday = datetime.date.fromisocalendar(year, int(number), 1).toordinal()
        return monday, monday + 7
    named = [month for month, names in enumerate(_MONTHS.split(), start=1) if re.match(names, word)]
    month = int(number) if number and word in ("", "m") else named[0] if named and not number else 0
    return (_start(year, month), _start(year, month + 1)) if 1 <= month <= 12 else None


def _day(text: str, month_first: bool) -> Span | None:
    if match := re.fullmatch(_YEAR + r"[-/.](\d\d?)[-/.](\d\d?)(?:[t ].*)?", text):
        year, month, day = map(int, match.groups())
    elif match := re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?: .*)?", text):
        day, month, year = map(int, match.groups())
        day, month, year = *((month, day) if month_first else (day, month)), year + 2000 * (year < 100)
    else:
        return None
    ordinal = datetime.date(year, month, day).toordinal()
    return ordinal, ordinal + 1
