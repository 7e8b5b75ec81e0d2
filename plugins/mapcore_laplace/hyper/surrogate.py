"""A smooth stand-in for the log posterior density of the hyperparameters, through the points where it is known."""

import numpy as np

from mapcore.numerics import Array
from mapcore_laplace.hyper.proposal import monomials
from mapcore_laplace.model import Model

# The weight of the curves against the radial functions. In trials, 10 needed half as many points as 0, and 300 more.
_CURVES = 10
_BLOCK = 40_000
# The curves are read from tables, which are finest near the centre.
_REACH, _SPACING = 3.5, 0.05
_GRID = np.sinh(np.linspace(-_REACH, _REACH, round(2 * _REACH / _SPACING) + 1))


class Surrogate:
    """The log-likelihood as a quadratic in the model's features, plus a curve in each, plus quintic radial functions.

    Each feature is mostly seen in data of its own, so the curves do most of the work, and need few points.
    Depths below the top are compressed, and the deep ones followed loosely, so that a cliff far out makes no waves.
    The `typical` points set the scale.
    """

    def __init__(self, model: Model, typical: Array, points: Array, log_posterior: Array) -> None:
        self._model, self._knee, features = model, 8.0 + points.shape[1], model.features(typical)
        self._centre, self._spread = features.mean(axis=0), features.std(axis=0) + 1e-12
        correlation = np.cov(((features - self._centre) / self._spread).T) + 1e-4 * np.eye(len(self._spread))
        self._whitening = np.linalg.inv(np.linalg.cholesky(correlation)).T
        self._scaled_known = self._scaled(points)
        self.known = self._scaled_known @ self._whitening
        polynomial, prior = monomials(self.known, 2), model.log_prior(points.clip(*model.box))
        # The prior's slope stays in, so that what is interpolated has its top near the posterior's.
        linear = polynomial[:, : 1 + len(self._spread)]
        near = 1 / (1 + np.minimum(log_posterior.max() - log_posterior, 1e4))
        self._slope = np.linalg.lstsq(linear * near[:, None], prior * near)[0][1:]
        self._best_fit, values = np.max(log_posterior - prior), log_posterior - prior + self.known @ self._slope
        self._top = values.max()
        depths = np.minimum(self._top - values, 1e4)
        squeezed = np.where(depths > self._knee, self._knee * (1 + np.log(np.fmax(depths / self._knee, 1))), depths)
        slack = np.diag(1e-4 * (1 + (depths.clip(max=self._knee) / 3) ** 2) ** 3)
        kernel = _quintic(self.squared_distances(self.known)) / _CURVES + self._curves(self._scaled_known) - slack
        corner, count = -1e-9 * np.eye(polynomial.shape[1]), len(points)
        self._inverse = np.linalg.inv(np.block([[kernel, polynomial], [polynomial.T, corner]]))
        self._kernel_shares, self._polynomial_shares = np.split(self._inverse[:, :count] @ squeezed, [count])
        # The errors of predicting each known value from the others (Rippa 1999), per unit of the kriging variance.
        self._roughness = self._kernel_shares**2 / np.abs(self._inverse.diagonal()[:count])
        self._tables = _quintic((_GRID[:, None] - self._scaled_known.T[:, None]) ** 2) @ self._kernel_shares

    def _scaled(self, points: Array) -> Array:
        return (self._model.features(points.clip(*self._model.box)) - self._centre) / self._spread

    def standard(self, points: Array) -> Array:
        return self._scaled(points) @ self._whitening

    def _curves(self, scaled: Array) -> Array:
        return _quintic((scaled.T[..., None] - self._scaled_known.T[:, None]) ** 2).sum(axis=0)

    def squared_distances(self, standard: Array) -> Array:
        extended = np.column_stack([standard, np.ones(len(standard)), (standard**2).sum(axis=1)])
        squares = extended @ np.vstack([-2 * self.known.T, (self.known**2).sum(axis=1), np.ones(len(self.known))])
        return np.abs(squares, out=squares)

    def errors(self, points: Array) -> Array:
        """The kriging error, with the roughness of the nearest known points."""
        squares = self.squared_distances(standard := (scaled := self._scaled(points)) @ self._whitening)
        kernel = _quintic(squares) / _CURVES + self._curves(scaled)
        columns, nearness = np.hstack([kernel, monomials(standard, 2)]), (squares + 0.1) ** -4.0
        variances = np.abs(((columns @ self._inverse) * columns).sum(axis=1))
        return np.sqrt(variances * (nearness @ self._roughness) / nearness.sum(axis=1))

    def __call__(self, points: Array) -> Array:
        standard = (scaled := self._scaled(points)) @ self._whitening
        squeezed, nearest = monomials(standard, 2) @ self._polynomial_shares, np.empty(len(points))
        place = (np.arcsinh(scaled).clip(-_REACH, _REACH - 1e-9) + _REACH) / _SPACING
        left = place.astype(int) + len(_GRID) * np.arange(scaled.shape[1])
        below, above = self._tables.take(left), self._tables.take(left + 1)
        squeezed += (below + (place % 1) * (above - below)).sum(axis=1)
        for first in range(0, len(points), step := _BLOCK // len(self.known)):
            squares = self.squared_distances(standard[rows := slice(first, first + step)])
            nearest[rows] = squares.min(axis=1)
            squeezed[rows] += _quintic(squares) @ self._kernel_shares / _CURVES
        depths = np.where(
            squeezed > self._knee, self._knee * np.exp(np.minimum(squeezed / self._knee, 20) - 1), squeezed
        )
        # Far from all that is known the spline can rise without end, so it is not believed there.
        fit = np.minimum(self._top - depths - standard @ self._slope, self._best_fit + 1)
        fit -= 3 * np.maximum(np.sqrt(nearest) - 1.5 - points.shape[1] / 3, 0) ** 2
        return fit + self._model.log_prior(points)


def _quintic(squares: Array) -> Array:
    values = np.sqrt(squares)
    values *= squares
    values *= squares
    return values
