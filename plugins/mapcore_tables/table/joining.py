"""Join the cases of one file to the people of another."""

import itertools
from typing import Any

import attrs
import numpy as np

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import counted, listing, warn
from mapcore_tables.files.labels import Labels, first_rows
from mapcore_tables.ledger import Reason
from mapcore_tables.meaning.ages import band_label, made_of_others, parse_bands, read_bands
from mapcore_tables.meaning.markers import USUAL_RANGE
from mapcore_tables.meaning.periods import read_periods
from mapcore_tables.meaning.words import is_unknown
from mapcore_tables.place.ids import index_of, loose, match_many, respelled, unplaced_error
from mapcore_tables.table.extra_columns import kind_of
from mapcore_tables.table.rows import ID, TIME, Rows, quoted

_SEXES = (("m", "male", "males"), ("f", "female", "females"))


def with_common_ids(cases: Rows, people: Rows) -> tuple[Rows, Rows]:
    """Each area has one id in both: that of the cases, if it has any."""
    cases, people = _padded(cases, people.ids.levels), _padded(people, cases.ids.levels)
    ours, theirs = cases.ids.levels, people.ids.levels
    found = match_many(ours, theirs)
    common = theirs.copy()
    matched = np.flatnonzero(found >= 0)[::-1]
    if (differing := matched[ours[matched] != theirs[found[matched]]][::-1]).size:
        pairs = listing(differing, lambda k: f"{ours[k]} to {theirs[found[k]]}", most=3)
        warn("ids-matched-loosely", f"Matched ids that are written differently in {people.title}: {pairs}.")
    # A list of cases may spell one area in several ways.
    if not cases.source.flags.count_rows:
        common[found[matched]] = ours[matched]
    cases = cases.with_labels({ID: cases.ids.renamed(np.where(found >= 0, common[found], ours))})
    return cases, people.with_labels({ID: people.ids.renamed(common)})


def _padded(rows: Rows, known: Array) -> Rows:
    if len(names := rows.source.columns.id) < 2:
        return rows
    first = first_rows(rows.ids.codes)
    parts = [rows.column(name).values[first] for name in names]
    return rows.with_labels({ID: rows.ids.renamed(respelled(parts, rows.ids.levels, known))})


def with_common_levels(cases: Rows, people: Rows, name: str) -> tuple[Rows, Rows]:
    """The cases take the people's spelling of each level. Periods outside those of the cases are left out."""
    ours, theirs = cases.labels[name], people.labels[name]
    is_period = kind_of(name, theirs) == "period"
    periods: list[Any] = [read_periods(labels.levels.tolist()) if is_period else {} for labels in (ours, theirs)]
    if kind_of(name, theirs) == "age":
        periods = [read_bands(ours.levels.tolist(), cases.is_list)[0], read_bands(theirs.levels.tolist())[0]]
    # The years of the people add up to a longer period of the cases.
    longer = {
        label: span
        for label, span in periods[0].items()
        if span not in periods[1].values() and span in made_of_others({span, *periods[1].values()})
    }
    within = {
        label: wide for label, (a, b) in periods[1].items() for wide, (c, d) in longer.items() if c <= a and b <= d
    }
    if within:
        people = people.with_labels({name: theirs.renamed(within.get(level, level) for level in theirs.levels)})
        people = people if name in people.source.columns.by else people.merged(list(people.labels))
        theirs, periods[1] = people.labels[name], periods[1] | longer
    spelling = {loose(level): level for level in theirs.levels}
    if all(set(pair) & set(map(loose, labels.levels)) for pair in _SEXES for labels in (ours, theirs)):
        spelling |= {
            loose(other): spelling[own] for pair in _SEXES for own in pair if own in spelling for other in pair
        } | spelling

    def counterpart(level: str) -> str:
        if loose(level) in spelling or level not in periods[0]:
            return spelling.get(loose(level), level)
        # A date falls into its year, and an age into its band.
        start, end = periods[0][level]
        return next((other for other, (first, beyond) in periods[1].items() if first <= start and end <= beyond), level)

    ours = ours.renamed(map(counterpart, ours.levels))
    cases = cases.with_labels({name: ours})
    stray = ours.where(lambda level: level not in spelling.values())
    unknown = stray & ours.where(is_unknown)
    if (lost := stray & ~unknown & (cases.most != 0)).any():
        raise InputError(
            f"{people.title} has no people where '{name}' is {quoted(ours, lost)}, which has "
            f"{counted(round(np.nansum(cases.least[lost])), 'case')} in {cases.title}. Its labels are "
            f"{listing(theirs.levels, repr)}. Use the same in both, or leave those rows out with --drop or --where."
        )
    cases = cases.leave(unknown, Reason("unknown-stratum", f"the rows of unknown '{name}'"))
    cases = cases.leave(
        (stray & ~unknown)[~unknown], Reason("no-people", f"the levels of '{name}' without cases or people")
    )
    # The whole file says which periods it covers, although one cause or group may have no case in some.
    whole = cases.source.sheet.coded(cases.source.sheet.find(name) or name).levels.tolist() if is_period else []
    if covered := list(read_periods(whole).values()):
        start, end = min(covered)[0], max(span[1] for span in covered)
        outside = theirs.where(
            lambda level: level in periods[1] and (periods[1][level][1] <= start or periods[1][level][0] >= end)
        )
        outside &= ~people.kept_by_user(theirs)
        reason = Reason(
            "no-cases", f"the periods before and after those of {cases.title}: {quoted(theirs, outside, str)}", "--keep"
        )
        people = people.leave(outside, reason, "--keep PERIOD counts one as having no cases.")
    absent = ~index_of(theirs.levels).isin(cases.labels[name].levels)[theirs.codes]
    if absent.any() and not is_period and name not in cases.source.columns.by:
        message = f"{cases.title} has no row at all where '{name}' is {quoted(theirs, absent)}. Those people count too."
        warn("no-cases", f"{message} If they are not at risk, leave them out with --where.", "--where")
    return cases, people


def with_common_ages(cases: Rows, people: Rows, name: str) -> tuple[Rows, Rows]:
    """Both in the finest bands into which they both merge."""
    theirs = parse_bands(people.labels[name].levels, f"{people.title}: '{name}'")
    ours = parse_bands(cases.labels[name].levels, f"{cases.title}: '{name}'", allow_gaps=True)
    cuts = sorted({end for band in theirs.values() for end in band})
    outside = cases.labels[name].where(lambda level: ours[level][0] < cuts[0] or ours[level][1] > cuts[-1])
    if outside.any():
        last = f"{cuts[-1] - 1:g}" * (cuts[-1] < np.inf)
        raise InputError(
            f"{people.title} has people aged {band_label((cuts[0], cuts[-1]))}, but {cases.title} has "
            f"{counted(round(np.nansum(cases.least[outside])), 'case')} in {quoted(cases.labels[name], outside)}. "
            f"Give --where '{name}={cuts[0]:g}..{last}', or populations for all ages."
        )
    shared = [cut for cut in cuts if not any(first < cut < beyond for first, beyond in ours.values())]
    own_cuts = {end for band in ours.values() for end in band}
    for first, beyond in itertools.pairwise(shared):
        if all(any(first < cut < beyond for cut in side) for side in (cuts, own_cuts)):
            raise InputError(
                f"The age bands of {cases.title} ({listing(sorted(set(ours.values())), band_label)}) cut across those "
                f"of {people.title} ({listing(sorted(set(theirs.values())), band_label)}). Make them nest."
            )
    if len(shared) < len(cuts) or (not cases.source.flags.count_rows and set(ours.values()) - set(theirs.values())):
        bands = listing(itertools.pairwise(shared), band_label, most=25)
        warn("age-bands", f"The two files have different age bands, so both are merged into {bands}.")

    def rebanded(rows: Rows, bands: dict[str, tuple[float, float]]) -> Rows:
        places = np.searchsorted(shared, [bands[level][0] for level in rows.labels[name].levels], side="right")
        labels = rows.labels[name].renamed(band_label((shared[k - 1], shared[k])) for k in places)
        return rows.with_labels({name: labels}).merged(list(rows.labels))

    return rebanded(cases, ours), rebanded(people, theirs)


def joined(cases: Rows, people: Rows) -> tuple[Rows, Array]:
    """The people's rows with their cases; and which areas have any row of cases.

    Where the people have a stratum that the cases lack, an area's cases go to its first row.
    """
    cases = _with_people(cases, people)
    size, first = len(people), first_rows(people.ids.codes)
    home = first[Labels.of(np.append(people.ids.levels, cases.ids.levels)).codes[len(first) :]][cases.ids.codes]
    labels = {}
    for name, theirs in people.labels.items():
        ours = cases.labels[name] if name in cases.labels else theirs.take(home)
        both = Labels.of(np.append(theirs.levels, ours.levels))
        labels[name] = Labels(np.append(theirs.codes, both.codes[len(theirs.levels) :][ours.codes]), both.levels)
    stacked = Rows(
        labels=labels,
        least=np.append(people.least, cases.least),
        most=np.append(people.most, cases.most),
        exposure=np.append(people.exposure, np.zeros(len(cases))),
        line=np.append(people.line, people.line[home]),
        origins=(*people.origins, *(attrs.evolve(origin, owner=origin.owner + size) for origin in cases.origins)),
    )
    if periods := [name for name in list(cases.labels)[1:] if kind_of(name, people.labels[name]) == "period"]:
        cell = stacked.keys([ID, *periods])
        if (lost := (cell[size:] > cell[:size].max()) & (cases.most > 0)).any():
            fault = f"{people.title} lacks some periods in which {cases.title} has cases, for"
            raise unplaced_error(fault, cases.ids.take(lost).levels, cases.least[lost], "Or add their people.")
    rows = stacked.merged(list(labels))
    has_cases = np.bincount(rows.origins[-1].owner, minlength=len(rows)) > 0
    if cases.source.sheet.rows_withheld:
        hidden = (cases.source.numbers.markers.suppressed or USUAL_RANGE)[1]
        rows = attrs.evolve(rows, most=np.where(has_cases, rows.most, hidden))
    return rows, np.bincount(rows.ids.codes, has_cases) > 0


def _with_people(cases: Rows, people: Rows) -> Rows:
    known, ids = set(people.ids.levels), cases.ids
    stray = np.array([level not in known for level in ids.levels])
    if not stray.any():
        return cases
    counts = np.bincount(ids.codes, np.nan_to_num(cases.least))
    is_total = (
        stray
        & (counts > 0)
        & (2 * counts == counts.sum())
        & ((counts > 0).sum() > 4)
        & (not cases.source.flags.count_rows)
    )
    if (lost := stray & ~is_total & (np.bincount(ids.codes, cases.most != 0) > 0)).any():
        advice = f"Its ids look like {', '.join(people.ids.levels[:3])}; check --id."
        raise unplaced_error(f"{people.title} has no people for", ids.levels[lost], counts[lost], advice)
    what = f"what has no people in {people.title}, and either no cases or those of all other areas"
    return cases.leave(stray[ids.codes], Reason("no-people", f"{what}: {listing(ids.levels[stray])}"))


def announce_zeros(rows: Rows, title: str, by_area: bool) -> None:
    """Say which areas and strata have no row of cases."""
    has_cases = np.bincount(rows.origins[-1].owner, minlength=len(rows)) > 0
    area = rows.ids.codes
    without = (np.bincount(area, has_cases) == 0)[area]
    withheld = rows.origins[-1].source.sheet.rows_withheld
    meaning = "0 cases" if not withheld else "a suppressed count"
    parts = [f"{counted(len(set(area[without])), 'area')} ({quoted(rows.ids, without, str)})"] if without.any() else []
    if not by_area and (cells := int((~has_cases & ~without).sum())):
        parts.append(
            f"{cells:,} of the {'cells' if TIME in rows.labels else 'strata'} of {'other ' * bool(parts)}areas"
        )
    if parts:
        message = f"{title} has no row for {' and '.join(parts)}. Each has {meaning}; --where or --drop leaves one out."
        warn("no-cases", message, "--where")
