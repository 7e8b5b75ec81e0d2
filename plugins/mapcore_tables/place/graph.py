"""Neighbours as a source states them, before they are joined to the table."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import check_limit
from mapcore_tables.files.sheet import cell_text


@attrs.frozen(kw_only=True, eq=False)
class Graph:
    """Links from `starts` to `ends`, as positions in `labels`, with their `weights` if the source has any.

    `size` is the number of areas, if known: more than the labels where islands go unlisted.
    `numbering` says what the labels are: "ids"; "either", ids or else row numbers; "rows", row numbers that
    may double as ids; or "order", nothing but the order of the rows.
    `key` is the column that the source names as holding its labels.
    """

    title: str
    labels: Array
    starts: Array
    ends: Array
    size: int | None
    weights: Array | None = None
    numbering: str = "ids"
    key: str | None = None


def from_pairs(starts: Sequence[str], ends: Sequence[str], title: str, listed: Sequence[str] = ()) -> Graph:
    check_limit("neighbour links", len(starts), f"{title} has", "Use fewer neighbours.")
    codes, labels = pd.factorize(np.array([*listed, *starts, *ends], object))
    first, second = np.split(codes[len(listed) :], 2)
    return Graph(title=title, labels=labels, starts=first, ends=second, size=len(labels) if listed else None)


def from_mapping(neighbors: Mapping[Any, Iterable[Any]], title: str) -> Graph:
    try:
        lists = {
            cell_text(name): [cell_text(other) for other in ([others] if isinstance(others, str) else others)]
            for name, others in neighbors.items()
        }
    except TypeError:
        raise InputError(f"{title} must map each id to a list of ids.") from None
    starts = [name for name, others in lists.items() for _ in others]
    return from_pairs(starts, list(itertools.chain.from_iterable(lists.values())), title, listed=list(lists))


def from_matrix(matrix: Any, title: str, labels: Sequence[str] | None = None) -> Graph:
    try:
        links = sparse.coo_array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{title} must hold only numbers: 0, or above 0 for neighbours.") from None
    if links.ndim != 2 or links.shape[0] != links.shape[1]:
        raise InputError(f"{title} has shape {links.shape}. It must be square, with a row for each area.")
    check_limit("areas", links.shape[0], f"{title} has", "Split the map.")
    if not ((links.data >= 0) & np.isfinite(links.data)).all():
        raise InputError(f"{title} has negative or missing values. Use 0, or above 0 for neighbours.")
    linked = links.data > 0
    return Graph(
        title=title,
        labels=row_numbers(links.shape[0]) if labels is None else np.array(labels, object),
        starts=links.row[linked],
        ends=links.col[linked],
        weights=links.data[linked],
        size=links.shape[0],
        numbering="order" if labels is None else "either",
    )


def row_numbers(size: int) -> Array:
    return np.array(list(map(str, range(1, size + 1))), object)
