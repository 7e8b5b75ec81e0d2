"""Whether some areas are the sums of others, judged by their people and cases alone."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from mapcore.numerics import Array
from mapcore_tables.table.totals import ROUNDING, UNASSIGNED, unit_of

_MOST_LAYERS = 5
# The search for subsets doubles with every second area.
_MOST_SEARCHED, _MOST_SEARCHED_BY_PEOPLE, _MOST_TRIES = 28, 18, 50
# A sum of people that is exact to this share is no accident.
_EXACT = 2e-4
_CLOSE, _COARSEST = 5e-3, 10
# In place of 0 as a divisor. Any smaller, and the ratio could overflow.
_NOBODY = 1e-100


@attrs.frozen(eq=False)
class Sizes:
    """Sums over sets of areas: their number, least and most cases, known people, and areas with unknown people."""

    table: Array
    unit: float
    case_unit: float

    count = property(lambda self: self.table[0])
    least = property(lambda self: self.table[1])
    most = property(lambda self: np.where(self.table[2] > 0, np.inf, self.table[1] + self.table[3]))
    people = property(lambda self: self.table[4])
    lacking = property(lambda self: self.table[5])

    @classmethod
    def of(cls, least: Array, most: Array, people: Array) -> Self:
        # Infinities are counted apart, so that sums can be subtracted.
        width = np.where(np.isinf(most), 0, most - least)
        parts = [np.ones(len(least)), least, np.isinf(most), width, np.nan_to_num(people), np.isnan(people)]
        return cls(
            np.array(parts, float), unit_of(people), unit_of(least[least == most]) if (least > 0).sum() > 5 else 1
        )

    def take(self, areas: Array) -> Self:
        return attrs.evolve(self, table=self.table[:, areas])

    def total(self, areas: Sequence[int] | Array) -> Self:
        return attrs.evolve(self, table=self.table[:, areas].sum(axis=1, keepdims=True))

    def by_group(self, group: Array, size: int) -> Self:
        """-1 is in no group."""
        return attrs.evolve(self, table=np.array([np.bincount(group + 1, row, size + 1)[1:] for row in self.table]))

    def of_ranges(self, order: Array, start: Array, end: Array) -> Self:
        running = np.pad(self.table[:, order].cumsum(axis=1), ((0, 0), (1, 0)))
        return attrs.evolve(self, table=running[:, end] - running[:, start])

    def minus(self, other: Self) -> Self:
        return attrs.evolve(self, table=self.table - other.table)


def layers(whole: Sizes, parts: Sizes, strict: bool = False) -> Array:
    """How many times over the parts hold the whole, as districts and their regions hold a nation twice; or 0.

    `strict` is for a guess among many, and asks for an agreement that chance would give once in thousands.
    """
    people = np.maximum(whole.people, _NOBODY)
    times = np.clip(np.round(parts.people / people), 1, _MOST_LAYERS)
    off, people_rounding = np.abs(parts.people - times * people), whole.unit * np.sqrt(parts.count)
    is_exact = (off <= people_rounding) & (people_rounding < _EXACT * people)
    is_close = off <= np.maximum(ROUNDING * people, np.minimum(people_rounding, _CLOSE * people))
    rounding = min(max(whole.case_unit, 1), _COARSEST) * np.sqrt(parts.count)
    excess, shortfall = times * whole.least - parts.most, parts.least - times * whole.most
    # Where counts are hidden, there is no telling how many of the total's cases have no place.
    unplaced = np.where(is_exact & (parts.most > parts.least), np.inf, UNASSIGNED * times * whole.least)
    is_near = (shortfall <= rounding + ROUNDING * whole.least) & (excess <= rounding + unplaced)
    if strict:
        is_same = (np.abs(parts.least - times * whole.least) <= rounding) & (whole.least >= 100 * rounding)
        is_sum = (is_exact & is_near) | (is_same & (off <= ROUNDING * people) & (people > 1000 * whole.unit))
    else:
        # A total also holds the people of a part that lacks them.
        explained = (parts.lacking > 0) & (parts.people < people) & (parts.least == whole.least) & (whole.least > 0)
        is_sum = (is_close & is_near) | explained
    return np.where(
        is_sum & (whole.people > 0) & (parts.count > 0) & (parts.people < (_MOST_LAYERS + 1) * people), times, 0
    ).astype(int)


def is_about(whole: Sizes, parts: Sizes) -> Array:
    times = parts.people / np.maximum(whole.people, _NOBODY)
    return (np.abs(times - np.round(times)) < UNASSIGNED) & (np.round(times) >= 1) & (times <= _MOST_LAYERS)


def subtotals(sizes: Sizes) -> Array:
    """Rows that are each the sum of the rows just above them, or each of those just below.

    One such row could be chance, so none counts unless together they account for most of the table.
    """
    rows = np.arange(len(sizes.people))
    for order in (rows, rows[::-1]):
        own = sizes.take(order)
        before = np.append(0, own.people.cumsum())
        start = np.searchsorted(before, before[:-1] - own.people * (1 + _CLOSE))
        parts = sizes.of_ranges(order, start, rows)
        is_exact = (parts.least - 1e-6 < own.least) & (own.least < parts.most + 1e-6)
        found = (layers(own, parts) == 1) & (own.most > 0) & (is_exact | (own.people > 200 * own.unit))
        # A row among the parts of a later subtotal is no subtotal itself.
        found &= rows < np.minimum.accumulate(np.append(np.where(found, start, len(rows))[1:], len(rows))[::-1])[::-1]
        several = found & (parts.count >= (2 if sizes.people.max() > 5000 * sizes.unit else 3))
        if several.sum() > 1 and (parts.count + 1)[found].sum() > 0.75 * len(rows):
            return found[order]
    return np.zeros(len(rows), bool)


def partition(sizes: Sizes) -> Array:
    """In a small table: the areas that share out all the others among them, to the person and the case."""
    people, none = sizes.people, np.zeros(len(sizes.people), bool)
    if not (5 < len(people) <= _MOST_SEARCHED and (people > 0).all() and 1 <= sizes.unit < people.max() * _EXACT):
        return none
    if people.sum() % 2 or people.sum() * (sizes.least.sum() + 1) > 2**60:
        return none
    is_known = (sizes.most == sizes.least).all() and (sizes.least % 1 == 0).all()
    if not is_known and len(people) > _MOST_SEARCHED_BY_PEOPLE:
        return none
    # One whole number stands for both.
    cases = sizes.least.astype(np.int64) * is_known
    both = people.astype(np.int64) * (int(cases.sum()) + 1) + cases
    tries = iter(range(_MOST_TRIES))

    def parents(areas: Array) -> list[int] | None:
        if not areas.size:
            return []
        for chosen in _subsets(both[areas[1:]], both[areas[0]]):
            fits = layers(sizes.total(areas[:1]), sizes.total(areas[1:][chosen]))[0] == 1
            if fits and next(tries, None) is not None and (others := parents(areas[1:][~chosen])) is not None:
                return [int(areas[0]), *others]
        return None

    found = parents(np.argsort(-both, kind="stable")) or []
    return np.isin(np.arange(len(people)), found) if 2 * len(found) < len(people) else none


def _subsets(values: Array, target: int) -> list[Array]:
    """Masks of values that add up to the target, found by meeting in the middle."""
    half = len(values) // 2
    left, right = (_all_sums(part) for part in (values[:half], values[half:]))
    _, from_left, from_right = np.intersect1d(left, target - right, return_indices=True)
    bits = from_left + (from_right << half)
    return [(number >> np.arange(len(values))) & 1 > 0 for number in bits]


def _all_sums(values: Array) -> Array:
    found = np.zeros(1, np.int64)
    for value in values:
        found = np.concatenate([found, found + value])
    return found
