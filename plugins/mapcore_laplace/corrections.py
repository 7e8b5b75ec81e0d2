"""The posterior given the hyperparameters: the normal approximation, corrected (Rue, Martino and Chopin 2009)."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from mapcore.numerics import Array

from .likelihood import Likelihood
from .marginals import normal_nodes
from .model import Model
from .modes import Modes
from .moments import Moments
from .over_time import over_time, period_weights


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


def corrected(model: Model, points: Array, modes: Modes) -> Parts:
    """Correct for the skewness of the likelihood.

    With covariance S, variances v and fitted counts m, the mean moves by -S (m v) / 2 to first order, and the
    skewness is -m v^1.5. That series fails for a suppressed count, whose likelihood is a plateau with a cliff. So after
    the shift each cell's own exact likelihood is put back by quadrature, as in one sweep of expectation propagation.
    This gives that skewness where the series holds, and also corrects the variance and the height.
    """
    gaussian, mode = modes.gaussian, modes.predictors
    slope, weight = model.likelihood.slope_and_weight(mode)
    third = model.likelihood.third(mode)
    of_map = period_weights(model, mode)
    moments = Moments(gaussian, of_map)
    variance, by_period = moments.variances.reshape(mode.shape), third.reshape(moments.variances.shape)
    sd = np.sqrt(variance)
    shared = moments.from_other_cells(by_period).reshape(mode.shape) / (sd * variance)
    force = third * variance / 2 * _damping(third * sd * variance + shared, 1.5)
    shift, coefficient_shift = gaussian.response(force)

    total, mean, square, cube = _tilted(model.likelihood, mode, shift, sd, slope + force, weight)
    spread = np.maximum(square - mean**2, 0.01)
    rest, coefficient_rest = gaussian.response(mean / sd)
    # Cells that move together each ask for the whole correction, so their sum can overshoot.
    kept = _damping(rest / sd - mean, 0.3)
    means, sds = mode + shift + mean * sd + (rest - mean * sd) * kept, sd * np.sqrt(spread)
    skewness = (cube + mean * (2 * mean**2 - 3 * square) + shared) / (spread * np.sqrt(spread))

    root = gaussian.root[:, gaussian.coefficients, gaussian.coefficients]
    distance = np.linalg.norm(np.linalg.solve(root, coefficient_rest[..., None]), axis=1)
    coefficients = modes.coefficients + coefficient_shift + coefficient_rest * _damping(distance, 0.5)
    coefficient_sd, cumulants = moments.of_coefficients(by_period)
    return Parts(
        points=points,
        heights=modes.heights,
        corrections=(force * shift / 2 + np.log(total)).sum(axis=1),
        converged=modes.converged,
        cells=np.stack([means, sds, skewness], axis=1),
        coefficients=np.stack([coefficients, coefficient_sd, cumulants / coefficient_sd**3], axis=1),
        levels=moments.of_levels(modes.working + force + mean / sd * kept, by_period),
        **over_time(gaussian, moments, of_map, means, sds, by_period),
    )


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
