"""Give areas their neighbours: from a file or object joined by id, from polygons, or by distance."""

import os
import re
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from mapcore import Areas, InputError
from mapcore.numerics import Array, Places, contiguity
from mapcore.toolkit import existing, listing, warn
from mapcore_tables.files.sheet import ROW_NAMES, cell_text
from mapcore_tables.place.graph import Graph, from_mapping, from_matrix
from mapcore_tables.place.ids import index_of, locate, report_loose
from mapcore_tables.place.map import unmatched_error, with_empty_areas
from mapcore_tables.place.neighbor_files import from_labelled_matrix, read_graph


@attrs.frozen(kw_only=True, eq=False)
class Listing:
    """What a neighbour source can refer to besides ids.

    `order` lists the areas as the file called `title` has them. `column` gives another column's text for each
    area, or None. `listed` is how many areas the table itself has; `has_ids` whether it named them.
    `spelled` gives the ids, padded like those given if they are made of several columns.
    """

    title: str
    order: Array
    column: Callable[[str], Array | None]
    listed: int
    has_ids: bool
    spelled: Callable[[Array], Array]


def with_neighbors(areas: Areas, source: Any, rows: Listing, snap: float | None, encoding: str | None) -> Areas:
    if isinstance(source, str) and source.lower() in ("queen", "rook"):
        if areas.geometry is None or not (shapely.get_dimensions(areas.geometry) == 2).any():
            raise InputError(f"--neighbors {source} needs polygons. Give them with --geometry FILE.")
        return attrs.evolve(areas, neighbors=contiguity(areas.geometry, rook=source.lower() == "rook", snap=snap))
    if snap is not None:
        raise InputError("--snap applies only to queen and rook neighbours. Leave it out.")
    if isinstance(source, str) and (rule := re.fullmatch(r"(knn|distance)(?::(.*))?", source.lower())):
        return attrs.evolve(areas, neighbors=_by_distance(areas, rule[1], rule[2] or ""))
    return _joined(areas, _graph(source, areas, encoding), rows)


def with_islands_linked(areas: Areas) -> Areas:
    if areas.neighbors is None:
        raise InputError("--link-islands needs neighbours. Give --neighbors, or polygons.")
    places, located = _places(areas, "--link-islands")
    alone = np.diff(areas.neighbors.indptr)[located] == 0
    if not alone.any() or len(places) < 2:
        return areas
    islands, nearest = located[alone], located[places.nearest(2)[1][alone, 1]]
    pairs = listing(zip(areas.ids[islands], areas.ids[nearest], strict=True), " to ".join)
    warn("islands-linked", f"Linked each island to its nearest area: {pairs}.")
    links = _matrix(islands, nearest, len(areas))
    return attrs.evolve(areas, neighbors=areas.neighbors + links + links.T)


def _matrix(starts: Array, ends: Array, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(size, size))


def _places(areas: Areas, purpose: str) -> tuple[Places, Array]:
    if areas.coordinates is None or np.isnan(areas.coordinates).any(axis=1).all():
        raise InputError(f"{purpose} needs coordinates. Give --x and --y, or --geometry FILE.")
    located = ~np.isnan(areas.coordinates).any(axis=1)
    if not located.all():
        warn(
            "no-coordinates",
            f"There are no coordinates for {listing(areas.ids[~located])}, so {purpose} leaves them out.",
        )
    places = Places(areas.coordinates[located], lonlat=areas.lonlat, ids=areas.ids[located])
    return places, np.flatnonzero(located)


def _by_distance(areas: Areas, rule: str, size: str) -> sparse.csr_array:
    places, located = _places(areas, f"--neighbors {rule}")
    if rule == "knn":
        if not re.fullmatch(r"[0-9]{1,18}", size) or not 1 <= int(size) < len(places):
            raise InputError(f"--neighbors knn:K needs a whole number K from 1 to {len(places) - 1}; got '{size}'.")
        ends = places.nearest(int(size) + 1)[1][:, 1:]
        return _matrix(np.repeat(located, int(size)), located[ends.ravel()], len(areas))
    if not re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?", size) or float(size) == 0:
        unit = "kilometres" if areas.lonlat else "the units of the coordinates"
        raise InputError(f"--neighbors distance:D needs a number D above 0, in {unit}; got '{size}'.")
    pairs = places.within(float(size)).tocoo()
    if pairs.nnz == len(places) ** 2 > 4:
        warn("all-neighbours", f"A distance of {size} makes every area a neighbour of every other. Check its unit.")
    return _matrix(located[pairs.row], located[pairs.col], len(areas))


def _graph(source: Any, areas: Areas, encoding: str | None) -> Graph:
    if isinstance(source, str | os.PathLike):
        if re.fullmatch(r"\w+", str(source)) and not os.path.exists(source):  # noqa: PTH110
            raise InputError(f"--neighbors '{source}' is not a file, nor queen, rook, knn:K or distance:D.")
        return read_graph(existing(source), str(source), index_of(areas.ids), encoding)
    if isinstance(source, Mapping):
        return from_mapping(source, "the neighbour mapping")
    if isinstance(source, pd.DataFrame):
        labels = [[cell_text(name) for name in axis] for axis in (source.index, source.columns)]
        return from_labelled_matrix(source.to_numpy(), labels[0], labels[1], "the neighbour matrix")
    if sparse.issparse(source) or isinstance(source, np.ndarray):
        return from_matrix(source, "the neighbour matrix")
    if isinstance(getattr(source, "neighbors", None), Mapping):
        # libpysal's Graph and W are labelled by the index of the frame that they were built from.
        graph, given = from_mapping(source.neighbors, "the neighbour graph"), getattr(source, "weights", None)
        weights = None if given is None else np.array([w for name in source.neighbors for w in given[name]], float)
        if weights is not None and not (weights >= 0).all():
            weights = None
        return attrs.evolve(graph, numbering="either", key=ROW_NAMES, weights=weights)
    raise InputError(
        f"Cannot take neighbours from a {type(source).__name__}. "
        "Give a file, a rule, a libpysal graph, a sparse matrix or a mapping of ids."
    )


def _joined(areas: Areas, graph: Graph, rows: Listing) -> Areas:
    if not np.array_equal(ids := rows.spelled(graph.labels), areas.ids):
        areas = attrs.evolve(areas, ids=ids)
    area_of = _areas_of_labels(areas, graph, rows)
    if (extra := area_of < 0).any():
        area_of[extra] = len(areas) + np.arange(extra.sum())
        areas = with_empty_areas(areas, graph.labels[extra], graph.title)
    starts, ends, weights = area_of[graph.starts], area_of[graph.ends], None
    if graph.weights is not None:
        # A link that is listed twice has its weight once.
        links = pd.DataFrame({"link": starts * len(areas) + ends, "weight": graph.weights})[graph.weights > 0]
        once = links.drop_duplicates().index
        if links["link"][once].duplicated().any():
            raise InputError(f"{graph.title} gives one link several weights. List each link once.")
        weights = sparse.csr_array((graph.weights[once], (starts[once], ends[once])), shape=(len(areas), len(areas)))
    return attrs.evolve(areas, neighbors=_matrix(starts, ends, len(areas)), weights=weights)


def _areas_of_labels(areas: Areas, graph: Graph, rows: Listing) -> Array:
    """The area that each label means, or -1 for one that has no row."""
    candidates = [] if graph.numbering == "order" else [areas.ids]
    keys = rows.column(graph.key) if graph.key else None
    if keys is not None and not np.array_equal(keys, areas.ids) and index_of(keys).is_unique:
        # A file's header says which column it means. A frame's index is only a second guess.
        candidates.insert(graph.key == ROW_NAMES, keys)
    missing = np.empty(0, int)
    for names in candidates:
        positions = locate(names, graph.labels)
        absent = np.flatnonzero(positions[: rows.listed] < 0)
        unlisted = 0 if graph.size is None else graph.size - len(graph.labels)
        all_labels_used = (positions >= 0).sum() == len(graph.labels)
        if len(absent) <= unlisted or (graph.size is None and all_labels_used):
            _report_join(areas, graph, rows, names, positions)
            area_of = np.full(len(graph.labels), -1)
            area_of[positions[positions >= 0]] = np.flatnonzero(positions >= 0)
            return area_of
        missing = absent if names is areas.ids else missing
    if graph.numbering != "ids" and (numbers := _as_row_numbers(graph, len(rows.order))) is not None:
        if graph.numbering != "order" or not graph.title.startswith("the "):
            warn(
                "neighbours-by-position",
                f"{graph.title} lacks the table's ids, so it is matched by position to the rows of {rows.title}.",
                "--id",
            )
        return rows.order[numbers]
    if graph.numbering == "order":
        raise InputError(f"{graph.title} has {graph.size} rows, but {rows.title} has {len(rows.order)} areas.")
    remedy = ""
    if graph.size is None:
        remedy = "Check --id, and list an island as a pair with itself."
    elif graph.numbering != "ids" and graph.size != len(rows.order):
        remedy = (
            f"It has {graph.size} areas and {rows.title} has {len(rows.order)}, so positions do not fit. Check --id."
        )
    raise unmatched_error(areas, missing, graph.labels, graph.title, remedy)


def _report_join(areas: Areas, graph: Graph, rows: Listing, names: Array, positions: Array) -> None:
    report_loose(names, graph.labels, positions, graph.title)
    if names is not areas.ids:
        column = "the frame's index" if graph.key == ROW_NAMES else f"the column '{graph.key}', which it names"
        warn("neighbours-by-column", f"{graph.title} is matched through {column}.")
    elif not rows.has_ids:
        warn(
            "neighbours-by-row",
            f"The table has no id column, so its row numbers are matched to {graph.title}. --id names a column.",
            "--id",
        )
    elif graph.numbering != "ids" and (numbers := _as_row_numbers(graph, len(rows.order))) is not None:
        matched = positions >= 0
        if (rows.order[numbers][positions[matched]] != np.flatnonzero(matched)).any():
            warn(
                "neighbours-by-id",
                f"The numbers in {graph.title} are matched as ids, not as positions among the rows of {rows.title}.",
            )
    if (positions[: rows.listed] < 0).any():
        warn(
            "unlisted-islands",
            f"{graph.title} does not mention {listing(areas.ids[positions < 0])}, so they have no neighbours.",
        )


def _as_row_numbers(graph: Graph, size: int) -> Array | None:
    """The labels as positions from 0, if they can be that and it is clear whether they count from 0 or 1."""
    if graph.size != size or not all(re.fullmatch(r"0|[1-9][0-9]{0,8}", label) for label in graph.labels):
        return None
    numbers = graph.labels.astype(int)
    from_zero, from_one = (numbers < size).all(), ((numbers >= 1) & (numbers <= size)).all()
    return numbers - from_one if from_zero != from_one or not numbers.size else None
