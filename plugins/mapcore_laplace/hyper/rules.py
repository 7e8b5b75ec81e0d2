"""A few points, with positive weights, that stand for a large sample of the hyperparameters."""

import math

import numpy as np

from mapcore.numerics import Array

from .corrections import Parts
from .surrogate import monomials, resampled

_MOST_PARTS, _MOST_VALUES = {2: 45, 3: 84}, 4_000_000
_MANY_CELLS = 10_000


def rule(standard: Array, weights: Array, degree: int) -> tuple[Array, Array]:
    """Rows and weights that keep the sample's moments up to a degree, and two more in each coordinate alone.

    By Tchakaloff's theorem, as many points as moments are enough.
    """
    from scipy.optimize import nnls

    bounded = np.tanh(standard / 5)
    # Eight points are one pass of the sparse algebra.
    alone = [bounded**power for power in range(degree + 1, 4 if standard.shape[1] == 2 else 5)]
    features = np.column_stack([monomials(bounded, degree), *alone])
    root = np.asarray(np.linalg.qr(features * np.sqrt(weights)[:, None], mode="r"))
    candidates = resampled(weights**0.6, 12 * features.shape[1])
    columns = np.linalg.solve(root.T, features[candidates].T)
    lengths = np.linalg.norm(columns, axis=0)
    shares = nnls(columns / lengths, np.linalg.solve(root.T, weights @ features), maxiter=10_000)[0] / lengths
    return candidates[shares > 0], shares[shares > 0] / shares.sum()


def needed_degree(parts: Parts, weights: Array, has_data: Array) -> int:
    """The more the hyperparameters move the cells, the more of their moments matter."""
    # On a large map a forecast would ask for many points, although one hyperparameter moves it.
    judged = has_data | (len(has_data) <= _MANY_CELLS)
    mean, sd = parts.cells[:, 0, judged], parts.cells[:, 1, judged]
    moved = weights @ ((mean - weights @ mean) ** 2 + 4 * (sd - weights @ sd) ** 2)
    share, size = float(np.max(moved / (moved + weights @ sd**2))), parts.points.shape[1]
    wanted = 2 if share < 0.08 else 3 if share < 0.15 else 8
    most = min(_MOST_PARTS.get(size, 210), _MOST_VALUES // len(has_data))
    return max(degree for degree in range(2, wanted + 1) if degree == 2 or math.comb(size + degree, degree) <= most)
