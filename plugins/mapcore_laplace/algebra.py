"""Small helpers for stacks of matrices."""

import numpy as np

from mapcore.numerics import Array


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
