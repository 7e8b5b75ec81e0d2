"""Areas that hold other areas of the same table, such as a nation and its regions beside their districts."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Self

import attrs
import numpy as np
import pandas as pd

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import collecting, listing, warn
from mapcore_tables.files.labels import Labels, combined, first_rows
from mapcore_tables.ledger import Reason
from mapcore_tables.meaning.words import is_nation, names_level, names_parent
from mapcore_tables.place.ids import code_of, index_of
from mapcore_tables.table import sums
from mapcore_tables.table.extra_columns import further_columns
from mapcore_tables.table.rows import ID, Rows
from mapcore_tables.table.sums import Sizes
from mapcore_tables.table.totals import ROUNDING, is_round, labelled_as_area_totals

# Among fewer areas, one can equal the sum of the others by chance.
_FEWEST_BESIDE_A_TOTAL = 4
_MOST_KINDS = 12
# A total that is this near the sum of the others lacks an area, or has one more.
_CLOSE = 0.02
_LARGE_MAP = 10_000


def without_wider_areas(rows: Rows, counted: Array) -> Rows:
    """`counted` marks the areas that have a row of cases. The cases of the others tell nothing."""
    table, wider = _wider(rows, counted)
    if table is None or not (wider := wider & ~table.kept).any():
        return rows
    names = listing(np.flatnonzero(wider), table.describe, most=5)
    reason = Reason("total", f"the totals of other areas: {names}", "--keep")
    return rows.leave(wider[rows.ids.codes], reason, "If one is a real area, --keep ID keeps it.")


def wider_ids(rows: Rows, masks: Sequence[Array | None]) -> set[str]:
    """The totals that later steps would miss, since the masks or gaps in the table take some of their parts away."""
    takes_areas, kept = False, np.ones(len(rows), bool)
    for mask in (mask for mask in masks if mask is not None):
        if np.bincount(rows.ids.codes, ~mask).all():
            kept &= ~mask
        else:
            takes_areas = True
    if not (takes_areas or len(rows) > len(rows.ids.levels)) or not kept.any():
        return set()
    with collecting(quiet=True), contextlib.suppress(InputError):
        rows = rows.select(np.flatnonzero(kept & ~labelled_as_area_totals(rows) & (rows.ids.values != "")))
        others = (
            [labels.codes for name, labels in {**rows.labels, **further_columns(rows)}.items() if name != ID]
            if len(rows)
            else []
        )
        cell = combined(others) if others else np.zeros(len(rows), int)
        areas_in = np.bincount(cell)
        if len(rows) and (takes_areas or areas_in.min() < areas_in.max() or rows.source.columns.by):
            rows = rows.select(np.flatnonzero(areas_in[cell] == areas_in.max()))
            return set(rows.ids.levels[_wider(rows, np.full(len(rows.ids.levels), rows.has_cases))[1]])
    return set()


def _wider(rows: Rows, counted: Array) -> tuple["_Table | None", Array]:
    wider = np.zeros(len(rows.ids.levels), bool)
    if len(wider) < 3 or rows.source.columns.kind == "case":
        return None, wider
    table = _Table.of(rows, counted)
    # Each finder sees only what those before it have left.
    for find in (_by_parents, _by_kinds, _by_order, _by_size, _refuse_the_rest):
        rest = np.flatnonzero(~wider)
        wider[rest] = find(table.take(rest))
    return table, wider


@attrs.frozen(kw_only=True, eq=False, slots=False)
class _Table:
    """One row for each area. `about` are the columns that might give its level or its parent."""

    title: str
    ids: Array
    names: Array
    sizes: Sizes
    last_parts: Array
    kept: Array
    about: dict[str, Labels]

    @classmethod
    def of(cls, rows: Rows, counted: Array) -> Self:
        area, first, sheet, columns = rows.ids.codes, first_rows(rows.ids.codes), rows.source.sheet, rows.source.columns
        least = np.bincount(area, np.nan_to_num(rows.least))
        most = np.where(counted, np.bincount(area, np.where(np.isnan(rows.most), np.inf, rows.most)), np.inf)
        about = {}
        for name in sheet.columns():
            is_free = name not in (*columns.numeric, *columns.dividing, *columns.by, columns.name, columns.time)
            if is_free and sheet.frame[name].dtype.kind != "f" and (name,) != columns.id:
                labels = rows.column(name)
                # On a large map, a column that differs in most areas is a measurement, and slow to search.
                is_shared = 1 < len(labels.levels) < min(len(first), max(len(first) / 2, _LARGE_MAP))
                if is_shared and combined([area, labels.codes]).max() + 1 == len(first):
                    about[name] = labels.take(first)
        sizes = Sizes.of(least, most, np.bincount(area, rows.exposure))
        return cls(
            title=rows.title,
            ids=rows.ids.levels,
            names=rows.names().values[first],
            sizes=sizes,
            last_parts=rows.column(columns.id[-1]).values[first] if len(columns.id) > 1 else rows.ids.levels,
            kept=rows.kept_areas()[first],
            about=about,
        )

    def take(self, areas: Array) -> Self:
        if len(areas) == len(self.ids):
            return self
        arrays = {name: getattr(self, name)[areas] for name in ("ids", "names", "last_parts", "kept")}
        about = {name: labels.take(areas) for name, labels in self.about.items()}
        return attrs.evolve(self, sizes=self.sizes.take(areas), about=about, **arrays)

    @functools.cached_property
    def codes(self) -> list[str]:
        return [code_of(name) for name in self.ids]

    @functools.cached_property
    def kinds(self) -> list[tuple[str, Labels]]:
        return list(_kinds(self))

    def describe(self, area: int) -> str:
        return str(self.ids[area] + f" ({self.names[area]})" * (self.names[area] not in ("", self.ids[area])))


def _by_parents(table: _Table) -> Array:
    """Areas that a code's start, or a column, names as the parents of others, and that are their sums."""
    wider = np.zeros(len(table.ids), bool)
    for stated, parts in _families(table):
        is_parent = (parts.count > 0) & ~wider
        layers = sums.layers(table.sizes, parts)
        is_sum = is_parent & (layers > 0) & ((layers == 1) | (not is_round(table.sizes.people)))
        # One parent could be a sum by chance, but not the parents of most areas.
        if (parts.count > layers)[is_sum].any() and parts.count[is_sum].sum() > len(wider) / 3:
            # The pattern holds, so the parents that miss their sums by a little are parents too.
            wider |= is_sum | (is_parent & sums.is_about(table.sizes, parts))
        if stated:
            wider |= is_parent & ~(table.sizes.people < 0.99 * parts.people)
    return wider


def _families(table: _Table) -> Iterator[tuple[bool, Sizes]]:
    """For each way to tell: whether the file calls them parents, and for each area the sum of its children."""
    codes = np.array(table.codes, str)
    order = np.argsort(codes)
    # 01000 holds 01001, and DE1 holds DE11.
    # Not np.char.rstrip, which in numpy 2.0.0 takes a last single sign too.
    for stems in (np.array([code.rstrip("0") for code in table.codes], str), codes):
        start, end = (np.searchsorted(codes[order], ends) for ends in (stems, np.char.add(stems, "\U0010ffff")))
        if (end - start > 2).any():
            yield False, table.sizes.of_ranges(order, start, end).minus(table.sizes)
    if not table.about:
        return
    # Where a region and its one district share a name, the larger or first is the parent.
    by_size = np.argsort(-table.sizes.people, kind="stable")
    lookups = [(np.append(np.arange(len(codes)), -1), index_of(table.ids))]
    for own in (other for other in (table.names, table.last_parts) if (other != table.ids).any()):
        largest = by_size[~index_of(own[by_size]).duplicated()]
        lookups.append((np.append(largest, -1), index_of(own[largest])))
    for name, labels in table.about.items():
        levels, is_blank = index_of(labels.levels), (labels.levels == "")[labels.codes]
        for largest, index in lookups:
            parent = largest[index.get_indexer(levels)][labels.codes]
            parent[(parent == np.arange(len(parent))) | is_blank] = -1
            if (parent >= 0).any():
                yield names_parent(name), table.sizes.by_group(parent, len(parent))


def _by_kinds(table: _Table) -> Array:
    """Areas of a kind, by a column or the shape of their codes, that together hold all those of smaller kinds."""
    wider = np.zeros(len(table.ids), bool)
    for name, kinds in table.kinds:
        each = table.sizes.by_group(np.where(wider, -1, kinds.codes), len(kinds.levels))
        order = [k for k in np.argsort(-each.people / np.maximum(each.count, 1)) if each.count[k]]
        done = 0
        for end in range(1, len(order)):
            upper, lower = each.total(order[done:end]), each.total(order[end:])
            if 1.5 * upper.count[0] <= lower.count[0] and sums.layers(upper, lower, strict=not names_level(name))[0]:
                wider |= np.isin(kinds.codes, order[done:end])
                done = end
        widest = ~wider & (kinds.codes == order[done])
        is_named = names_level(name) and is_nation(kinds.levels[order[done]]) and done < len(order) - 1
        if is_named and not table.kept[widest].any():
            raise InputError(
                f"{table.title} has several levels of geography in '{name}': {listing(kinds.levels, repr)}. "
                f"Pick one, as with --where '{name}={kinds.levels[order[-1]]}'."
            )
    return wider


def _kinds(table: _Table) -> Iterator[tuple[str, Labels]]:
    yield from ((name, labels) for name, labels in table.about.items() if len(labels.levels) <= _MOST_KINDS)
    codes = pd.Series(table.codes, dtype="string[pyarrow]")
    if codes.str.contains(r"\d").sum() > 2:
        signs = codes.str.replace(r"\d", "9", regex=True).str.replace(r"[^9]", "A", regex=True)
        for shape in (codes.str.len(), signs, codes.str.replace(r"^([A-Z]\d\d)\d{6}$|^(\D*).*", r"\1\2", regex=True)):
            numbers, shapes = pd.factorize(shape)
            if 1 < len(shapes) <= _MOST_KINDS:
                yield "", Labels(numbers, np.array([str(one) for one in shapes], object))


def _by_order(table: _Table) -> Array:
    return sums.subtotals(table.sizes)


def _by_size(table: _Table) -> Array:
    """With no other clue: the largest area if it holds the others once or more, and wider areas in a small table."""
    sizes, wider = table.sizes, np.zeros(len(table.ids), bool)
    most_cases = int(sizes.least.argmax())
    if (
        sizes.lacking[most_cases]
        and (sizes.least > 0).sum() > _FEWEST_BESIDE_A_TOTAL
        and 2 * sizes.least[most_cases] == sizes.least.sum()
    ):
        return np.arange(len(wider)) == most_cases
    top = int(np.nan_to_num(sizes.people).argmax())
    if len(wider) < 3 or table.kept[top] or not sizes.people[top] > 0:
        return wider
    rest = np.arange(len(wider)) != top
    whole, parts = sizes.total([top]), sizes.total(np.flatnonzero(rest))
    is_sure = sums.layers(whole, parts, strict=True)[0]
    if sums.layers(whole, parts)[0] == 1 and (
        is_sure
        or (parts.count[0] >= _FEWEST_BESIDE_A_TOTAL and (top in (0, len(rest) - 1) or not is_round(sizes.people)))
    ):
        return ~rest
    if is_sure > 1 and parts.count[0] > 2 * is_sure:
        wider[rest] = sums.partition(sizes.take(np.flatnonzero(rest))) if is_sure == 2 else False
        if wider.any():
            return wider | ~rest
        raise InputError(
            f"{table.title} seems to have {is_sure + 1} levels of geography: the other areas hold the people and "
            f"cases of {table.describe(top)} {is_sure} times over. Pick the lowest level with --where, or leave out "
            f"the others with --drop. If they are all real areas, give --keep {table.ids[top]!r}."
        )
    excess = abs(parts.people[0] / whole.people[0] - 1)
    is_close = excess <= _CLOSE and abs(parts.least[0] - whole.least[0]) <= _CLOSE * whole.least[0]
    if excess <= ROUNDING or (is_close and parts.count[0] > _FEWEST_BESIDE_A_TOTAL):
        message = f"{table.title}: {table.describe(top)} is as large as all other areas together."
        warn("large-area", f"{message} If it is their total, give --drop {table.ids[top]!r}.", "--drop")
        return wider
    return sums.partition(sizes)


def _refuse_the_rest(table: _Table) -> Array:
    """An area that is exactly the sum of one kind shows that there are levels, although not which they all are."""
    for _, kinds in table.kinds:
        each = table.sizes.by_group(kinds.codes, len(kinds.levels))
        for kind in np.flatnonzero(each.count >= 3):
            is_sum = (
                (sums.layers(table.sizes, each.total([int(kind)]), strict=True) == 1)
                & (kinds.codes != kind)
                & ~table.kept
            )
            if is_sum.any():
                whole, parts = int(is_sum.argmax()), listing(table.ids[kinds.codes == kind], most=4)
                raise InputError(
                    f"{table.title} has several levels of geography: {table.describe(whole)} is the sum of {parts}. "
                    f"Pick one level with --where, or leave out the others with --drop. If it is a real area, give "
                    f"--keep {table.ids[whole]!r}."
                )
    return np.zeros(len(table.ids), bool)
