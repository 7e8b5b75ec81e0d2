"""Rows that are totals of other rows: areas by their label, and levels of a column by their label or their sum."""

from typing import NamedTuple

import numpy as np

from mapcore import InputError
from mapcore.numerics import Array
from mapcore_tables.ledger import Reason
from mapcore_tables.meaning.ages import made_of_others, parse_band
from mapcore_tables.meaning.words import is_area_total, is_total, is_unknown
from mapcore_tables.table.rows import Rows, quoted

# Published totals are often rounded apart from their parts, and hold cases whose part was not recorded.
ROUNDING, UNASSIGNED = 2e-3, 0.1
_MOSTLY = 0.95
_FEWEST_TELLING = 3


class Comparison(NamedTuple):
    """How a level stands to the others of its column, wherever both have rows.

    `people`: "sum", "same" (as each of the others) or "other". `cases`: "sum", "near", "more" or "fewer".
    `complete`: all counts are known. `telling`: there are enough cases that a sum is no accident.
    """

    people: str
    cases: str
    complete: bool
    telling: bool


def labelled_as_area_totals(rows: Rows) -> Array:
    """Rows whose id or name says that they are a total, or whose other cells do when the id is blank."""
    total, columns = rows.ids.where(is_area_total), rows.source.columns
    if columns.name:
        total |= rows.names().where(is_area_total)
    blank = (rows.ids.levels == "")[rows.ids.codes]
    if not columns.id:
        # Without ids or names, only the last row is worth searching for the word.
        blank &= (
            (np.arange(len(rows)) == len(rows) - 1) if columns.name is None else rows.names().where(lambda n: not n)
        )
    for name in rows.source.sheet.columns() if blank.any() else ():
        if name not in (*columns.dividing, *columns.by, columns.time):
            total[blank] |= rows.source.sheet.take(rows.line[blank]).coded(name).where(is_area_total)
    for name in columns.id if len(columns.id) > 1 else ():
        total |= rows.column(name).where(is_area_total)
    total &= ~rows.kept_areas()
    return total & ~total.all()


def without_labelled_totals(rows: Rows) -> Rows:
    total = labelled_as_area_totals(rows) if rows.source.columns.id else rows.ids.where(lambda level: level == "")
    reason = Reason("total", f"the total in {rows.name_rows(np.flatnonzero(total), most=3)}", "--keep")
    return rows.leave(total, reason, "If it is a real area, --keep ID keeps it.")


def without_stratum_totals(rows: Rows, name: str, is_age: bool) -> Rows:
    labels = rows.labels[name]
    total = labels.where(is_total)
    if is_age:
        bands = {level: parse_band(level) for level in labels.levels}
        wider = made_of_others(set(filter(None, bands.values())))
        total |= labels.where(lambda level: bands[level] in wider)
    elif not total.any():
        total = summed_level(rows, name)
    return without_level(rows, name, total & ~total.all())


def without_group_totals(rows: Rows, name: str) -> Rows:
    """A group is a total only if it is the sum of the others. All causes, beside a few, is a group of its own."""
    total = rows.labels[name].where(is_total)
    if not total.any() or total.all() or len(rows.labels[name].take(~total).levels) < 2:
        return without_level(rows, name, summed_level(rows, name))
    found = compare(rows, name, total)
    is_sum = found.people == "sum" or found.cases == "sum" or (found.cases == "near" and found.people != "same")
    return without_level(rows, name, total & is_sum)


def without_level(rows: Rows, name: str, total: Array) -> Rows:
    labels = rows.labels[name]
    total = total & ~rows.kept_by_user(labels)
    reason = Reason("total", f"the totals where '{name}' is {quoted(labels, total)}", "--keep")
    return rows.leave(total, reason, "--keep LABEL keeps them.")


def without_unknown(rows: Rows, name: str, is_age: bool) -> Rows:
    """Rows of unknown age; and of any other unknown stratum that has no people, and so no rate."""
    labels = rows.labels[name]
    unknown = labels.where(is_unknown)
    if not rows.is_list and (blank := np.flatnonzero(labels.where(lambda level: level == ""))).size:
        where = rows.name_rows(blank)
        raise InputError(f"{rows.title}: '{name}' is blank in {where}. Fill it in, or give --where '{name}!='.")
    if not is_age and (not rows.has_people or (rows.exposure[unknown] > 0).any()):
        return rows
    return rows.leave(unknown, Reason("unknown-stratum", f"the rows of unknown {'age' if is_age else repr(name)}"))


def summed_level(rows: Rows, name: str) -> Array:
    """The rows of the level, whatever its label, that is the sum of the others."""
    labels, none = rows.labels[name], np.zeros(len(rows), bool)
    if len(labels.levels) < 3:
        return none
    people, cases = (np.bincount(labels.codes, np.nan_to_num(values)) for values in (rows.exposure, rows.least))
    for sizes in (people, cases):
        # A quick test, which nearly every column without a total fails.
        if 0.45 * sizes.sum() < sizes.max() and (total := labels.codes == sizes.argmax()).any():
            found = compare(rows, name, total)
            by_people = found.people == "sum" and (found.cases in ("sum", "near") or not is_round(rows.exposure))
            if by_people or (
                found.cases == "sum" and found.telling and (found.people == "same" or not rows.has_people)
            ):
                return total
    return none


def is_round(values: Array) -> bool:
    """Whether these are such round numbers that one can well be a sum of others by accident."""
    return np.nanmax(values, initial=0) < 200 * unit_of(values)


def _step(values: Array, most: float = 100) -> float:
    """What published figures are rounded to. Made-up ones can share a far larger factor."""
    return min(max(unit_of(values), 1), most) if (values > 0).sum() > 5 else 1


def unit_of(values: Array) -> float:
    """What the values are rounded to."""
    known = values[values > 0]
    if not known.size or (known % 1 > 0).any() or known.max() > 2**53:
        return 0.01
    return float(np.gcd.reduce(known.astype(np.int64)))


def compare(rows: Rows, name: str, total: Array) -> Comparison:
    cell = rows.keys_without(name)

    def sums(values: Array, mask: Array) -> Array:
        return np.bincount(cell[mask], values[mask], cell.max() + 1)

    ones = np.ones(len(rows))
    parts = sums(ones, ~total)
    both = (sums(ones, total) > 0) & (parts > 0)
    if not both.any():
        return Comparison("other", "more", complete=False, telling=False)

    def mostly(holds: Array) -> bool:
        return bool(holds[both].mean() >= _MOSTLY)

    whole, divided = sums(rows.exposure, total), sums(np.nan_to_num(rows.exposure), ~total)
    lacking = sums(np.isnan(rows.exposure) * 1.0, ~total) > 0
    is_sum = (
        (np.abs(whole - divided) <= ROUNDING * whole + parts * _step(rows.exposure) / 2)
        | np.isnan(whole)
        | (lacking & (whole >= divided))
    )
    is_same = ~(np.abs(whole * parts - divided) > 1e-9 * divided) | lacking
    people = (
        "other" if not np.nansum(whole[both]) else "same" if mostly(is_same) else "sum" if mostly(is_sum) else "other"
    )

    least, most = np.nan_to_num(rows.least), np.where(np.isnan(rows.most), np.inf, rows.most)
    excess, shortfall = sums(least, total) - sums(most, ~total), sums(least, ~total) - sums(most, total)
    rounding = parts * _step(rows.least, 10) / 2 + ROUNDING * sums(least, total)
    if (np.maximum(excess, shortfall)[both] < 1e-6).all():
        cases = "sum"
    elif not mostly(shortfall <= rounding):
        cases = "fewer"
    else:
        cases = "near" if np.maximum(excess - rounding, 0)[both].sum() <= UNASSIGNED * least[total].sum() else "more"
    several = both & (sums((least > 0) * 1.0, ~total) > 1) & (sums(most - least, ones > 0) == 0)
    telling = several.sum() >= _FEWEST_TELLING or sums(least, total)[several].sum() >= 100
    return Comparison(people, cases, complete=bool((least == most).all()), telling=bool(telling))
