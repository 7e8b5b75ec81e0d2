"""Cases that have no place: a blank id, a label such as Unassigned, or an id that the map or the people lack."""

import re
import shlex

import numpy as np

from mapcore import InputError
from mapcore.toolkit import counted
from mapcore_tables.files.labels import first_rows
from mapcore_tables.ledger import Reason
from mapcore_tables.meaning.words import is_no_place
from mapcore_tables.place.ids import unplaced_error
from mapcore_tables.table.rows import Rows, quoted
from mapcore_tables.table.totals import ROUNDING

# A real area without people has a stray case or two. One with more is a bin for those that have no address.
_STRAY_CASES, _STRAY_SHARE = 10, 0.01


def without_blank_ids(rows: Rows) -> Rows:
    blank, columns = rows.ids.where(lambda level: level == ""), rows.source.columns
    if not blank.any():
        return rows
    cases, people = (np.bincount(blank, np.nan_to_num(values), 2) for values in (rows.least, rows.exposure))
    where = rows.name_rows(np.flatnonzero(blank))
    sizes = people if rows.has_people else cases * (not rows.source.flags.count_rows)
    if sizes[0] > 0 and abs(sizes[1] - sizes[0]) <= ROUNDING * sizes[0]:
        return rows.leave(blank, Reason("total", f"the total of the other rows, which has no id, in {where}"))
    if not cases[1] and not people[1] and not (rows.most[blank] > 0).any():
        return rows.leave(blank, Reason("no-place", f"what has no id, cases or people, in {where}"))
    test = shlex.quote(f"{columns.id[-1]}!=")
    raise InputError(
        f"{rows.title}: '{columns.id[-1]}' is blank in {where}, with {counted(round(cases[1]), 'case')}. "
        f"Give each row an id, or leave them out with --where {test}."
    )


def without_unplaced(rows: Rows) -> Rows:
    area, ids = rows.ids.codes, rows.ids.levels
    cases, people = (np.bincount(area, np.nan_to_num(values)) for values in (rows.least, rows.exposure))
    empty = np.flatnonzero((people == 0) & ~rows.kept_areas()[first_rows(area)])
    if not empty.size or len(empty) == len(ids) or not rows.source.columns.id:
        return rows
    names = rows.names().values[first_rows(area)]
    is_bin = np.zeros(len(ids), bool)
    is_bin[empty] = [is_no_place(ids[k]) or is_no_place(names[k]) for k in empty]
    is_zero = np.bincount(area, rows.exposure) == 0
    is_many = is_zero & (cases >= max(_STRAY_CASES, _STRAY_SHARE * cases.sum()))
    is_odd = np.zeros(len(ids), bool)
    is_odd[empty] = [bool(re.fullmatch(r".*999|9+|0+", ids[k])) for k in empty]
    if (lost := (cases > 0) & np.isin(np.arange(len(ids)), empty) & (is_bin | is_many | is_odd)).any():
        fault = f"{rows.title} has cases but no people in"
        raise unplaced_error(fault, ids[lost], cases[lost], "If one is a real area, --keep ID keeps it.", names[lost])
    reason = Reason("no-place", f"what is no place and has no cases: {quoted(rows.ids, is_bin[area], str)}", "--keep")
    return rows.leave(is_bin[area], reason, "--keep ID keeps one.")
