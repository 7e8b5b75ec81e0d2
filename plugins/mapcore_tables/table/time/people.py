"""The people of each period, from those of other periods such as census years."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import check_limit, listing, warn
from mapcore_tables.files.labels import Labels, first_rows
from mapcore_tables.meaning.periods import is_year
from mapcore_tables.meaning.spans import Span, is_day, label_of, year_of, year_span
from mapcore_tables.table.rows import ID, TIME, Rows
from mapcore_tables.table.time.calendar import Calendar
from mapcore_tables.table.time.cases_only import NOBODY

_YEAR = 365.25
# A stratum with so many people in every census that lists it has not died out in one that does not.
_SIZEABLE = 50


def census_weights(calendar: Calendar, censuses: Sequence[Span], title: str) -> Array:
    """For each of these sorted spans and each period, how much of its people that period has.

    People count once in a period that is their own, and otherwise as person-years. Between spans they change linearly.
    Without any, there is one row, for all time.
    """
    weights = np.zeros((max(len(censuses), 1), len(calendar.spans)))
    place = {span: k for k, span in enumerate(censuses)}
    covered = [span for stretches in calendar.covered for span in stretches]
    is_own = all(span in place for span in covered)
    if censuses and is_day(censuses[0][0]) != is_day(calendar.spans[0][0]):
        raise InputError(f"The periods of {title} are not of the kind that the cases have. Use years or dates in both.")
    # Censuses on given days are joined by days, and others by years.
    by_days = bool(censuses) and all(is_day(start) and end == start + 1 for start, end in censuses)
    middles = np.array([span[0] if by_days else _position(sum(span) / 2, span) for span in censuses])
    between: list[str] = []
    outside: list[str] = []
    for period, stretches in enumerate(calendar.covered):
        whole = calendar.spans[period]
        if is_own or (stretches and whole in place and _is_long(whole)):
            weights[[place[span] for span in (stretches if is_own else [whole])], period] = 1
            continue
        for (start, end), length in _pieces(stretches, censuses):
            within = [k for k, (a, b) in enumerate(censuses) if a <= start and end <= b]
            if within and _is_long(censuses[within[0]]):
                raise InputError(
                    f"{title} has people for {label_of(censuses[within[0]])} together, which may be their mean or "
                    "their sum. Give them by year, or group the cases into the same periods with --period."
                )
            length = (end - start) / _YEAR if by_days else length
            if (within and not by_days) or not censuses:
                weights[within or 0, period] += length
                continue
            by_year = is_day(start) and all(map(is_year, censuses))
            at = _position(sum(year_span(year_of(start)) if by_year else (start, end)) / 2, (start, end))
            at = (start + end) / 2 if by_days else at
            weights[:, period] += length * np.array([np.interp(at, middles, row) for row in np.eye(len(middles))])
            is_near = middles[0] - 184 * by_days < at < middles[-1] + 184 * by_days
            (between if is_near else outside).append(calendar.labels[period])
    _announce(calendar, censuses, title, is_own, dict.fromkeys(between), dict.fromkeys(outside))
    return weights


def _is_long(span: Span) -> bool:
    return span[1] - span[0] > (366 if is_day(span[0]) else 1)


def _position(moment: float, span: Span) -> float:
    """In years, so that leap days do not bend a line through census years."""
    if not is_day(span[0]):
        return moment
    start, end = year_span(year := year_of(int(moment)))
    return year + (moment - start) / (end - start)


def _pieces(stretches: Sequence[Span], censuses: Sequence[Span]) -> Iterator[tuple[Span, float]]:
    """Cut at each new year and at the ends of the people's spans, with their lengths in years or in plain numbers."""
    joined: list[Span] = []
    for start, end in stretches:
        joined.append((joined.pop()[0] if joined and joined[-1][1] == start else start, end))
    for start, end in joined:
        years = [year_span(year)[0] for year in range(year_of(start), year_of(end) + 1)] if is_day(start) else []
        cuts = sorted({start, end, *(cut for cut in (*years, *itertools.chain(*censuses)) if start < cut < end)})
        for piece in itertools.pairwise(cuts):
            yield piece, (piece[1] - piece[0]) / (np.ptp(year_span(year_of(piece[0]))) if is_day(start) else 1)


def _announce(
    calendar: Calendar,
    censuses: Sequence[Span],
    title: str,
    is_own: bool,
    between: dict[str, None],
    outside: dict[str, None],
) -> None:
    if not censuses:
        warn("people-constant", f"{title} has no periods, so the same people count in each.")
    if between:
        warn(
            "people-interpolated",
            f"{title} has people for {listing(censuses, label_of)}. Those of {listing(between)} are interpolated.",
        )
    if outside:
        warn(
            "people-extrapolated",
            f"{title} has no people around {listing(outside)}, so those of its nearest period are used.",
            "--where",
        )
    if not is_own and is_day(calendar.spans[0][0]) and not all(map(is_year, calendar.spans)):
        warn("person-years", "The populations are person-years, so rates are for a year.")


def in_periods(people: Rows, calendar: Calendar) -> Rows:
    """A row for each area, stratum and period that the data cover."""
    series = people.keys_without(TIME)
    first, censuses = first_rows(series), sorted(set(calendar.censuses.values()))
    census = np.zeros(len(people), int)
    if TIME in people.labels:
        census = np.array([censuses.index(calendar.censuses[label]) for label in people.labels[TIME].levels])[
            people.labels[TIME].codes
        ]
    live = np.flatnonzero(list(map(len, calendar.covered)))
    check_limit(
        "grid cells", len(first) * len(live), "Areas, strata and periods give", "Group the times with --period."
    )
    weights = (
        np.ones((1, len(live))) if people.title == NOBODY else census_weights(calendar, censuses, people.title)[:, live]
    )
    # A stratum without a row has nobody, but an area without any row is unknown in that census.
    listed = np.zeros((len(people.ids.levels), len(weights)), bool)
    listed[people.ids.codes, census] = True
    sizes = np.where(listed[people.ids.codes[first]], 0, np.nan)
    sizes[series, census] = people.exposure
    sizes[_overlooked(people, series, census, sizes == 0, weights.sum(axis=1) > 0)] = np.nan
    exposure = np.where(np.isnan(sizes) @ (weights > 0), np.nan, np.nan_to_num(sizes) @ weights).ravel()
    rows = np.repeat(first, len(live))
    labels = {name: own.take(rows) for name, own in people.labels.items() if name != TIME}
    labels[TIME] = Labels(np.tile(np.arange(len(live)), len(first)), np.array(calendar.labels, object)[live])
    origins = tuple(attrs.evolve(origin, owner=series[origin.owner] * len(live)) for origin in people.origins)
    return Rows(
        labels=labels,
        least=np.zeros(len(rows)),
        most=np.zeros(len(rows)),
        exposure=exposure,
        line=people.line[rows],
        origins=origins,
    )


def _overlooked(people: Rows, series: Array, census: Array, empty: Array, is_used: Array) -> Array:
    """Which sizeable strata lack a row in a census that has them for other areas."""
    strata = [name for name in people.labels if name not in (ID, TIME)]
    if not strata:
        return np.zeros_like(empty)
    stratum, first = people.keys(strata), first_rows(series)
    elsewhere = np.zeros((stratum.max() + 1, len(is_used)), bool)
    elsewhere[stratum, census] = True
    is_small = np.bincount(series, ~(people.exposure >= _SIZEABLE)) > 0
    absent = empty & elsewhere[stratum[first]] & ~is_small[:, None] & is_used
    absent[series, census] = False
    if absent.any():
        lacking = listing(people.ids.take(first[absent.any(axis=1)]).levels)
        message = f"{people.title} lacks some strata of {lacking} in some periods, which are set aside."
        warn("strata-absent", f"{message} If nobody lived there, add rows with 0.")
    return absent


def with_blank_periods_filled(rows: Rows, own: Mapping[str, Span]) -> Rows:
    """In one table, people may be given only in census years."""
    times = rows.labels[TIME]
    stated = np.bincount(times.codes, ~np.isnan(rows.exposure)) > 0
    spans = [own.get(label) for label in times.levels]
    if stated.all() or rows.source.columns.kind != "population":
        return rows
    middles = np.array([_position(sum(span) / 2, span) if span else np.nan for span in spans])
    series, known = rows.keys_without(TIME), np.flatnonzero(stated & ~np.isnan(middles))
    if not known.size:
        return rows
    known = known[np.argsort(middles[known])]
    weights = np.array([np.interp(middles, middles[known], row, np.nan, np.nan) for row in np.eye(len(known))])
    sizes = np.full((series.max() + 1, len(spans)), np.nan)
    sizes[series, times.codes] = rows.exposure
    filled = np.where(np.isnan(sizes[:, known]) @ (weights > 0), np.nan, np.nan_to_num(sizes[:, known]) @ weights)
    if (between := ~stated & ~np.isnan(weights[0] + middles)).any():
        message = f"{rows.title} has people only for {listing(times.levels[known])}."
        warn("people-interpolated", f"{message} Those of {listing(times.levels[between])} are interpolated.")
    return attrs.evolve(rows, exposure=np.where(between[times.codes], filled[series, times.codes], rows.exposure))
