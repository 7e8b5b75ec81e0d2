"""What links the areas: their neighbours, and the groups that they belong to."""

import functools

import numpy as np
from scipy import sparse

from mapcore.numerics import Array

_FEW_GROUPS = 8


class Groups:
    """`labels` numbers each area's group from 0, or is -1. The last axis of an array runs over areas, or groups.

    If there is a `condition`, the groups' effects have a sum of 0 under those weights.
    """

    def __init__(self, labels: Array, condition: Array | None = None) -> None:
        members = np.flatnonzero(labels >= 0)
        self.labels, self.is_member, self.condition = labels, (labels >= 0).astype(float), condition
        _, first, self.sizes = np.unique(labels[members], return_index=True, return_counts=True)
        self.first = members[first]
        self.incidence = sparse.csr_array(
            (np.ones(len(members)), (members, labels[members])), shape=(len(labels), len(first))
        )
        self._summing = self.incidence.toarray() if len(first) <= _FEW_GROUPS else self.incidence

    def __len__(self) -> int:
        return len(self.sizes)

    def totals(self, values: Array) -> Array:
        return (values.reshape(-1, len(self.labels)) @ self._summing).reshape(*values.shape[:-1], -1)

    def spread(self, values: Array) -> Array:
        """Each area's value, and 0 for one in no group."""
        return np.take(values, self.labels, axis=-1) * self.is_member

    def means(self, values: Array) -> Array:
        """For each area the mean of its group."""
        return self.spread(self.totals(values) / self.sizes)


class Graph:
    """The structure R of a field on the map: its Laplacian, with 1 on the diagonal for an island.

    The field sums to zero in each of the `parts`, which are labelled by area. An island is in none.
    """

    def __init__(self, links: sparse.csr_array, parts: Array) -> None:
        degrees, labels = np.diff(links.indptr), np.full(len(parts), -1)
        labels[degrees > 0] = np.unique(parts[degrees > 0], return_inverse=True)[1]
        self.links, self.degrees, self.parts = links, np.maximum(degrees, 1).astype(float), Groups(labels)

    def __len__(self) -> int:
        return len(self.degrees)

    @functools.cached_property
    def pairs(self) -> sparse.coo_array:
        """Each link once."""
        return sparse.triu(self.links, format="coo")

    @functools.cached_property
    def root(self) -> sparse.csr_array:
        """B with B'B = R: a row for each link, and for each island."""
        rows, islands = np.arange(self.pairs.nnz), np.flatnonzero(self.parts.labels < 0)
        rows = np.concatenate([rows, rows, len(rows) + np.arange(len(islands))])
        signs = np.repeat([1.0, -1.0, 1.0], [self.pairs.nnz, self.pairs.nnz, len(islands)])
        columns = np.concatenate([self.pairs.row, self.pairs.col, islands])
        return sparse.csr_array((signs, (rows, columns)), shape=(rows.max() + 1, len(self)))
