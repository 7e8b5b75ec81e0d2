"""The steps of reading that concern --time."""

import itertools
from collections.abc import Sequence

import attrs
import numpy as np

from mapcore.toolkit import counted, listing, warn
from mapcore_tables.files.labels import Labels, combined
from mapcore_tables.meaning.markers import USUAL_RANGE
from mapcore_tables.meaning.spans import Span, is_day, label_of
from mapcore_tables.table.filters import filtered, times_left_out
from mapcore_tables.table.rows import ID, TIME, Rows
from mapcore_tables.table.time.calendar import Calendar, calendar_of, every_span
from mapcore_tables.table.time.filtered_periods import picking_of, timely_columns
from mapcore_tables.table.time.labels import read_times, with_cadence, with_real_times
from mapcore_tables.table.time.people import with_blank_periods_filled
from mapcore_tables.table.time.record_ends import warn_of_shortfall, with_whole_ends

# A stretch without rows is worth a note if it would usually have so many cases.
_MISSED_CASES = 20


def filtered_in_time(files: Sequence[Rows]) -> tuple[list[Rows], Calendar]:
    """The rows that flags keep, each in a real period; and the periods.

    The whole file says which those are, since one cause or group may have no case in some.
    """
    listed, *_ = files
    title, is_list = f"{listed.title}: '{listed.source.columns.time}'", listed.is_list
    is_out, known = times_left_out(files, timely_columns(listed)), read_times(listed)
    if len(files) == 1 and is_out.any() and listed.keys(listed.labels).max() + 1 == len(listed):
        # The census years may be among those that flags leave out.
        files = [with_blank_periods_filled(listed, known)]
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
    every = own if is_list else with_cadence(own)
    own = {label: span for label, span in every.items() if label in kept}
    with_rows, picking = set(own.values()), picking_of(listed, known)
    left_out = set(every.values()) - with_rows
    whole = every_span(own.values(), [*censuses.values(), *left_out], is_list)
    whole = with_whole_ends(whole, listed, every, picking) if people else whole
    unsure = set() if picking.is_whole else _with_runs(whole, left_out, with_rows)
    left_out |= unsure | {span for span in whole if span not in with_rows and not picking.keeps(span)}
    calendar = calendar_of(own, whole, left_out, unsure, listed.source.flags.period, title)
    if people:
        _announce_stretches(calendar, listed, with_rows)
        warn_of_shortfall(whole, picking, title)
        if len(whole) > 1 and whole[0][1] < whole[1][0]:
            message = f"{title} has only {listing(whole, label_of, 4)}, so the periods between count as not recorded."
            warn("periods-apart", f"{message} If they had no cases, add a row with 0 for one of them.")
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


def _announce_stretches(calendar: Calendar, listed: Rows, with_rows: set[Span]) -> None:
    """Within a longer period, a stretch that was not recorded would lower the rate unseen."""
    usual = np.nansum(listed.least) / len(with_rows)
    filled = [spans for spans in calendar.covered if with_rows.intersection(spans)]
    share = len(with_rows) / sum(map(len, filled))
    runs = [
        list(run)
        for spans in filled
        for has_rows, run in itertools.groupby(spans, with_rows.__contains__)
        if not has_rows
    ]
    if long := [(run[0][0], run[-1][1]) for run in runs if len(run) * usual * share >= _MISSED_CASES]:
        warn(
            "no-cases",
            f"{listed.title} has no row in {listing(long, label_of)}, so there are 0 cases then. "
            "Leave out any stretch that was not recorded.",
            "--where",
        )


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
    merged = rows.merged(list(rows.labels))
    if not rows.source.sheet.rows_withheld:
        return merged
    # The rows that the source hid are the small ones, so a sum without them has too high a rate.
    parts = np.array([len(calendar.covered[calendar.labels.index(label)]) for label in merged.labels[TIME].levels])
    absent = parts[merged.labels[TIME].codes] - np.bincount(rows.keys(rows.labels))
    if not rows.has_people:
        hidden = (rows.source.numbers.markers.suppressed or USUAL_RANGE)[1]
        return attrs.evolve(merged, most=merged.most + hidden * absent)
    if absent.any():
        lacking = listing(merged.ids.take(absent > 0).levels)
        warn("periods-absent", f"{rows.title} hides some rows of {lacking}. Periods with such a row are set aside.")
    return attrs.evolve(merged, exposure=np.where(absent > 0, np.nan, merged.exposure))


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
