"""The penalised-complexity prior of the spatial share of the variance (Simpson et al. 2017)."""

import numpy as np
from scipy import special

from mapcore.numerics import Array
from mapcore_laplace.sparse.factors import Factors
from mapcore_laplace.sparse.pattern import Pattern


def _squared_distance(pattern: Pattern, squares: Array, trace: float, intrinsic: Array, phi: Array) -> Array:
    """Twice the Kullback-Leibler divergence from phi = 0: the sum of phi (g - 1) - log(1 + phi (g - 1)).

    g runs over the eigenvalues of the scaled field's covariance, and is 0 for each constraint. The others give a
    term that is smooth in a widened logit of phi, so a few determinants stand in for all those eigenvalues.
    """
    constraints = len(pattern.graph.parts)
    rank = len(squares) - constraints
    least, width = -1 / trace, 1.005 + 1 / trace

    def smooth_part(logits: Array) -> Array:
        shares = least + width * special.expit(logits)
        packs = (Factors(pattern, 1 - pack, 0.0, pack[:, None, None, None] * squares) for pack in np.split(shares, 2))
        determinants = np.concatenate([pack.log_determinant for pack in packs]) - intrinsic
        return (shares * (trace - rank) - determinants) / shares**2

    domain = special.logit((np.array([0, 1]) - least) / width)
    # The term can be 0, so the logarithm needs something added.
    smooth = np.polynomial.Chebyshev.interpolate(lambda x: np.log(1 + smooth_part(x)), 15, domain)
    of_constraints = np.where(phi < 1e-5, phi**2 * (1 / 2 + phi / 3), -np.log1p(-phi) - phi)
    return phi**2 * np.expm1(smooth(special.logit((phi - least) / width))) + constraints * of_constraints


def probits_and_logits(
    pattern: Pattern, squares: Array, trace: float, intrinsic: Array, below_half: float
) -> tuple[Array, Array]:
    """A table of the prior under which that distance is exponential, up to a logit of 12.

    The distance grows so slowly from there that the rest of the prior, about a seventh, is in effect a point mass
    at phi = 1. Left in, it gives large maps an interval from 1 to 1.

    `squares` are those of each area's scale, `trace` is that of the scaled field's covariance, and `intrinsic` is the
    log determinant of R.
    """
    logits = np.append(np.arange(-4000, 1200) / 100, 12 - 0.01 * 0.8 ** np.arange(1, 60))
    distances = np.sqrt(_squared_distance(pattern, squares, trace, intrinsic, special.expit(np.append(logits, 12))))
    below = -np.expm1(np.log1p(-below_half) * distances / distances[4000])
    probits = special.ndtri(np.minimum(below[:-1] / below[-1], 1 - 1e-16))
    return np.maximum.accumulate(probits), logits
