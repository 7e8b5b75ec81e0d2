"""The posterior given the hyperparameters: the normal approximation, corrected (Rue, Martino and Chopin 2009)."""

from collections.abc import Callable, Sequence
from typing import Self

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array
from mapcore_laplace.conditional.modes import Modes
from mapcore_laplace.conditional.moments import Moments
from mapcore_laplace.conditional.over_time import over_time, period_weights
from mapcore_laplace.likelihood.families import Likelihood
from mapcore_laplace.marginals import normal_nodes
from mapcore_laplace.model import Model

# With more cases on the map, the skewness of its level needs no more than the first order.
_FEW_CASES = 30


@attrs.frozen(kw_only=True, eq=False)
class Conditionals:
    """The first axis of each array runs over the `points`. `corrections` are to be added to Laplace's `log_posterior`.

    The others have three rows for each point: means, standard deviations and skewness. `effects` are the model's.
    """

    points: Array
    log_posterior: Array
    corrections: Array
    converged: Array
    cells: Array
    effects: Array
    trend: Array
    contrasts: Array
    excess: Array

    @classmethod
    def joined(cls, stacks: Sequence[Self]) -> Self:
        return cls(**{name: np.concatenate([getattr(s, name) for s in stacks]) for name in attrs.fields_dict(cls)})

    def take(self, rows: Array) -> Self:
        return type(self)(**{name: values[rows] for name, values in attrs.asdict(self, recurse=False).items()})


def _damping(size: Array, limit: float) -> Array:
    """A factor near 1 for a small correction, which keeps a large one within `limit`."""
    return 1 / np.sqrt(1 + (size / limit) ** 2)


@attrs.frozen(kw_only=True, eq=False)
class _Sweep:
    """`cells` has the means, standard deviations and skewness of the predictors.

    `right` is the right-hand side that moved their means. The other effects move by the series, and by the rest.
    """

    cells: Array
    right: Array
    correction: Array
    effect_shift: Array
    effect_rest: Array


def corrected(model: Model, points: Array, modes: Modes) -> Conditionals:
    gaussian, mode, likelihood = modes.gaussian, modes.predictors, model.likelihood
    third, of_map = likelihood.third(mode), period_weights(model, mode)
    moments = Moments(gaussian, of_map)
    variance, by_period = moments.variances.reshape(mode.shape), third.reshape(moments.variances.shape)
    shared = moments.from_other_cells(by_period).reshape(mode.shape)
    sweep = _swept(likelihood, mode, third, variance, shared, gaussian.solve)

    count, root = len(model.columns), gaussian.root[:, gaussian.coefficients, gaussian.coefficients]
    rest = sweep.effect_rest[:, :count]
    distance = np.linalg.norm(np.linalg.solve(root, rest[..., None]), axis=1)
    coefficients = (modes.effects + sweep.effect_shift)[:, :count] + rest * _damping(distance, 0.5)
    means = coefficients @ model.functionals.T
    means[:, 0] += likelihood.offset
    if model.groups:
        means = np.hstack([means, gaussian.solve(modes.working + sweep.right)[1][:, count:]])
    sds, cumulants = map(np.hstack, zip(moments.of_functionals(by_period), *moments.of_groups(by_period), strict=True))
    cells, effects = sweep.cells, np.stack([means, sds, cumulants / sds**3], axis=1)
    if (cases := likelihood.total_cases()) < _FEW_CASES:
        missed, fitted = _missed_in_level(likelihood, mode, third, cases), -third[:, None] / cases
        cells = _with_cumulants(cells, missed)
        effects[..., :1] = _with_cumulants(effects[..., :1], (missed * fitted).sum(axis=2, keepdims=True))
    return Conditionals(
        points=points,
        log_posterior=modes.log_posterior,
        corrections=sweep.correction,
        converged=modes.converged,
        cells=cells,
        effects=effects,
        **over_time(gaussian, moments, of_map, sweep.cells[:, 0], sweep.cells[:, 1], by_period),
    )


def _swept(
    likelihood: Likelihood,
    mode: Array,
    third: Array,
    variance: Array,
    shared: Array,
    solve: Callable[[Array], tuple[Array, Array]],
) -> _Sweep:
    """Correct for the skewness of the likelihood. `shared` is the third cumulant that other cells give each.

    With covariance S, variances v and fitted counts m, the mean moves by -S (m v) / 2 to first order, and the
    skewness is -m v^1.5. That series fails for a suppressed count, whose likelihood is a plateau with a cliff. So after
    the shift each cell's own exact likelihood is put back by quadrature, as in one sweep of expectation propagation.
    This gives that skewness where the series holds, and also corrects the variance and the log posterior.
    """
    (gradient, weight), sd = likelihood.gradient_and_curvature(mode), np.sqrt(variance)
    shared = shared / (sd * variance)
    right = third * variance / 2 * _damping(third * sd * variance + shared, 1.5)
    shift, effect_shift = solve(right)

    total, mean, square, cube = _tilted(likelihood, mode, shift, sd, gradient + right, weight)
    spread = np.maximum(square - mean**2, 0.01)
    rest, effect_rest = solve(mean / sd)
    # Cells that move together each ask for the whole correction, so their sum can overshoot.
    kept = _damping(rest / sd - mean, 0.3)
    means = mode + shift + mean * sd + (rest - mean * sd) * kept
    skewness = (cube + mean * (2 * mean**2 - 3 * square) + shared) / (spread * np.sqrt(spread))
    return _Sweep(
        cells=np.stack([means, sd * np.sqrt(spread), skewness], axis=1),
        right=right + mean / sd * kept,
        correction=(right * shift / 2 + np.log(total)).sum(axis=1),
        effect_shift=effect_shift,
        effect_rest=effect_rest,
    )


def _missed_in_level(likelihood: Likelihood, mode: Array, third: Array, cases: float) -> Array:
    """Three cumulants that the sweep misses when only the map's level is free.

    With a flat prior on the intercept, the fitted counts' total is exactly gamma, and independent of their shares.
    """

    def solve(right: Array) -> tuple[Array, Array]:
        return (shift := right.sum(axis=1, keepdims=True) / cases), shift

    variance = np.full(mode.shape, 1 / cases)
    mean, sd, skewness = _swept(likelihood, mode, third, variance, (-cases - third) / cases**3, solve).cells.swapaxes(
        0, 1
    )
    exact = special.polygamma([0, 1, 2], cases) - [np.log(cases), 0, 0]
    return exact[:, None] - np.stack([mean - mode, sd**2, skewness * sd**3], axis=1)


def _with_cumulants(moments: Array, added: Array) -> Array:
    mean, sd, skewness = moments.swapaxes(0, 1)
    wider = np.sqrt(np.maximum(sd**2 + added[:, 1], sd**2 / 4))
    return np.stack([mean + added[:, 0], wider, (skewness * sd**3 + added[:, 2]) / wider**3], axis=1)


def _tilted(likelihood: Likelihood, mode: Array, shift: Array, sd: Array, gradient: Array, weight: Array) -> Array:
    """The integral, and then three raw moments in standard units, with each cell's exact likelihood put back."""
    widest, at_mode = np.nanmax(sd, initial=0), likelihood.log(mode)
    sums = np.zeros((4, *mode.shape))
    for node, share in zip(*normal_nodes(6 if widest < 0.2 else 10 if widest < 0.5 else 20), strict=True):
        move = shift + sd * node
        term = likelihood.log(mode + move) - at_mode - move * (gradient - weight / 2 * move)
        term = share * np.exp(np.clip(term, -600, 600, out=term), out=term)
        for row in sums:
            row += term
            term *= node
    sums[1:] /= sums[0]
    return sums
