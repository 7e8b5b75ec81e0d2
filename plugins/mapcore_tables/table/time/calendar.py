"""The periods of the result: every one from the first to the last, grouped as --period asks."""

import bisect
import datetime
import itertools
import math
from collections.abc import Collection, Mapping, Sequence

import attrs

from mapcore import InputError
from mapcore.toolkit import check_limit, warn
from mapcore_tables.meaning.spans import Span, Step, is_day, label_of, month_number, month_start, year_of, year_span

_NAMED = {
    "day": Step(1, False),
    "week": Step(7, False),
    "month": Step(1, True),
    "quarter": Step(3, True),
    "year": Step(12, True),
}

_MOST_PERIODS = 20_000


@attrs.frozen(kw_only=True, eq=False)
class Calendar:
    """`period_of` has the period of each label of the cases. `covered` has each period's stretches that the data cover.

    `censuses` are the spans of the labels of a file of people.
    """

    labels: tuple[str, ...]
    spans: tuple[Span, ...]
    period_of: Mapping[str, int]
    own_spans: Mapping[str, Span]
    covered: Sequence[Sequence[Span]]
    censuses: Mapping[str, Span] = attrs.field(factory=dict)


def every_span(known: Collection[Span], hints: Collection[Span], is_list: bool) -> list[Span]:
    """The known spans, with those that the gaps between them hold.

    Tables of every fifth year, say, have no gaps, unless `hints` show the years between.
    """
    spans = sorted(set(known))
    length, (first, _), (_, end) = Step.between(*spans[0]), spans[0], spans[-1]
    if len({Step.between(*span) for span in spans}) == 1 and not is_list and len(spans) > 1:
        starts = {a for a, b in (*spans, *hints) if first <= a < end and Step.between(a, b) == length}
        apart = [month_number(a) - month_number(first) if length.in_months else a - first for a in starts]
        stride = Step(math.gcd(*apart), length.in_months)
        if stride.size > length.size * (1 + (len(spans) == 2)):
            check_limit(
                "periods", max(apart) // stride.size, "The times make", "Group them with --period.", most=_MOST_PERIODS
            )
            return [(a := stride.after(first, k), length.after(a)) for k in range(max(apart) // stride.size + 1)]
    whole = spans[:1]
    for span in spans[1:]:
        length = Step.between(*whole[-1])
        while (start := whole[-1][1]) < span[0] and (beyond := length.after(start)) <= span[0]:
            whole.append((start, beyond))
        whole.append(span)
    return whole


def _middle(span: Span) -> Span:
    """A week belongs to the month and the year that hold most of its days."""
    return (span[0] + 3, span[0] + 4) if span[1] - span[0] == 7 and is_day(span[0]) else span


def grouped_spans(spans: list[Span], how: str | None, title: str) -> list[Span]:
    if how is None:
        return spans
    if how not in _NAMED:
        return [(spans[k][0], spans[min(k + int(how), len(spans)) - 1][1]) for k in range(0, len(spans), int(how))]
    step = _NAMED[how]
    first, end = (_middle(span)[k] if step.in_months else span[k] for k, span in enumerate((spans[0], spans[-1])))
    if not is_day(first):
        raise InputError(f"{title} has plain numbers, not dates, so --period must be a number too.")
    starts = {
        "day": first,
        "week": first - datetime.date.fromordinal(first).weekday(),
        "month": month_start(month_number(first)),
        "quarter": month_start(month_number(first) // 3 * 3),
        "year": year_span(year_of(first))[0],
    }
    if all(Step.between(*span) == step for span in spans):
        return spans
    edges = [starts[how]]
    while edges[-1] < end:
        edges.append(step.after(edges[-1]))
    return list(itertools.pairwise(edges))


def calendar_of(
    own: Mapping[str, Span],
    whole: list[Span],
    left_out: Collection[Span],
    unsure: Collection[Span],
    how: str | None,
    title: str,
) -> Calendar:
    """`own` are the labels that are kept, among the `whole` run of spans.

    `unsure` are the spans that were left out by a flag whose reach is known only from rows.
    """
    spans = grouped_spans(whole, how, title)
    check_limit(
        "periods",
        len(spans),
        "The times make",
        "Group them with --period, or check for a mistyped date.",
        most=_MOST_PERIODS,
    )
    starts = [start for start, _ in spans]

    def period(span: Span) -> int:
        start, end = span if how == "day" else _middle(span)
        if end > spans[place := bisect.bisect(starts, start) - 1][1]:
            raise InputError(
                f"{title} has {label_of(span)}, which lies in more than one {how}. Choose another --period."
            )
        return place

    covered: list[list[Span]] = [[] for _ in spans]
    for span in whole:
        covered[period(span)] += [span] * (span not in left_out)
    period_of = {label: period(span) for label, span in own.items()}
    # A day without a row, beside days that were left out, is no sign of a period without cases.
    for place in {period(span) for span in whole if span in unsure} - set(period_of.values()):
        covered[place] = []
    if how not in _NAMED and len({Step.between(*span) for span in spans}) > 1:
        warn(
            "unequal-periods", f"{title} gives periods of unequal length. A trend takes each for one step.", "--period"
        )
    dates = {
        label: datetime.date.fromordinal(a).isoformat() for label, (a, b) in own.items() if b == a + 1 and is_day(a)
    }
    typed = {span: dates.get(label, label) for label, span in own.items()} if spans == whole else {}
    like = next(iter(typed.values()), "")
    labels = tuple(typed.get(span) or label_of(span, like) for span in spans)
    return Calendar(labels=labels, spans=tuple(spans), period_of=period_of, own_spans=own, covered=covered)
