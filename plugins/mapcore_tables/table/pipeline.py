"""Reading as a list of steps. Each accounts for the rows that it leaves out, and announces what it assumes."""

from collections.abc import Sequence

import attrs
import numpy as np

from mapcore import Areas, InputError
from mapcore.numerics import Array
from mapcore_tables.files.labels import first_rows
from mapcore_tables.files.sheet import Sheet
from mapcore_tables.place.ids import index_of
from mapcore_tables.table import joining
from mapcore_tables.table.adding import added_up, check_stratum
from mapcore_tables.table.extra_columns import further_columns
from mapcore_tables.table.nested_areas import without_wider_areas
from mapcore_tables.table.rows import ID, TIME, Rows, one_spelling
from mapcore_tables.table.shared_columns import with_further_columns
from mapcore_tables.table.time.calendar import Calendar
from mapcore_tables.table.time.cases_only import NOBODY
from mapcore_tables.table.time.people import in_periods, with_blank_periods_filled
from mapcore_tables.table.time.steps import as_cells, grouped
from mapcore_tables.table.to_areas import to_areas, with_area_totals
from mapcore_tables.table.totals import without_labelled_totals, without_stratum_totals, without_unknown
from mapcore_tables.table.unplaced import without_blank_ids, without_unplaced


@attrs.frozen(eq=False)
class Reading:
    """The areas, and for each its first line in the sheet that lists them."""

    areas: Areas
    sheet: Sheet
    lines: Array


def read_rows(files: Sequence[Rows], age: str | None, calendar: Calendar | None) -> Reading:
    """`files` are the cases, and the people if they are in a file of their own. `age` is one of their labels."""
    return _one_file(files[0], age, calendar) if len(files) == 1 else _two_files(files[0], files[1], age, calendar)


def _strata(rows: Rows) -> list[str]:
    return [name for name in rows.labels if name not in (ID, TIME)]


def _one_file(listed: Rows, age: str | None, calendar: Calendar | None) -> Reading:
    strata, by_area = _strata(listed), False
    if listed.source.flags.area_totals and not strata:
        raise InputError("--area-totals applies to a table with strata. Give --age or --stratum too.")
    listed = _checked(listed)
    listed = one_spelling(listed, ID) if len(listed.labels) > 1 else listed
    rows = _real_strata(listed.with_labels(further := further_columns(listed)), strata, age)
    if strata:
        totalled, by_area = with_area_totals(as_cells(rows), as_cells(listed))
        rows = attrs.evolve(totalled, labels=rows.labels)
    rows = added_up(rows, further)
    if calendar is not None:
        rows = grouped(with_blank_periods_filled(rows, calendar.own_spans), calendar)
    for name in strata:
        check_stratum(rows, name)
    real = without_unplaced(without_wider_areas(rows, np.ones(len(rows.ids.levels), bool)))
    # An area that had only totals stays, without data.
    gone = set(rows.ids.levels) - set(real.ids.levels)
    ids = np.array([name for name in listed.ids.levels if name not in gone], object) if gone else listed.ids.levels
    return Reading(to_areas(real, ids, [listed], age, by_area, calendar), *_first_lines(listed, ids))


def _two_files(cases: Rows, people: Rows, age: str | None, calendar: Calendar | None) -> Reading:
    strata = _strata(people)
    if lacking := [name for name in _strata(cases) if name not in people.labels]:
        raise InputError(f"{people.title} has no column '{lacking[0]}', so it is no stratum. Give --sum-over for it.")
    listed = cases, people = joining.with_common_ids(_checked(cases), _checked(people))
    cases, people, shared = with_further_columns(cases, people)
    keys = [*strata, *shared]
    cases, people = _by_keys(cases, keys, age), _by_keys(people, keys, age)
    for name in _strata(cases):
        cases, people = (joining.with_common_ages if name == age else joining.with_common_levels)(cases, people, name)
    if calendar is not None:
        cases, people = grouped(cases, calendar), in_periods(people, calendar)
    by_area = any(name not in cases.labels for name in strata)
    rows, has_cases = joining.joined(cases, people)
    rows = added_up(rows, shared)
    for name in strata:
        check_stratum(rows, name)
    rows = without_unplaced(without_wider_areas(rows, has_cases))
    if people.title != NOBODY:
        joining.announce_zeros(rows, cases.title, by_area)
    # The areas are in the order of the cases, unless those are a list or lack some.
    is_whole = not cases.source.flags.count_rows and set(rows.ids.levels) <= set(cases.ids.levels)
    order = listed[0 if is_whole else 1]
    ids = order.ids.levels[index_of(order.ids.levels).isin(rows.ids.levels)]
    return Reading(to_areas(rows, ids, listed, age, by_area, calendar), *_first_lines(order, ids))


def _checked(rows: Rows) -> Rows:
    """Rows of real areas, whose cells can all be read."""
    rows = without_labelled_totals(rows)
    rows.source.numbers.check(rows.line)
    return without_blank_ids(rows)


def _by_keys(rows: Rows, keys: Sequence[str], age: str | None) -> Rows:
    """One row for each area and combination of those keys that this file has."""
    rows = added_up(rows, [name for name in rows.labels if name not in (ID, TIME, *keys)])
    return _real_strata(rows, [name for name in keys if name in rows.labels], age)


def _real_strata(rows: Rows, strata: Sequence[str], age: str | None) -> Rows:
    for name in strata:
        rows = rows if name == age else one_spelling(rows, name)
    for name in strata:
        rows = rows if rows.is_list else without_stratum_totals(rows, name, name == age)
        rows = without_unknown(rows, name, name == age)
    return rows


def _first_lines(rows: Rows, ids: Array) -> tuple[Sheet, Array]:
    first = rows.line[first_rows(rows.ids.codes)]
    return rows.source.sheet, first[index_of(rows.ids.levels).get_indexer(index_of(ids))]
