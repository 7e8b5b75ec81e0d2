"""A few points, with positive weights, that stand for a large sample of the hyperparameters."""

import numpy as np

from mapcore.numerics import Array
from mapcore_laplace.hyper.proposal import monomials, resampled
from mapcore_laplace.model import Model

# On a small map the hyperparameters move each cell in its own way, and more points cost little.
FEW_CELLS, _DEGREES = 1000, {2: 6, 3: 4, 4: 3, 5: 3, 6: 3}
# From this squared coefficient of variation on, a standard deviation is taken to vary.
_VARYING = 0.01


def moments_to_keep(model: Model, points: Array, weights: Array) -> Array:
    """Columns of functions of the points, whose means a rule must keep.

    Cells follow the standard deviation of each kind of pattern closely, even where it nears 0 and a working scale runs
    off. So these are products of those up to a degree, and two more powers of each alone. If a typical cell's
    posterior standard deviation varies much, its marginal is a mixture of scales, and needs more powers of that too.
    """
    degree = _DEGREES.get(points.shape[1], 2) if len(model.rows) <= FEW_CELLS else 2
    variances = model.variances(points).values()
    sizes = _standardised(np.arcsinh(np.sqrt([value / noise for value, noise in variances])).T, weights)
    if sizes.shape[1] > points.shape[1]:
        axes = np.linalg.eigh((sizes.T * weights) @ sizes)[1][:, -points.shape[1] :]
        sizes = _standardised(sizes @ axes, weights)
    bounded = np.tanh(sizes / 5)
    # Eight points are one pass of the sparse algebra.
    alone = [bounded**power for power in range(degree + 1, 4 if points.shape[1] == 2 else 5)]
    columns = [monomials(bounded, degree), *alone]
    sd = np.sqrt(1 / model.noise.information.sum() + sum(v * 2 * noise / (v + 2 * noise) for v, noise in variances))
    if weights @ sd**2 / (weights @ sd) ** 2 - 1 > _VARYING:
        scale = np.tanh(_standardised(sd[:, None], weights) / 5)
        columns += [scale ** np.arange(1, 7), scale**2 * bounded]
    return np.hstack(columns)


def _standardised(columns: Array, weights: Array) -> Array:
    centred = columns - weights @ columns
    return centred / np.sqrt(weights @ centred**2 + 1e-30)


def rule(moments: Array, weights: Array) -> tuple[Array, Array]:
    """Rows and weights that keep the means of these columns. By Tchakaloff's theorem, as many as those are enough."""
    from scipy.optimize import nnls

    values, vectors = np.linalg.eigh((moments.T * weights) @ moments)
    distinct = values > 1e-12 * values[-1]
    whitening = vectors[:, distinct] / np.sqrt(values[distinct])
    candidates = resampled(weights**0.6, 12 * moments.shape[1])
    columns = (moments[candidates] @ whitening).T
    lengths = np.linalg.norm(columns, axis=0)
    shares = nnls(columns / lengths, weights @ moments @ whitening, maxiter=10_000)[0] / lengths
    return candidates[shares > 0], shares[shares > 0] / shares.sum()
