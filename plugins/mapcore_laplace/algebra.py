"""Small helpers for stacks of matrices, and for sums over groups of areas."""

import numpy as np
from scipy import sparse

from mapcore.numerics import Array

_FEW_GROUPS = 8


def inverse_root(matrices: Array) -> tuple[Array, Array]:
    """Upper triangular U with U U' the inverse, and the log determinant. Both are NaN for one that is not definite."""
    if matrices.shape[-1] == 1:
        return matrices**-0.5, np.log(matrices[..., 0, 0])
    try:
        lower = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        if matrices.ndim == 2:
            return np.full(matrices.shape, np.nan), np.array(np.nan)
        roots, determinants = zip(*map(inverse_root, matrices), strict=True)
        return np.array(roots), np.array(determinants)
    return np.linalg.inv(lower).mT, 2 * np.log(np.einsum("...ii->...i", lower)).sum(axis=-1)


def combine(weights: Array, arrays: Array) -> Array:
    """`weights` @ `arrays`, over the second axis of the latter, which may have any number more."""
    if arrays.shape[1] == 1:
        return weights.reshape(*weights.shape[:2], *[1] * (arrays.ndim - 2)) * arrays
    mixed = weights @ arrays.reshape(*arrays.shape[:2], -1)
    return mixed.reshape(*mixed.shape[:2], *arrays.shape[2:])


def products(one: Array, other: Array) -> Array:
    """The inner products of two sets of arrays, which run along the second axis."""
    return one.reshape(*one.shape[:2], -1) @ other.reshape(*other.shape[:2], -1).mT


class Groups:
    """Groups of the `linked` areas, which `labels` number from 0. The last axis of an array runs over areas."""

    def __init__(self, labels: Array, linked: Array) -> None:
        self.labels, self.linked = np.where(linked, labels, 0), linked.astype(float)
        self.sizes = np.bincount(labels[linked])
        members = sparse.csr_array((self.linked, (np.arange(len(labels)), self.labels)))
        self._members = members.toarray() if len(self.sizes) <= _FEW_GROUPS else members

    def totals(self, values: Array) -> Array:
        return (values.reshape(-1, len(self.labels)) @ self._members).reshape(*values.shape[:-1], -1)

    def spread(self, values: Array) -> Array:
        """Each area's value, in a form that broadcasts. That of an island means nothing."""
        return values if len(self.sizes) == 1 else np.take(values, self.labels, axis=-1)

    def means(self, values: Array) -> Array:
        """For each area the mean of its group, and 0 for an island."""
        return self.spread(self.totals(values) / self.sizes) * self.linked
