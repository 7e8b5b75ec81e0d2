"""Negative binomial regressions over a grid of the risks' coefficient of variation, each with its posterior weight.

A risk is exp(design @ coefficients) times a gamma variable of mean 1. The coefficients are integrated out by Laplace's
method. The coefficient of variation, cv, has the prior density 1 / (1 + cv)^2.
"""

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array, Counts

_NODES, _MAX_CV, _MAX_ZOOMS = 9, 8.0, 12
# Nodes whose log posterior is this far below the best are outside the range that matters.
_NEGLIGIBLE = 7.0
# The terms are standardised, so this prior on the coefficients only keeps them finite.
_COEFFICIENT_SD = 5.0
_MAX_STEPS = 50


@attrs.frozen(kw_only=True, eq=False)
class Regression:
    """The fit at one `cv`. `log_evidence` is the log-likelihood with the coefficients integrated out."""

    cv: float
    coefficients: Array
    covariance: Array
    log_evidence: float


class NegativeBinomial:
    """The likelihood. `design` has a row for each area of `counts`, and the exposures are expected counts."""

    def __init__(self, counts: Counts, design: Array) -> None:
        self.counts, self.design = counts, design
        self._distinct, self._which = np.unique(counts.count, return_inverse=True)
        self._precision = np.eye(design.shape[1]) / _COEFFICIENT_SD**2

    def log_probability(self, shape: float, fitted: Array) -> Array:
        """Of each possible count, if its mean is `fitted` times a gamma variable of this shape and of mean 1."""
        return self._log_choose(shape) + self._log_kernel(shape, fitted)

    def _log_choose(self, shape: float) -> Array:
        # The beta function keeps its digits at a vast shape, where a difference of log gammas would not.
        return (-special.betaln(shape, self._distinct + 1) - np.log(shape + self._distinct))[self._which]

    def _log_kernel(self, shape: float, fitted: Array) -> Array:
        odds = fitted / shape
        return self.counts.count * np.log(odds) - (self.counts.count + shape) * np.log1p(odds)

    def fitted(self, coefficients: Array) -> Array:
        return relative_risks(self.design, coefficients)[self.counts.area] * self.counts.exposure

    def fit(self, cv: float, start: Array) -> Regression:
        """By Newton's method, with steps that are halved until they gain."""
        counts, shape = self.counts, cv**-2
        log_choose = self._log_choose(shape)

        def at(coefficients: Array) -> tuple[float, Array, Array]:
            fitted = self.fitted(coefficients)
            loglik, chances = counts.marginal(log_choose + self._log_kernel(shape, fitted))
            return float(loglik.sum() - coefficients @ self._precision @ coefficients / 2), fitted, chances

        coefficients, (value, fitted, chances) = start, at(start)
        for _ in range(_MAX_STEPS):
            shrinkage = shape / (shape + fitted)
            residual = shrinkage * (counts.count - fitted)
            score = counts.total(chances * residual)
            information = counts.total(chances * shrinkage * fitted * (counts.count + shape) / (shape + fitted))
            if not counts.all_known:
                # Louis (1982): what the bounds hide is taken off.
                information = np.maximum(information - counts.total(chances * residual**2) + score**2, 0)
            covariance = np.linalg.inv((self.design.T * information) @ self.design + self._precision)
            gradient = score @ self.design - self._precision @ coefficients
            step = covariance @ gradient
            if (promise := gradient @ step / 2) < 1e-3:
                break
            step /= max(1, np.abs(step).max())
            while (trial := at(coefficients + step))[0] < value and np.abs(step).max() > 1e-12:
                step /= 2
            coefficients, (value, fitted, chances) = coefficients + step, trial
        log_evidence = value + promise + np.linalg.slogdet(covariance)[1] / 2
        return Regression(cv=cv, coefficients=coefficients + step, covariance=covariance, log_evidence=log_evidence)

    def posterior(self) -> tuple[list[Regression], Array]:
        """The regressions and their weights, by the midpoint rule on a range that is narrowed to where the mass is."""
        # The nodes are even below the least cv that all the cases together could show, and geometric above it.
        scale = min(float(self.counts.exposure[self.counts.starts].sum()) ** -0.5, 0.3)
        low, high = 0.0, float(np.arcsinh(_MAX_CV / scale))
        start = np.zeros(self.design.shape[1])
        for _ in range(_MAX_ZOOMS):
            width = (high - low) / _NODES
            nodes = low + width * (np.arange(_NODES) + 0.5)
            cvs, fits = scale * np.sinh(nodes), list[Regression]()
            for cv in cvs:
                fits.append(self.fit(cv, fits[-1].coefficients if fits else start))
            log_weights = np.array([fit.log_evidence for fit in fits]) + np.log(np.cosh(nodes) / (1 + cvs) ** 2)
            kept = np.flatnonzero(log_weights > log_weights.max() - _NEGLIGIBLE)
            if len(kept) > _NODES // 2:
                break
            low, high = max(nodes[kept[0]] - width, 0), nodes[kept[-1]] + width
            start = fits[kept[0]].coefficients
        return [fits[node] for node in kept], special.softmax(log_weights[kept])


def relative_risks(design: Array, coefficients: Array) -> Array:
    return np.exp(np.clip(design @ coefficients, -50, 50))
