"""The unknowns of the sparse system, the order in which they are eliminated, and where its entries lie.

The unknowns are the field's layers, area by area; the effects of each set of groups; and for each sum that must be 0,
a Lagrange multiplier. R is singular, and the usual cure, a small ridge, changes the model and loses half the digits.
Here each multiplier is eliminated after one of its members and before the last, so that no pivot is 0.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from mapcore import InputError
from mapcore.numerics import Array
from mapcore_laplace.sparse import halves
from mapcore_laplace.sparse.graph import Graph, Groups
from mapcore_laplace.sparse.layout import Layout

# Of a factor; and the memory for each, in a pack of factors with its pattern.
_MOST_ENTRIES, _BYTES = 25_000_000, 100


class Constraints(NamedTuple):
    """A row for each `member` of each sum: the `multiplier` of that sum, and the member's `weight` in it."""

    member: Array
    multiplier: Array
    weight: Array


class Entries(NamedTuple):
    """Positions in the factor: of the `links`, of the `constraints`, and of each pair of layers in each area.

    Areas of the same groups share entries. Then `summing` adds the pairs' values into the `distinct` ones.
    """

    links: Array
    constraints: Array
    pairs: Array
    distinct: Array
    summing: sparse.csr_array | None


class Pattern:
    """Each of the `groups` counts as a further layer, in which the areas of a group share one unknown.

    `unknowns` has that of each layer and area, or -1. The first `size` are effects, and the rest multipliers.
    """

    def __init__(self, graph: Graph, layers: int = 1, groups: Sequence[Groups] = ()) -> None:
        self.graph, self.layers, self.groups = graph, layers, tuple(groups)
        self.starts = np.cumsum([layers * len(graph), *map(len, groups)]).tolist()
        of_groups = [
            np.where(own.labels >= 0, start + own.labels, -1) for own, start in zip(groups, self.starts, strict=False)
        ]
        self.unknowns = np.vstack([np.arange(self.starts[0]).reshape(layers, -1), *of_groups])
        self.size, self.pairs = self.starts[-1], np.triu_indices(len(self.unknowns), 1)
        self.constraints = self._constraints()
        self.multipliers = int(self.constraints.multiplier.max()) + 1 - self.size

    def _constraints(self) -> Constraints:
        parts, linked = self.graph.parts, np.flatnonzero(self.graph.parts.labels >= 0)
        rows = [
            (self.unknowns[layer, linked], self.size + layer * len(parts) + parts.labels[linked], np.ones(len(linked)))
            for layer in range(self.layers)
        ]
        following = itertools.count(self.size + self.layers * len(parts))
        for own, start in zip(self.groups, self.starts, strict=False):
            if own.condition is not None:
                members = np.flatnonzero(own.condition)
                rows.append((start + members, np.full(len(members), next(following)), own.condition[members]))
        return Constraints(*map(np.concatenate, zip(*rows, strict=True)))

    def __getstate__(self) -> dict[str, Any]:
        """Another process needs none of the working memory."""
        return {name: value for name, value in vars(self).items() if name not in ("layout", "entries")}

    def to_unknowns(self, by_area: Array) -> Array:
        """Sum an array with the last axes layer and area over the areas that share an unknown."""
        field = by_area[..., : self.layers, :].reshape(*by_area.shape[:-2], -1)
        totals = [own.totals(by_area[..., self.layers + k, :]) for k, own in enumerate(self.groups)]
        return np.concatenate([field, *totals], axis=-1)

    def to_areas(self, values: Array) -> Array:
        """An area in no group gets a value that means nothing."""
        if self.groups:
            return np.take(values[..., : self.size], self.unknowns, axis=-1)
        return values[..., : self.size].reshape(*values.shape[:-1], *self.unknowns.shape)

    @functools.cached_property
    def layout(self) -> Layout:
        """An area's layers are one node of the graph that is ordered. A multiplier joins that of its first member."""
        areas, (member, multiplier, _) = len(self.graph), self.constraints
        node = np.append(np.tile(np.arange(areas), self.layers), areas + np.arange(self.size - self.starts[0]))
        sums = multiplier - self.size
        host = node[member[np.unique(sums, return_index=True)[1]]]
        lower, ordered = self._symbolic_factor(node, host[sums], node[member])
        parts = halves.split(lower, self.layers)
        position = np.argsort(ordered)
        last = np.zeros(self.multipliers, int)
        np.maximum.at(last, sums, position[node[member]])
        goes_first = (position[host] == last) & (np.bincount(sums) > 1)

        column = position[np.append(node, host)]
        order = np.lexsort([np.append(np.zeros(self.size), np.where(goes_first, -1, 1)), column, parts[column]])
        column = column[order]
        same = sparse.csr_array((np.ones(len(order), np.int8), (np.arange(len(order)), column)))
        lower = lower[:, column][column] + sparse.tril(same @ same.T, -1, "csc")
        lower.sort_indices()
        return Layout(lower, order, np.append(0, np.cumsum(np.bincount(parts[column]))).tolist())

    def _symbolic_factor(self, node: Array, hosts: Array, members: Array) -> tuple[sparse.csc_array, Array]:
        """Its pattern and the order of its nodes, by minimum degree."""
        within = self.unknowns[self.layers - 1 :]
        ends = [np.array([self.graph.pairs.row, self.graph.pairs.col]), np.array([hosts, members])]
        ends += [node[pair[:, (pair >= 0).all(axis=0)]] for pair in map(np.array, itertools.combinations(within, 2))]
        first, second = np.sort(np.hstack(ends), axis=0)
        size = node[-1] + 1
        # Any positive definite matrix with these entries will do.
        degrees, every = np.bincount(np.append(first, second), minlength=size), np.arange(size)
        values = np.append(-1.0 * (first < second), degrees + 1.0)
        upper = sparse.csc_matrix((values, (np.append(first, every), np.append(second, every))), shape=(size, size))
        lower, _, ordered = qdldl.Solver(upper, upper=True).factors()
        if (entries := lower.nnz * self.layers**2) > max(_MOST_ENTRIES, 100 * size):
            raise InputError(
                f"With these neighbours the model would need about {entries * _BYTES / 1e9:,.0f} GB. "
                "Choose fewer and nearer ones with --neighbors" + (", or fewer categories." if self.groups else ".")
            )
        return sparse.csc_array((np.ones(lower.nnz, np.int8), lower.indices, lower.indptr), lower.shape), ordered

    @functools.cached_property
    def entries(self) -> Entries:
        field, linked = self.unknowns[: self.layers], self.graph.pairs
        one, other = (self.unknowns[layers] for layers in self.pairs)
        links, constraints, pairs = self.layout.entries(
            (field[:, linked.row], field[:, linked.col]), self.constraints[:2], (one, other)
        )
        pairs[absent := (one < 0) | (other < 0)] = 0
        if not self.groups:
            return Entries(np.sort(links, axis=None), constraints, pairs, pairs.ravel(), None)
        present = np.flatnonzero(~absent)
        distinct, rows = np.unique(pairs.ravel()[present], return_inverse=True)
        summing = sparse.csr_array((np.ones(len(rows)), (rows, present)), shape=(len(distinct), pairs.size))
        return Entries(np.sort(links, axis=None), constraints, pairs, distinct, summing)
