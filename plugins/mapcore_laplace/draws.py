"""Independent joint draws from the Laplace engine."""

import numpy as np

from mapcore.numerics import Array

from .integration import Integral
from .lanes import WIDTH
from .marginals import Marginals
from .model import Model
from .modes import find_modes
from .moments import Moments
from .over_time import period_weights

_PAIRED_AT_ONCE = 250


def joint_draws(
    model: Model, integral: Integral, predictors: Marginals, count: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Each has the dependence of the normal approximation at one part, and that part's corrected marginals."""
    parts, sample = integral.parts, integral.sample
    chosen = rng.choice(len(integral.weights), count, p=integral.weights)
    cells, coefficients = np.empty((count, parts.cells.shape[2])), np.empty((count, parts.coefficients.shape[2]))
    # Parts of like weight go together, since all of a pack draw as often as its heaviest.
    used = np.argsort(np.bincount(chosen), kind="stable")[-len(np.unique(chosen)) :]
    for first in range(0, len(used), WIDTH):
        pack = used[first : first + WIDTH]
        modes = find_modes(model, parts.points[pack], parts.cells[pack, 0])
        sd = np.sqrt(Moments(modes.gaussian, period_weights(model, modes.predictors)).variances).reshape(len(pack), -1)
        rows = [np.flatnonzero(chosen == part) for part in pack]
        for turn in range(max(map(len, rows))):
            of_cells, of_coefficients = modes.gaussian.draw(rng)
            lanes = [lane for lane, own in enumerate(rows) if turn < len(own)]
            places = [rows[lane][turn] for lane in lanes]
            cells[places] = predictors.value(pack[lanes], (of_cells / sd)[lanes])
            coefficients[places] = parts.coefficients[pack[lanes], 0] + of_coefficients[lanes]
    points = sample.points[rng.choice(len(sample.weights), count, p=sample.weights)]
    order = _paired(*(integral.peak.frame.standard(side) for side in (parts.points[chosen], points)))
    return model.named_draws(coefficients, points[order], cells)


def _paired(parts: Array, points: Array) -> Array:
    """The order of the hyperparameters' own draws that puts each nearest to the part that drew the cells."""
    from scipy.optimize import linear_sum_assignment

    blocks = np.array_split(np.arange(len(parts)), 1 + len(parts) // _PAIRED_AT_ONCE)
    return np.concatenate([rows[linear_sum_assignment(-parts[rows] @ points[rows].T)[1]] for rows in blocks])
