"""The mode of all effects at each of a stack of points, and Laplace's approximation there."""

import attrs
import numpy as np

from mapcore.numerics import Array
from mapcore_laplace.conditional.gaussian import Gaussian
from mapcore_laplace.model import Model


@attrs.frozen(kw_only=True, eq=False)
class Modes:
    """`log_posterior` is that of the hyperparameters, and is NaN where the arithmetic fails.

    `effects` are the coefficients and groups. `working` is the right-hand side for which `gaussian` solves to the mode.
    """

    predictors: Array
    working: Array
    effects: Array
    log_posterior: Array
    converged: Array
    gaussian: Gaussian


def find_modes(model: Model, points: Array, start: Array, slack: float = 0.0) -> Modes:
    """Newton's method, with each factorisation reused for as long as the steps shrink fast.

    `penalty` is the prior's precision times the predictors. It is carried along, so the prior is never inverted.
    Where only the log posterior is wanted, a last step of up to `slack` squared standard errors needs no new one.
    """
    likelihood, prior = model.likelihood, model.prior(points)
    constant = model.log_prior(points) + model.log_determinant(points, prior) / 2
    start = np.broadcast_to(start, (len(points), start.shape[-1]))

    def objective(predictors: Array, penalty: Array) -> Array:
        return likelihood.log(predictors).sum(axis=1) - np.einsum("kc,kc->k", penalty, predictors) / 2

    gradient, weight = likelihood.gradient_and_curvature(start)
    gaussian = Gaussian(model, prior, weight)
    working = gradient + weight * start
    predictors, effects = gaussian.solve(working)
    penalty = working - weight * predictors
    value, last = objective(predictors, penalty), np.abs(predictors - start).max(axis=1)
    stale, stuck = bool((last > 0.5).any()), np.zeros(len(points), bool)
    error, fresh, step = np.zeros(len(points)), True, predictors - start
    for _ in range(100):
        if fresh and slack and np.einsum("kc,kc,kc->k", weight, step, step).max() < slack:
            exact, rough = _determinant_change(gaussian, likelihood.gradient_and_curvature(predictors)[1] - weight)
            if np.abs(rough).max() < slack:
                constant -= (exact + rough) / 2
                break
        gradient, curvature = likelihood.gradient_and_curvature(predictors)
        if fresh := stale:
            weight, gaussian = curvature, Gaussian(model, prior, curvature)
        gradient -= penalty
        step, effect_step = gaussian.solve(gradient)
        penalty_step, sizes = gradient - weight * step, np.abs(step)
        size = sizes.max(axis=1)
        # The log determinant is off by less than half the sum of the steps, which is in practice far less.
        error = np.maximum(size / 1e-3, sizes.sum(axis=1) / 0.02)
        length, moved, moved_penalty = np.ones(len(points)), predictors + step, penalty + penalty_step
        while (worse := ~((reached := objective(moved, moved_penalty)) >= value - 1e-6) & (length > 0)).any():
            length[worse] /= 2
            length[worse & ((length < 1e-9) | ~(error >= 1) | stuck)] = 0
            moved, moved_penalty = predictors + length[:, None] * step, penalty + length[:, None] * penalty_step
        predictors, penalty, value = moved, moved_penalty, reached
        effects = effects + length[:, None] * effect_step
        stuck |= fresh & (length == 0)
        going = (error >= 1) & ~stuck
        if fresh and not going.any():
            break
        slow = (length < 1) | (size > np.minimum(0.5, 0.5 if fresh else 0.4 * last))
        stale, last = bool((going & slow).any() or not (going & (error >= 3)).any()), size
    return Modes(
        predictors=predictors,
        working=penalty + weight * predictors,
        effects=effects,
        log_posterior=constant + value - gaussian.log_determinant / 2,
        converged=error < 1,
        gaussian=gaussian,
    )


def _determinant_change(gaussian: Gaussian, change: Array) -> tuple[Array, Array]:
    """To first order in this change of the cells' curvatures: through the local effects, and roughly the rest.

    The rest grows with the map. Where the field has nearly all the variance, it is nearly the whole change.
    """
    change = change.reshape(gaussian.local.weight.shape)
    on_layers = np.einsum("katn,katn,ktn->kan", gaussian.net_loadings, gaussian.net_loadings, change)
    return (
        np.einsum("ktn,ktn->k", gaussian.local.variances(), change),
        np.einsum("kan,kan->k", gaussian.sparse.rough_variances(), on_layers),
    )
