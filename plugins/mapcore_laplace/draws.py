"""Independent joint draws from the Laplace engine."""

import numpy as np

from mapcore.numerics import Array
from mapcore_laplace.conditional.modes import find_modes
from mapcore_laplace.conditional.moments import Moments
from mapcore_laplace.conditional.over_time import period_weights
from mapcore_laplace.hyper.integration import Integral
from mapcore_laplace.marginals import Marginals
from mapcore_laplace.model import Model
from mapcore_laplace.sparse.lanes import WIDTH

_PAIRED_AT_ONCE = 250


def joint_draws(
    model: Model, integral: Integral, predictors: Marginals, count: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Each has the dependence of the normal approximation at one part, and that part's corrected marginals."""
    parts, sample = integral.parts, integral.sample
    chosen = rng.choice(len(integral.weights), count, p=integral.weights)
    cells, effects = np.empty((count, parts.cells.shape[2])), np.empty((count, parts.effects.shape[2]))
    # Conditionals of like weight go together, since all of a pack draw as often as its heaviest.
    used = np.argsort(np.bincount(chosen), kind="stable")[-len(np.unique(chosen)) :]
    for first in range(0, len(used), WIDTH):
        pack = used[first : first + WIDTH]
        modes = find_modes(model, parts.points[pack], parts.cells[pack, 0])
        sd = np.sqrt(Moments(modes.gaussian, period_weights(model, modes.predictors)).variances).reshape(len(pack), -1)
        rows = [np.flatnonzero(chosen == part) for part in pack]
        for turn in range(max(map(len, rows))):
            of_cells, of_effects = modes.gaussian.draw(rng)
            lanes = [lane for lane, own in enumerate(rows) if turn < len(own)]
            places = [rows[lane][turn] for lane in lanes]
            cells[places] = predictors.value(pack[lanes], (of_cells / sd)[lanes])
            coefficients, of_groups = np.split(of_effects[lanes], [len(model.columns)], axis=1)
            effects[places] = parts.effects[pack[lanes], 0] + np.hstack([coefficients @ model.functionals.T, of_groups])
    points = sample.points[rng.choice(len(sample.weights), count, p=sample.weights)]
    order = _paired(*(integral.peak.frame.standard(side) for side in (parts.points[chosen], points)))
    return model.named_draws(effects, points[order], cells)


def _paired(parts: Array, points: Array) -> Array:
    """The order of the hyperparameters' own draws that puts each nearest to the part that drew the cells."""
    from scipy.optimize import linear_sum_assignment

    blocks = np.array_split(np.arange(len(parts)), 1 + len(parts) // _PAIRED_AT_ONCE)
    return np.concatenate([rows[linear_sum_assignment(-parts[rows] @ points[rows].T)[1]] for rows in blocks])
