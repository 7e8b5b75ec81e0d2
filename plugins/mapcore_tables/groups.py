"""Read a table whose rows fall into groups, and lay every group on the same map."""

import functools
from collections.abc import Callable, Sequence

import attrs
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mapcore import Areas, Atlas, InputError
from mapcore.numerics import Array
from mapcore.toolkit import collecting, listing, warn, warn_by_group
from mapcore_tables.files.sheet import Sheet
from mapcore_tables.ledger import Reason
from mapcore_tables.place.cells import by_area, placed
from mapcore_tables.place.ids import index_of
from mapcore_tables.place.map import with_empty_areas
from mapcore_tables.table.extra_columns import kind_of
from mapcore_tables.table.joining import with_common_ids, with_common_levels
from mapcore_tables.table.pipeline import Reading, read_rows
from mapcore_tables.table.rows import Rows, one_spelling
from mapcore_tables.table.time.calendar import Calendar
from mapcore_tables.table.totals import without_group_totals

Key = tuple[str, ...]


def read_groups(
    files: Sequence[Rows],
    age: str | None,
    calendar: Calendar | None,
    place: Callable[[Areas, Sheet], Areas],
    finish: Callable[[Areas], Areas],
) -> Atlas:
    """`place` gives areas their shapes and neighbours. It runs once, so that all groups get the same.

    `finish` is the last step of reading each group.
    """
    cases, *people = files
    names = tuple(cases.labels)[1 : 1 + len(cases.source.columns.by)]
    cases = _real_groups(cases, names)
    shared = [name for name in names if people and name in people[0].labels]
    if people:
        cases, people[0] = with_common_ids(cases, people[0])
    for name in shared:
        cases, people[0] = with_common_levels(cases, people[0], name)
        labels = people[0].labels[name]
        others = ~index_of(labels.levels).isin(cases.labels[name].levels)[labels.codes]
        people[0] = people[0].leave(others, Reason("no-cases", f"the levels of '{name}' that {cases.title} lacks"))
    homes = _homes(cases, people[0], [name for name in names if name not in shared]) if people else None
    people_of = dict(people[0].split(shared)) if shared else {}

    readings: dict[Key, Reading] = {}
    groups: dict[Key, Areas | InputError] = {}
    for key, rows in cases.split(names):
        with collecting(quiet=True) as notes:
            try:
                own = tuple(value for name, value in zip(names, key, strict=True) if name in shared)
                if shared and own not in people_of:
                    raise InputError(
                        f"{people[0].title} has no people for {', '.join(own)}. Leave it out with --where."
                    )
                theirs = [people_of[own]] if shared else people
                if homes is not None:
                    at_home = (homes[theirs[0].ids.values] == key[names.index(homes.name)]).to_numpy()
                    theirs = [theirs[0].select(np.flatnonzero(at_home))]
                reading = read_rows([rows, *theirs], age, calendar)
                groups[key], readings[key] = attrs.evolve(finish(reading.areas), notes=notes), reading
            except InputError as error:
                groups[key] = error
                origin = rows.origins[0]
                origin.source.ledger.leave(origin.lines, Reason("group-failed", "groups that could not be read"))
    read = {key: areas for key, areas in groups.items() if isinstance(areas, Areas)}
    if not read:
        raise InputError(str(next(iter(groups.values()))))

    unplaced, table = _all_areas(list(readings.values()), people[0] if people else cases)
    whole = place(unplaced, table)
    whole = attrs.evolve(whole, observed=np.full(len(whole), np.nan), neighbors=whole.neighbors)
    positions = {key: index_of(unplaced.ids).get_indexer(by_area(areas).ids) for key, areas in read.items()}
    laid = {
        key: placed(
            read[key], functools.partial(_on_map, whole=whole, positions=positions[key], reach=reach, title=table.title)
        )
        for key, reach in zip(read, _reaches(list(positions.values()), len(whole)), strict=True)
    }
    warn_by_group(names, {key: [n for n in areas.notes if n not in whole.notes] for key, areas in laid.items()})
    return Atlas(by=names, groups=groups | laid, map=whole)


def _real_groups(rows: Rows, names: Sequence[str]) -> Rows:
    for name in names:
        if (blank := np.flatnonzero(rows.labels[name].where(lambda level: level == ""))).size:
            where = rows.name_rows(blank)
            raise InputError(
                f"{rows.title}: a column of --by is blank in {where}. Fill it in, or give --where '{name}!='."
            )
        rows = one_spelling(rows, name)
    for name in names if rows.source.columns.observed else ():
        rows = without_group_totals(rows, name)
    return rows


def _homes(cases: Rows, people: Rows, names: Sequence[str]) -> pd.Series | None:
    """If a column of groups that the people lack divides the map, as states do: each area's group."""
    for name in names:
        kind = kind_of(name, cases.labels[name])
        if kind in ("sex", "race", "age"):
            message = f"{people.title} has no column '{name}', so each group is set against all the people."
            warn("by-in-one-file", message, "--by")
        if kind == "place":
            homes = pd.Series(cases.labels[name].values, index_of(cases.ids.values), name=name)
            homes = homes[~homes.index.duplicated()]
            if (unknown := people.ids.levels[~index_of(people.ids.levels).isin(homes.index)]).size:
                raise InputError(
                    f"Only {cases.title} has the column '{name}', and it has no row for {listing(unknown)}. "
                    f"Add that column to {people.title}, or leave those areas out with --drop."
                )
            return homes
    return None


def _all_areas(readings: Sequence[Reading], last: Rows) -> tuple[Areas, Sheet]:
    """Every group's areas, in the order in which a file first has them, and those rows of it."""
    groups = [by_area(reading.areas) for reading in readings]
    pooled = np.concatenate([areas.ids for areas in groups])
    # With two files, groups may take their order from different ones. The last has every area.
    is_mixed = any(reading.sheet is not readings[0].sheet for reading in readings)
    sheet = last.source.sheet if is_mixed else readings[0].sheet
    lines = pd.Series(np.concatenate([reading.lines for reading in readings]), index_of(pooled))
    if is_mixed:
        lines = pd.Series(last.line, index_of(last.ids.values))[index_of(last.ids.values).isin(pooled)]
    lines = lines.groupby(level=0, sort=False).min().sort_values(kind="stable")
    ids = lines.index.to_numpy(object)

    def stated(field: str) -> Array | None:
        if getattr(groups[0], field) is None:
            return None
        values = pd.DataFrame(np.concatenate([getattr(areas, field) for areas in groups]), index_of(pooled))
        if field == "within":
            # So that a group which lacks an area's region comes last.
            values = values.sort_values(0, ascending=False)
        by_id = values.groupby(level=0)
        if field == "coordinates" and (moved := (by_id.nunique() > 1).any(axis=1)).any():
            message = f"The coordinates of {listing(moved.index[moved])} differ between groups. The first are used."
            warn("coordinates-differ", message)
        return by_id.first().loc[ids].to_numpy().reshape(len(ids), *getattr(groups[0], field).shape[1:])

    # The cases serve only to say how many a refusal concerns.
    cases = pd.Series(np.concatenate([areas.least_counts for areas in groups]), index_of(pooled)).groupby(level=0).sum()
    places = {field: stated(field) for field in ("names", "within", "coordinates", "geometry")}
    areas = Areas(ids=ids, observed=cases.loc[ids], population=np.full(len(ids), np.nan), crs=groups[0].crs, **places)  # type: ignore[arg-type]
    return areas, sheet.take(lines.to_numpy())


def _reaches(positions: Sequence[Array], size: int) -> list[Array]:
    """The areas of each group's map: all, unless groups such as states divide the map among them."""
    group = np.repeat(np.arange(len(positions)), [len(part) for part in positions])
    nodes = size + len(positions)
    links = sparse.coo_array((np.ones(len(group)), (size + group, np.concatenate(positions))), shape=(nodes, nodes))
    part = connected_components(links, directed=False)[1]
    if len(set(part[size:])) == 1:
        return [np.arange(size)] * len(positions)
    return [np.flatnonzero(part[:size] == own) for own in part[size:]]


def _on_map(areas: Areas, whole: Areas, positions: Array, reach: Array, title: str) -> Areas:
    absent = np.setdiff1d(reach, positions)
    with collecting(quiet=True) as notes:
        if absent.size:
            areas = with_empty_areas(areas, whole.ids[absent], f"The map of {title}")
    on_map = whole.take(np.append(positions, absent))
    shared = {
        name: getattr(on_map, name)
        for name in ("ids", "names", "within", "neighbors", "weights", "coordinates", "lonlat", "geometry", "crs")
    }
    return attrs.evolve(areas, notes=(*areas.notes, *notes, *whole.notes), **shared)
