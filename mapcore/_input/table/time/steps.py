"""The steps of reading that concern --time."""

import itertools
from collections.abc import Sequence

import attrs
import numpy as np

from mapcore._base.messages import counted, listing
from mapcore._base.periods import Span, is_day
from mapcore._contracts.notes import warn
from mapcore._input.files.labels import Labels, combined
from mapcore._input.table.filters import filtered, times_left_out
from mapcore._input.table.rows import ID, TIME, Rows
from mapcore._input.table.time.calendar import Calendar, calendar_of, every_span, with_whole_ends
from mapcore._input.table.time.labels import read_times, with_cadence, with_real_times


def filtered_in_time(files: Sequence[Rows]) -> tuple[list[Rows], Calendar]:
    """The rows that flags keep, each in a real period; and the periods.

    The whole file says which those are, since one cause or group may have no case in some.
    """
    listed, *_ = files
    title, is_list = f"{listed.title}: '{listed.source.columns.time}'", listed.is_list
    is_out, known = times_left_out(files), read_times(listed)
    cases, *people = filtered(files)
    cases, own = with_real_times(cases, known)
    censuses: dict[str, Span] = {}
    if people and TIME in people[0].labels:
        people[0], censuses = with_real_times(people[0], read_times(people[0]))
        people[0] = _one_spelling(people[0], censuses)
    is_daily = all(is_day(start) and end == start + 1 for start, end in own.values())
    alike = {label: span for label, span in known.items() if (span[1] - span[0] == 1) == is_daily} if people else {}
    # Other periods of the file count only if they fit among those that are kept.
    own = (alike if is_daily else _fitting(alike, own)) | own
    times = listed.labels[TIME]
    kept = set(times.take(~is_out).levels)
    own = own if is_list else with_cadence(own)
    left_out = {span for label, span in own.items() if label not in kept}
    own = {label: span for label, span in own.items() if label in kept}
    whole = every_span(own.values(), [*censuses.values(), *left_out], is_list)
    calendar = calendar_of(
        own, whole, _with_runs(whole, left_out, set(own.values())), listed.source.flags.period, title
    )
    if people and whole[0][1] - whole[0][0] == 1 and is_day(whole[0][0]):
        days = np.array([own.get(label, (0, 0))[0] for label in times.levels])
        counts = np.bincount(times.codes, np.nan_to_num(listed.least))
        before = max((end for _, end in left_out if end <= whole[0][0]), default=0)
        after = min((start for start, _ in left_out if start >= whole[-1][1]), default=10**7)
        calendar = with_whole_ends(calendar, days[days > 0], counts[days > 0], (before, after), title)
    _announce(calendar, cases, bool(people))
    return [_one_spelling(cases, own), *people], attrs.evolve(calendar, censuses=censuses)


def _fitting(others: dict[str, Span], own: dict[str, Span]) -> dict[str, Span]:
    lengths = [end - start for start, end in own.values()]
    return {
        label: (start, end)
        for label, (start, end) in others.items()
        if 0.9 * min(lengths) <= end - start <= 1.11 * max(lengths)
        and not any(a < end and start < b for a, b in own.values())
    }


def _with_runs(whole: list[Span], left_out: set[Span], kept: set[Span]) -> set[Span]:
    """A span without rows is left out too if the nearest with rows, on both sides, are."""
    with_rows = [k for k, span in enumerate(whole) if span in left_out or span in kept]
    pairs = itertools.pairwise(with_rows)
    return left_out | {span for a, b in pairs if {whole[a], whole[b]} <= left_out for span in whole[a:b]}


def _one_spelling(rows: Rows, spans: dict[str, Span]) -> Rows:
    usual = {span: label for label, span in spans.items()}
    return rows.with_labels(
        {TIME: rows.labels[TIME].renamed(usual[spans[label]] for label in rows.labels[TIME].levels)}
    )


def _announce(calendar: Calendar, cases: Rows, has_people: bool) -> None:
    with_rows = {calendar.period_of[label] for label in cases.labels[TIME].levels}
    empty = [k for k in range(len(calendar.labels)) if k not in with_rows]
    zeros = [k for k in empty if has_people and calendar.covered[k]]
    start = f"{cases.title} has no row in"
    if zeros:
        warn(
            "no-cases",
            f"{start} {listing(calendar.labels[k] for k in zeros)}, so there are 0 cases then. "
            "Leave out any that was not recorded.",
            "--where",
        )
    if gaps := [calendar.labels[k] for k in empty if k not in zeros]:
        warn("period-gaps", f"{start} {listing(gaps)}: {counted(len(gaps), 'period')} without data.", "--period")


def grouped(rows: Rows, calendar: Calendar) -> Rows:
    """With the calendar's periods for their times. Cases add up, and people as person-time."""
    times = rows.labels[TIME]
    periods = times.renamed(calendar.labels[calendar.period_of[label]] for label in times.levels)
    rows = rows.with_labels({TIME: periods})
    if len(periods.levels) == len(times.levels):
        return rows
    if rows.has_people and rows.source.columns.kind == "population":
        warn(
            "person-time",
            f"{rows.title}: people add up too, so rates are still for one of its own periods, "
            f"such as {times.levels[0]}.",
            "--period",
        )
    return rows.merged(list(rows.labels))


def as_cells(rows: Rows) -> Rows:
    """With ID@PERIOD for the ids, and no label of time."""
    if TIME not in rows.labels:
        return rows
    ids, times = rows.ids, rows.labels[TIME]
    codes = combined([ids.codes, times.codes])
    first = np.unique(codes, return_index=True)[1]
    cells = Labels(codes, ids.levels[ids.codes[first]] + "@" + times.levels[times.codes[first]])
    return attrs.evolve(
        rows, labels={name: cells if name == ID else own for name, own in rows.labels.items() if name != TIME}
    )
