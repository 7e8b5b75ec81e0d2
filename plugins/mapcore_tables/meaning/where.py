"""The tests of --where: values, and ranges of numbers, dates or ages."""

import math
import re
from collections.abc import Callable, Mapping, Sequence

import attrs
import numpy as np

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import listing, warn
from mapcore_tables.meaning.ages import parse_band, read_bands
from mapcore_tables.meaning.periods import has_unclear_dates, read_periods
from mapcore_tables.meaning.words import is_total, is_unknown
from mapcore_tables.place.ids import loose

Span = tuple[float, float]


@attrs.frozen(kw_only=True)
class Test:
    typed: str
    column: str
    wanted: str
    negated: bool

    @classmethod
    def parse(cls, typed: str) -> "Test":
        if not (match := re.fullmatch(r"(.*?[^!<>=\s])\s*(!?)==?(.*)", typed, re.DOTALL)):
            raise InputError(f"--where must be COLUMN=A,B, COLUMN!=A or COLUMN=LOW..HIGH; got {typed!r}.")
        return cls(typed=typed, column=match[1].strip(), wanted=match[3].strip(), negated=bool(match[2]))

    def values(self, known: Sequence[str]) -> list[str]:
        """A comma separates values, except within one that the data have, such as "Alder County, ZZ"."""
        with_commas = {loose(level) for level in known if "," in level}
        sizes = sorted({level.count(",") + 1 for level in known if "," in level}, reverse=True)
        pieces, values, start = self.wanted.split(","), [], 0
        while start < len(pieces):
            end = start + next((n for n in sizes if loose(",".join(pieces[start : start + n])) in with_commas), 1)
            values.append(",".join(pieces[start:end]).strip())
            start = end
        return list(dict.fromkeys(values))


def matching(value: str, levels: Sequence[str], is_age: bool, exact_ages: bool = False) -> tuple[Array, Array]:
    """Which of a column's distinct labels the value or range takes in; and which it cannot place in or out."""
    none = np.zeros(len(levels), bool)
    for same in (str, loose):
        wanted = same(value)
        if (found := np.array([same(level) == wanted for level in levels])).any():
            return found, none
    low, is_range, high = (part.strip() for part in value.partition(".."))
    high = high if is_range else low
    if not (low or high):
        return none, none
    spans: Mapping[str, Span] = {level: (number, number) for level in levels if (number := _number(level)) is not None}
    periods, bands = read_periods(levels), read_bands(levels, exact_ages)[0]
    is_age = is_age or (len(bands) > len(spans) and not periods and 2 * len(bands) > len(levels))
    if is_age:
        spans, found = bands, _ages(bands, levels, low, high)
    elif len(periods) > len(spans) or (periods and any(end and _number(end) is None for end in (low, high))):
        if has_unclear_dates(levels):
            raise InputError(f"Dates such as {levels[0]} may have the day or the month first. List them in --where.")
        spans, span = periods, _span(low, high, lambda end: read_periods([end]).get(end))
        found = _within(spans, levels, span)
        if (
            span
            and is_range
            and (cut := [label for label, (a, b) in spans.items() if a < span[0] < b or a < span[1] < b])
        ):
            warn(
                "where-cuts-period",
                f"--where leaves out {listing(cut, repr)}, of which {value} has only a part.",
                "--where",
            )
    else:
        # A year takes in its dates such as 202012 and 20201231.
        widths = {len(level) for level in spans if re.fullmatch(r"(?:19|20)\d\d[0-5]\d(?:[0-3]\d)?", level)}
        width = widths.pop() if len(widths) == 1 and all(re.match("19|20", level) for level in spans) else 0
        low, high = (
            end.ljust(width, fill) if re.fullmatch(r"(19|20)\d\d(\d\d)?", end) else end
            for end, fill in ((low, "0"), (high, "9"))
        )
        found = _within(spans, levels, _span(low, high, lambda end: None if (n := _number(end)) is None else (n, n)))
    # Among numbers, a word is a marker. Among ages or years, it may be one that could not be read.
    is_open = is_range and (is_age or len(periods) * 2 > len(levels))
    return found, np.array(
        [is_open and not (label in spans or is_total(label) or is_unknown(label)) for label in levels], bool
    )


def _ages(bands: Mapping[str, Span], levels: Sequence[str], low: str, high: str) -> Array:
    span = _span(low, high, parse_band)
    inside = _within(bands, levels, span)
    if span is None:
        return inside
    # A band such as 0-64 beside narrower ones is no obstacle, since it only sums them.
    cuts = {end for level, kept in zip(levels, inside, strict=True) if kept for end in bands[level]}
    cut = [level for level, (first, beyond) in bands.items() if any(first < end < beyond for end in set(span) - cuts)]
    if cut:
        raise InputError(f"The ages {low}..{high} cut through the band {listing(cut, repr)}. Give --where whole bands.")
    return inside


def _span(low: str, high: str, read: Callable[[str], Span | None]) -> Span | None:
    first, last = (read(end) if end else (-math.inf, math.inf) for end in (low, high))
    return (first[0], last[1]) if first and last else None


def _within(spans: Mapping[str, Span], levels: Sequence[str], span: Span | None) -> Array:
    low, high = span or (math.inf, -math.inf)
    return np.array([level in spans and low <= spans[level][0] and spans[level][1] <= high for level in levels])


def _number(text: str) -> float | None:
    is_number = re.fullmatch(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?", text)
    return float(text.replace(",", ".")) if is_number else None
