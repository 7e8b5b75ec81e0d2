"""A smooth stand-in for the log posterior density of the hyperparameters, and samples from it."""

import functools
import itertools

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array

from .model import Model

# Quasi-random points come from two normal distributions, the wider of which guards the tails.
_SCALES, _WIDE_EVERY = np.array([1.15, 2.1]), 4
_BLOCK = 40_000


@attrs.frozen(eq=False)
class Frame:
    """Coordinates in which the posterior is roughly standard normal: point = centre + standard @ axes."""

    centre: Array
    axes: Array

    def standard(self, points: Array) -> Array:
        return (points - self.centre) @ np.linalg.inv(self.axes)

    def points(self, standard: Array) -> Array:
        return self.centre + standard @ self.axes

    def is_like(self, other: "Frame") -> bool:
        stretches = np.linalg.svd(np.linalg.solve(self.axes, other.axes), compute_uv=False)
        return bool(np.abs([*self.standard(other.centre), *np.log(stretches)]).max() < 0.4)

    def blended(self, points: Array, weights: Array) -> "Frame":
        """That of a weighted sample. If few points hold the weight, this frame tempers it."""
        centre = weights @ points
        covariance = ((points - centre).T * weights) @ (
            points - centre
        ) + weights @ weights * self.axes.T @ self.axes / 2
        values, vectors = np.linalg.eigh(covariance)
        return Frame(centre, vectors * np.sqrt(values) @ vectors.T)


@functools.cache
def even_normals(count: int, size: int) -> Array:
    """Standard normal rows that are spread evenly, by the additive recurrence of Roberts (2018)."""
    root = 2.0
    for _ in range(50):
        root = (1 + root) ** (1 / (size + 1))
    return special.ndtri((0.5 + np.arange(1, count + 1)[:, None] * root ** -np.arange(1.0, size + 1)) % 1)


@functools.cache
def proposal(count: int, size: int) -> tuple[Array, Array]:
    """Standard coordinates, and the log of their density."""
    wide = np.arange(count) % _WIDE_EVERY == 0
    standard = even_normals(count, size) * _SCALES[wide.astype(int), None]
    return standard, proposal_density(standard)


def proposal_density(standard: Array) -> Array:
    logs = -(standard**2).sum(axis=1) / (2 * _SCALES[:, None] ** 2) - standard.shape[1] * np.log(_SCALES[:, None])
    return np.logaddexp(logs[0] + np.log(_WIDE_EVERY - 1), logs[1])


def monomials(standard: Array, degree: int) -> Array:
    """A column for each product of up to so many coordinates."""
    columns = {(): np.ones(len(standard))}
    for power in range(1, degree + 1):
        for factors in itertools.combinations_with_replacement(range(standard.shape[1]), power):
            columns[factors] = columns[factors[:-1]] * standard[:, factors[-1]]  # type: ignore[index]
    return np.array(list(columns.values())).T


def resampled(weights: Array, count: int) -> Array:
    """Distinct rows, chosen at even steps through the cumulated weights."""
    return np.unique(np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count * weights.sum()))


class Surrogate:
    """The log-likelihood as a quadratic and quintic radial functions of the model's features, through known heights.

    Depths below the top are compressed, and the deep ones followed loosely, so that a cliff far out makes no waves.
    The `typical` points set the scale.
    """

    def __init__(self, model: Model, typical: Array, points: Array, heights: Array) -> None:
        self._model, self._knee, features = model, 8.0 + points.shape[1], model.features(typical)
        self._centre, spread = features.mean(axis=0), features.std(axis=0) + 1e-12
        correlation = np.cov(((features - self._centre) / spread).T) + 1e-4 * np.eye(len(spread))
        self._whitening = np.linalg.inv(np.linalg.cholesky(correlation)).T / spread[:, None]
        self.known = self.standard(points)
        polynomial, prior = monomials(self.known, 2), model.log_prior(points.clip(*model.box))
        # The prior's slope stays in, so that what is interpolated has its top near the posterior's.
        linear = polynomial[:, : 1 + len(spread)]
        near = 1 / (1 + np.minimum(heights.max() - heights, 1e4))
        self._slope = np.linalg.lstsq(linear * near[:, None], prior * near)[0][1:]
        self._best_fit, values = np.max(heights - prior), heights - prior + self.known @ self._slope
        self._top = values.max()
        depths = np.minimum(self._top - values, 1e4)
        squeezed = np.where(depths > self._knee, self._knee * (1 + np.log(np.fmax(depths / self._knee, 1))), depths)
        slack = np.diag(1e-4 * (1 + (depths.clip(max=self._knee) / 3) ** 2) ** 3)
        corner = -1e-9 * np.eye(polynomial.shape[1])
        inverse = np.linalg.inv(
            np.block([[_radial(self.squared_distances(self.known)) - slack, polynomial], [polynomial.T, corner]])
        )
        self._radial_shares, self._polynomial_shares = np.split(inverse[:, : len(points)] @ squeezed, [len(points)])
        # The errors of predicting each known height from the others (Rippa 1999), per unit of the kriging variance.
        self._inverse, self._roughness = inverse, self._radial_shares**2 / np.abs(inverse.diagonal()[: len(points)])

    def errors(self, points: Array) -> Array:
        """The kriging error, with the roughness of the nearest known points."""
        squares = self.squared_distances(standard := self.standard(points))
        columns, nearness = np.hstack([_radial(squares), monomials(standard, 2)]), (squares + 0.1) ** -4.0
        return np.sqrt(
            np.abs(((columns @ self._inverse) * columns).sum(axis=1))
            * (nearness @ self._roughness)
            / nearness.sum(axis=1)
        )

    def standard(self, points: Array) -> Array:
        return (self._model.features(points.clip(*self._model.box)) - self._centre) @ self._whitening

    def squared_distances(self, standard: Array) -> Array:
        extended = np.column_stack([standard, np.ones(len(standard)), (standard**2).sum(axis=1)])
        squares = extended @ np.vstack([-2 * self.known.T, (self.known**2).sum(axis=1), np.ones(len(self.known))])
        return np.abs(squares, out=squares)

    def __call__(self, points: Array) -> Array:
        standard = self.standard(points)
        squeezed, nearest = monomials(standard, 2) @ self._polynomial_shares, np.empty(len(points))
        for first in range(0, len(points), step := _BLOCK // len(self.known)):
            squares = self.squared_distances(standard[rows := slice(first, first + step)])
            nearest[rows] = squares.min(axis=1)
            squeezed[rows] += _radial(squares) @ self._radial_shares
        depths = np.where(
            squeezed > self._knee, self._knee * np.exp(np.minimum(squeezed / self._knee, 20) - 1), squeezed
        )
        # Far from all that is known the spline can rise without end, so it is not believed there.
        fit = np.minimum(self._top - depths - standard @ self._slope, self._best_fit + 1)
        fit -= 3 * np.maximum(np.sqrt(nearest) - 1.5 - points.shape[1] / 3, 0) ** 2
        return fit + self._model.log_prior(points)


def _radial(squares: Array) -> Array:
    values = np.sqrt(squares)
    values *= squares
    values *= squares
    return values
