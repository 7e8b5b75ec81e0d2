"""Rough effects and variances, by the method of moments, from which the search for the mode starts."""

import numpy as np
from scipy import sparse

from mapcore.numerics import Array
from mapcore_laplace.likelihood.families import Likelihood

# Areas are weighed as if their effects had this variance.
_TYPICAL = 0.05


def guess_predictors(likelihood: Likelihood) -> Array:
    """The raw ones, shrunk as far as their own spread allows. A cell with many cases stays near its own."""
    raw = likelihood.start()
    information = likelihood.gradient_and_curvature(raw)[1] + 1e-9
    return raw * information / (information + 1 / max(_variance(raw, information), 0.01))


def guess_variances(score: Array, information: Array, columns: Array, pairs: sparse.coo_array) -> dict[str, float]:
    """From the log-likelihood's `score` and `information` at the overall rate, by period and area.

    "areas" is the variance of the areas' effects, "neighbours" their covariance across the links `pairs`, "periods"
    the variance of the periods' effects, and "cells" that of what is left. None is below its own standard error.
    """
    design = columns.reshape(len(columns), -1)
    coefficients = np.linalg.lstsq((design * information.ravel()) @ design.T, design @ score.ravel())[0]
    residuals = score / information - (coefficients @ design).reshape(score.shape)
    found = {}
    for kind, axis in (("periods", 1), ("areas", 0)):
        total = information.sum(axis=axis, keepdims=True)
        means = (information * residuals).sum(axis=axis, keepdims=True) / total
        found[kind], residuals = _variance(means, total), residuals - means
    found["cells"] = _variance(residuals, information, 1 - 1 / len(score))
    weights = 1 / (_TYPICAL + 1 / total[0])
    products = weights[pairs.row] * weights[pairs.col]
    covariance = float((products * means[0, pairs.row]) @ means[0, pairs.col] / products.sum())
    # The ratios are log-normal, more or less.
    return {kind: float(np.log1p(value)) for kind, value in (found | {"neighbours": max(covariance, 0)}).items()}


def _variance(residuals: Array, information: Array, freedom: float = 1.0) -> float:
    weights = (_TYPICAL + 1 / information) ** -2
    weights /= weights.sum()
    error = np.sqrt(2 * ((weights / information) ** 2).sum())
    return float(max((weights * (residuals**2 - freedom / information)).sum(), error / 2))
