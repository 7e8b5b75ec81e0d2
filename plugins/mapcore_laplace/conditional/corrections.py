"""The posterior given the hyperparameters: the normal approximation, corrected (Rue, Martino and Chopin 2009)."""

from collections.abc import Callable, Sequence
from typing import Self

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array

from .likelihood import Likelihood
from .marginals import normal_nodes
from .model import Model
from .modes import Modes
from .moments import Moments
from .over_time import over_time, period_weights

# With more cases on the map, the skewness of its level needs no more than the first order.
_FEW_CASES = 30


@attrs.frozen(kw_only=True, eq=False)
class Parts:
    """The first axis of each array runs over the `points`. `corrections` are to be added to Laplace's `heights`.

    `cells`, `levels`, `trend`, `contrasts` and `excess` have three rows for each point: means, standard deviations and
    skewness. So has `coefficients`, whose means go with the design's matrix, and the rest with the covariates' units.
    """

    points: Array
    heights: Array
    corrections: Array
    converged: Array
    cells: Array
    coefficients: Array
    levels: Array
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
    """`cells` has the means, standard deviations and skewness of the predictors. `force` is what moved the means."""

    cells: Array
    force: Array
    correction: Array
    coefficient_shift: Array
    coefficient_rest: Array


def corrected(model: Model, points: Array, modes: Modes) -> Parts:
    gaussian, mode, likelihood = modes.gaussian, modes.predictors, model.likelihood
    third, of_map = likelihood.third(mode), period_weights(model, mode)
    moments = Moments(gaussian, of_map)
    variance, by_period = moments.variances.reshape(mode.shape), third.reshape(moments.variances.shape)
    shared = moments.from_other_cells(by_period).reshape(mode.shape)
    sweep = _swept(likelihood, mode, third, variance, shared, gaussian.response)

    root = gaussian.root[:, gaussian.coefficients, gaussian.coefficients]
    distance = np.linalg.norm(np.linalg.solve(root, sweep.coefficient_rest[..., None]), axis=1)
    means = modes.coefficients + sweep.coefficient_shift + sweep.coefficient_rest * _damping(distance, 0.5)
    coefficient_sd, cumulants = moments.of_coefficients(by_period)
    cells, coefficients = sweep.cells, np.stack([means, coefficient_sd, cumulants / coefficient_sd**3], axis=1)
    if (cases := likelihood.total_cases()) < _FEW_CASES:
        missed, fitted = _missed_in_level(likelihood, mode, third, cases), -third[:, None] / cases
        cells = _with_cumulants(cells, missed)
        coefficients[..., :1] = _with_cumulants(coefficients[..., :1], (missed * fitted).sum(axis=2, keepdims=True))
    return Parts(
        points=points,
        heights=modes.heights,
        corrections=sweep.correction,
        converged=modes.converged,
        cells=cells,
        coefficients=coefficients,
        levels=moments.of_levels(modes.working + sweep.force, by_period),
        **over_time(gaussian, moments, of_map, sweep.cells[:, 0], sweep.cells[:, 1], by_period),
    )


def _swept(
    likelihood: Likelihood,
    mode: Array,
    third: Array,
    variance: Array,
    shared: Array,
    response: Callable[[Array], tuple[Array, Array]],
) -> _Sweep:
    """Correct for the skewness of the likelihood. `shared` is the third cumulant that other cells give each.

    With covariance S, variances v and fitted counts m, the mean moves by -S (m v) / 2 to first order, and the
    skewness is -m v^1.5. That series fails for a suppressed count, whose likelihood is a plateau with a cliff. So after
    the shift each cell's own exact likelihood is put back by quadrature, as in one sweep of expectation propagation.
    This gives that skewness where the series holds, and also corrects the variance and the height.
    """
    (slope, weight), sd = likelihood.slope_and_weight(mode), np.sqrt(variance)
    shared = shared / (sd * variance)
    force = third * variance / 2 * _damping(third * sd * variance + shared, 1.5)
    shift, coefficient_shift = response(force)

    total, mean, square, cube = _tilted(likelihood, mode, shift, sd, slope + force, weight)
    spread = np.maximum(square - mean**2, 0.01)
    rest, coefficient_rest = response(mean / sd)
    # Cells that move together each ask for the whole correction, so their sum can overshoot.
    kept = _damping(rest / sd - mean, 0.3)
    means = mode + shift + mean * sd + (rest - mean * sd) * kept
    skewness = (cube + mean * (2 * mean**2 - 3 * square) + shared) / (spread * np.sqrt(spread))
    return _Sweep(
        cells=np.stack([means, sd * np.sqrt(spread), skewness], axis=1),
        force=force + mean / sd * kept,
        correction=(force * shift / 2 + np.log(total)).sum(axis=1),
        coefficient_shift=coefficient_shift,
        coefficient_rest=coefficient_rest,
    )


def _missed_in_level(likelihood: Likelihood, mode: Array, third: Array, cases: float) -> Array:
    """Three cumulants that the sweep misses when only the map's level is free.

    With a flat prior on the intercept, the fitted counts' total is exactly gamma, and independent of their shares.
    """

    def response(force: Array) -> tuple[Array, Array]:
        return (shift := force.sum(axis=1, keepdims=True) / cases), shift

    variance = np.full(mode.shape, 1 / cases)
    mean, sd, skewness = _swept(
        likelihood, mode, third, variance, (-cases - third) / cases**3, response
    ).cells.swapaxes(0, 1)
    exact = special.polygamma([0, 1, 2], cases) - [np.log(cases), 0, 0]
    return exact[:, None] - np.stack([mean - mode, sd**2, skewness * sd**3], axis=1)


def _with_cumulants(moments: Array, added: Array) -> Array:
    mean, sd, skewness = moments.swapaxes(0, 1)
    wider = np.sqrt(np.maximum(sd**2 + added[:, 1], sd**2 / 4))
    return np.stack([mean + added[:, 0], wider, (skewness * sd**3 + added[:, 2]) / wider**3], axis=1)


def _tilted(likelihood: Likelihood, mode: Array, shift: Array, sd: Array, slope: Array, weight: Array) -> Array:
    """The integral, and then three raw moments in standard units, with each cell's exact likelihood put back."""
    widest, at_mode = np.nanmax(sd, initial=0), likelihood.log(mode)
    sums = np.zeros((4, *mode.shape))
    for node, share in zip(*normal_nodes(6 if widest < 0.2 else 10 if widest < 0.5 else 20), strict=True):
        move = shift + sd * node
        term = likelihood.log(mode + move) - at_mode - move * (slope - weight / 2 * move)
        term = share * np.exp(np.clip(term, -600, 600, out=term), out=term)
        for row in sums:
            row += term
            term *= node
    sums[1:] /= sums[0]
    return sums
