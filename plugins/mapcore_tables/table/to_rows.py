"""The first step of reading: from a sheet and its columns to rows of counts, with their ledger."""

from collections.abc import Mapping

import attrs
import numpy as np

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import listing, warn
from mapcore_tables.files.labels import Labels, first_rows
from mapcore_tables.files.sheet import Sheet, plain
from mapcore_tables.flags import DataFlags
from mapcore_tables.ledger import Ledger
from mapcore_tables.meaning.ages import are_codes, band_label, read_bands
from mapcore_tables.meaning.categories import chosen_baselines
from mapcore_tables.meaning.markers import Markers
from mapcore_tables.meaning.numbers import Numbers
from mapcore_tables.place.graph import row_numbers
from mapcore_tables.place.ids import composed, match_many, respelled
from mapcore_tables.table.columns import Columns, choose_columns
from mapcore_tables.table.rows import ID, TIME, Origin, Rows, Source
from mapcore_tables.table.shared_columns import period_column, with_counterparts
from mapcore_tables.table.tally import tallied
from mapcore_tables.table.totals import labelled_as_area_totals
from mapcore_tables.table.wide import lengthened

_MARKS = dict.fromkeys(("1", "1.0", "case", "true", "yes"), 1) | dict.fromkeys(
    ("0", "0.0", "control", "false", "no"), 0
)


def open_files(
    cases: Sheet, people: Sheet | None, flags: DataFlags, has_shapes: bool, needs_people: bool
) -> tuple[list[Rows], str | None]:
    """The rows of the cases, and of any second file; and which of their labels is the age."""
    if flags.wide:
        cases, people, flags = lengthened(cases, people, flags)
    if people is not None:
        cases, people = with_counterparts(cases, people, flags)
    for name in flags.sum_over:
        (people if people is not None and people.find(name) else cases).require(name, "sum_over")
    listing_areas = [people] if flags.count_rows else [cases, people]
    has_shapes = has_shapes or any(sheet is not None and sheet.geometry is not None for sheet in listing_areas)
    own = choose_columns(
        cases, flags, has_cases=True, has_people=people is None and needs_people, other=people, has_shapes=has_shapes
    )
    # A group keeps the name that the user knows it by, unless a real column spells its codes out.
    names = {
        cases.labelled(c) if c in own.by and not cases.labelled(c).startswith(c) else c: c
        for c in (*own.by, *own.dividing)
    }
    names |= {TIME: own.time} if own.time else {}
    if people is None:
        return [_open_rows(cases, own, flags, names)], own.age
    if len(own.by) < len(set(flags.by)):
        cases.require(next(name for name in flags.by if not cases.find(name)), "by")
    if flags.age is None and own.age and (same := people.find(own.age) or people.find("age")):
        people = attrs.evolve(people, roles={"age": same, **people.roles})
    theirs = choose_columns(people, flags, has_cases=False, has_people=True, other=cases, has_shapes=has_shapes)
    own, theirs = _with_ids(cases, own, people, theirs), _with_ids(people, theirs, cases, own)
    if flags.age is None and not own.age:
        theirs = attrs.evolve(theirs, age=None)
    title_of = {plain(column.removesuffix(" (label)")): name for name, column in names.items()}
    shared = {title_of.get(plain(c.removesuffix(" (label)")), c): c for c in (*theirs.by, *theirs.strata)}
    shared |= {own.age or theirs.age: theirs.age} if theirs.age else {}
    if flags.time and (column := period_column(people, flags)):
        theirs, shared[TIME] = attrs.evolve(theirs, time=column), column
    own = attrs.evolve(own, kind=theirs.kind)
    cases = tallied(cases, own, people, flags) if flags.count_rows else cases
    return [_open_rows(cases, own, flags, names), _open_rows(people, theirs, flags, shared)], own.age or theirs.age


def _with_ids(sheet: Sheet, columns: Columns, other: Sheet, of_other: Columns) -> Columns:
    """Where the ids are under another heading than in the other file: the one column that has them."""
    if len(columns.id) >= max(len(of_other.id), 1) or (columns.id and "id" in sheet.roles):
        return columns
    if not of_other.id:
        raise InputError(
            f"{sheet.title} and {other.title} need a column of area ids to be joined by. Name it with --id."
        )
    parts = [other.coded(name) for name in of_other.id]
    ids, first = composed(parts).levels, first_rows(composed(parts).codes)
    hits = {}
    for name in sheet.columns():
        if name not in columns.numeric and len(levels := sheet.coded(name).levels) <= 20 * len(ids) + 10_000:
            ours = respelled([part.values[first] for part in parts], ids, levels) if len(parts) > 1 else ids
            hits[name] = int((match_many(ours, levels) >= 0).sum()) / min(len(ids), len(levels))
    best = [name for name, share in hits.items() if share == max(hits.values()) > 0.5]
    if len(best) != 1:
        raise InputError(
            f"Cannot tell which column of {sheet.title} holds the ids of {other.title}. Give it the same heading in "
            f"both, and name that with --id. The columns are: {listing(best or sheet.columns(), most=30)}."
        )
    warn("population-id", f"{sheet.title} is joined by its column '{best[0]}'.", "--id")
    return attrs.evolve(columns, id=(best[0],))


def _open_rows(sheet: Sheet, columns: Columns, flags: DataFlags, names: Mapping[str, str]) -> Rows:
    """`names` has the column for each label besides the id."""
    sheet = attrs.evolve(sheet, id_columns=columns.id)
    markers = Markers.of(sheet.cells, flags.cell, flags.suppressed_range)
    categories = chosen_baselines(flags.baseline, columns.covariates)
    numbers = Numbers(sheet, columns.numeric, flags.decimal, markers, categories)
    is_list, none = sheet.repeats is not None, np.zeros(len(sheet))
    least = most = none if sheet.repeats is None else sheet.repeats.astype(float)
    exposure = numbers[columns.exposure].least if columns.exposure else none
    if columns.kind == "case":
        least = most = _case_marks(sheet, str(columns.observed))
        exposure = np.ones(len(sheet))
    elif columns.observed:
        least, most = numbers[columns.observed].least, numbers[columns.observed].most
        exposure = exposure + np.where(least == most, least, np.nan) if columns.kind == "controls" else exposure
    source = Source(
        sheet=sheet,
        columns=columns,
        numbers=numbers,
        ledger=Ledger(sheet.frame.index, sheet.repeats, least, exposure),
        flags=flags,
    )
    lines = np.arange(len(sheet))
    labels = {
        ID: composed([sheet.coded(column) for column in columns.id])
        if columns.id
        else Labels(np.zeros(len(sheet), int), np.array([""], object))
    }
    for name, column in names.items():
        labels[name] = _ages(sheet, column, is_list) if column == columns.age else sheet.coded(sheet.labelled(column))
    rows = Rows(
        labels=labels, least=least, most=most, exposure=exposure, line=lines, origins=(Origin(source, lines, lines),)
    )
    return rows if columns.id else _numbered(rows)


def _numbered(rows: Rows) -> Rows:
    """Without ids, the rows that are not totals count from 1, and keep their numbers whatever else is left out."""
    is_area = ~labelled_as_area_totals(rows)
    numbers = np.full(len(rows), "", object)
    numbers[is_area] = row_numbers(int(is_area.sum()))
    return rows.with_labels({ID: Labels.of(numbers)})


def _ages(sheet: Sheet, column: str, exact: bool) -> Labels:
    """With one spelling for each band."""
    labels = sheet.coded(column)
    if not exact and are_codes(labels.levels.tolist()):
        return labels
    bands, assumed = read_bands(labels.levels.tolist(), exact)
    if assumed:
        shown = listing(sorted(set(bands.values())), band_label, most=25)
        warn("age-bands", f"{sheet.title}: '{column}' is read as {assumed}: {shown}.")
    return labels.renamed(band_label(bands[level]) if level in bands else level for level in labels.levels)


def _case_marks(sheet: Sheet, column: str) -> Array:
    words = sheet.coded(column)
    if (unread := np.flatnonzero(words.where(lambda word: word.lower() not in (*_MARKS, "", "na")))).size:
        where = listing(unread, sheet.describe)
        raise InputError(f"{sheet.title}: '{column}' is neither case nor control in {where}. Write 1 or 0.")
    return np.array([_MARKS.get(word.lower(), np.nan) for word in words.levels])[words.codes]
