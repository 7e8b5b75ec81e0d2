"""The mode of all effects at each of a stack of points, and Laplace's approximation there."""

import attrs
import numpy as np

from mapcore.numerics import Array

from .gaussian import Gaussian
from .model import Model


@attrs.frozen(kw_only=True, eq=False)
class Modes:
    """`heights` approximate the log posterior density of the hyperparameters, and are NaN where the arithmetic fails.

    `working` is the force to which the mode is the response of `gaussian`.
    """

    predictors: Array
    working: Array
    coefficients: Array
    heights: Array
    converged: Array
    gaussian: Gaussian


def find_modes(model: Model, points: Array, start: Array, slack: float = 0.0) -> Modes:
    """Newton's method, with each factorisation reused for as long as the steps shrink fast.

    `pull` is the prior's precision times the predictors. It is carried along, so the prior is never inverted.
    Where only heights are wanted, a last step of up to `slack`, in squared standard errors, needs no new factorisation.
    """
    likelihood, effects = model.likelihood, model.prior.effects(model.of_prior(points))
    constant = model.log_prior(points) + model.prior.log_determinant(effects.rho) / 2
    start = np.broadcast_to(start, (len(points), start.shape[-1]))

    def objective(predictors: Array, pull: Array) -> Array:
        return likelihood.log(predictors).sum(axis=1) - np.einsum("kc,kc->k", pull, predictors) / 2

    slope, weight = likelihood.slope_and_weight(start)
    gaussian = Gaussian(model, points, effects, weight)
    working = slope + weight * start
    predictors, coefficients = gaussian.response(working)
    pull = working - weight * predictors
    value, last = objective(predictors, pull), np.abs(predictors - start).max(axis=1)
    stale, stuck = bool((last > 0.5).any()), np.zeros(len(points), bool)
    error, fresh, step = np.zeros(len(points)), True, predictors - start
    for _ in range(100):
        if fresh and slack and np.einsum("kc,kc,kc->k", weight, step, step).max() < slack:
            # To first order, and without the small share of the effects that link areas.
            change = likelihood.slope_and_weight(predictors)[1] - weight
            constant -= np.einsum("kc,kc->k", gaussian.local.variances().reshape(change.shape), change) / 2
            break
        slope, curvature = likelihood.slope_and_weight(predictors)
        if fresh := stale:
            weight, gaussian = curvature, Gaussian(model, points, effects, curvature)
        slope -= pull
        step, coefficient_step = gaussian.response(slope)
        pull_step, sizes = slope - weight * step, np.abs(step)
        size = sizes.max(axis=1)
        # The log determinant is off by less than half the sum of the steps, which is in practice far less.
        error = np.maximum(size / 1e-3, sizes.sum(axis=1) / 0.02)
        length, moved, pulled = np.ones(len(points)), predictors + step, pull + pull_step
        while (worse := ~((reached := objective(moved, pulled)) >= value - 1e-6) & (length > 0)).any():
            length[worse] /= 2
            length[worse & ((length < 1e-9) | ~(error >= 1) | stuck)] = 0
            moved, pulled = predictors + length[:, None] * step, pull + length[:, None] * pull_step
        predictors, pull, value = moved, pulled, reached
        coefficients = coefficients + length[:, None] * coefficient_step
        stuck |= fresh & (length == 0)
        going = (error >= 1) & ~stuck
        if fresh and not going.any():
            break
        slow = (length < 1) | (size > np.minimum(0.5, 0.5 if fresh else 0.4 * last))
        stale, last = bool((going & slow).any() or not (going & (error >= 3)).any()), size
    return Modes(
        predictors=predictors,
        working=pull + weight * predictors,
        coefficients=coefficients,
        heights=constant + value - gaussian.log_determinant / 2,
        converged=error < 1,
        gaussian=gaussian,
    )
