"""A damped Newton search over a few parameters, which tests convergence by the gradient."""

import itertools
from collections.abc import Callable

import attrs
import numpy as np
from scipy.linalg import lapack

from mapcore._base.arrays import Array

_MAX_STEP = 2.0
# With more parameters, eigenvectors cost ten times what a Cholesky factor does.
_FEW = 30

Slopes = Callable[[Array], tuple[Array, Array]]


@attrs.frozen(kw_only=True, eq=False)
class Maximum:
    point: Array
    value: float
    iterations: int
    converged: bool


def maximize(
    value: Callable[[Array], float],
    slopes: Slopes,
    start: Array,
    *,
    lower: Array | float = -np.inf,
    upper: Array | float = np.inf,
    max_iterations: int = 200,
    tolerance: float = 1e-12,
) -> Maximum:
    """Maximise a log-likelihood within bounds. `slopes` gives its gradient and Hessian.

    scipy's optimisers stop on changes in the value, which rounding hides long before the parameters settle.
    Here the search ends when the square of the Newton step, in standard errors, is under `tolerance`.
    That last step is taken too.
    """
    point = np.clip(np.asarray(start, float), lower, upper)
    height = value(point)
    for iteration in range(1, max_iterations + 1):
        gradient, hessian = slopes(point)
        step = _ascent(gradient, hessian, point <= lower, point >= upper)
        gain = float(gradient @ step)
        if not np.isfinite(gain):
            break
        step /= max(1, np.abs(step).max() / _MAX_STEP)
        rounding = 1e-12 * (1 + abs(height))
        for _ in range(40):
            trial = np.clip(point + step, lower, upper)
            if (reached := value(trial)) >= height - rounding:
                break
            step /= 2
        else:
            break
        # A noisy gradient cannot fall to the first limit, so also stop once small steps no longer gain.
        settled = gain < tolerance or (gain < 1e-7 and reached <= height)
        point, height = trial, reached
        if settled:
            return Maximum(point=point, value=height, iterations=iteration, converged=True)
    return Maximum(point=point, value=height, iterations=iteration, converged=False)


def _ascent(gradient: Array, hessian: Array, at_lower: Array, at_upper: Array) -> Array:
    """The Newton step, turned uphill where the surface is not concave, and kept off the active bounds."""
    if not (np.isfinite(gradient).all() and np.isfinite(hessian).all()):
        return np.full(len(gradient), np.nan)
    free = ~((at_lower & (gradient <= 0)) | (at_upper & (gradient >= 0)))
    while True:
        step = np.zeros(len(gradient))
        block = -hessian[np.ix_(free, free)]
        scale = np.sqrt(np.maximum(np.abs(np.diag(block)), 1e-12))
        step[free] = _uphill(block / np.outer(scale, scale), gradient[free] / scale) / scale
        blocked = (at_lower & (step < 0)) | (at_upper & (step > 0))
        if not blocked.any():
            return step
        free &= ~blocked


def by_differences(value: Callable[[Array], float], step: float = 5e-4) -> Slopes:
    """Gradient and Hessian by central differences, for parameters on a scale of about 1."""

    def slopes(point: Array) -> tuple[Array, Array]:
        moves = step * np.eye(len(point))
        centre = value(point)
        up, down = (np.array([value(point + sign * move) for move in moves]) for sign in (1, -1))
        bends = up + down - 2 * centre
        hessian = np.diag(bends)
        for i, j in itertools.combinations(range(len(point)), 2):
            both = value(point + moves[i] + moves[j]) + value(point - moves[i] - moves[j]) - 2 * centre
            hessian[i, j] = hessian[j, i] = (both - bends[i] - bends[j]) / 2
        return (up - down) / (2 * step), hessian / step**2

    return slopes


def local_maxima(heights: Array) -> Array:
    """The positions of the peaks of a scan, its ends included."""
    padded = np.pad(heights, 1, constant_values=-np.inf)
    return np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]))


def _uphill(curvature: Array, gradient: Array) -> Array:
    if len(gradient) > _FEW:
        _, step, failed = lapack.dposv(curvature + 1e-12 * np.eye(len(gradient)), gradient)
        if not failed:
            return step
    values, axes = np.linalg.eigh(curvature)
    return axes @ (axes.T @ gradient / np.maximum(np.abs(values), 1e-12))
