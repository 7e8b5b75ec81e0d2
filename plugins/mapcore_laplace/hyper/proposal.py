"""Evenly spread points around the hyperparameters' posterior."""

import functools
import itertools

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array

# Quasi-random points come from two normal distributions, the wider of which guards the tails.
_SCALES, _WIDE_EVERY = np.array([1.15, 2.1]), 4
# Chosen one coordinate at a time (Sloan and Reztsov 2002), for the least worst-case error at 512 to 8,192 points.
_GENERATOR = (1, 1245, 3399, 1811, 2623, 3043, 3943, 2015, 1907, 1561, 2971, 123, 1153, 143, 1803, 353)


@attrs.frozen(eq=False)
class Frame:
    """Coordinates in which the posterior is roughly standard normal: point = centre + standard @ axes."""

    centre: Array
    axes: Array

    def standard(self, points: Array) -> Array:
        return (points - self.centre) @ np.linalg.inv(self.axes)

    def points(self, standard: Array) -> Array:
        return self.centre + standard @ self.axes

    def spread(self, coordinate: int) -> float:
        return float(np.linalg.norm(self.axes[:, coordinate]))

    def is_like(self, other: "Frame") -> bool:
        stretches = np.linalg.svd(np.linalg.solve(self.axes, other.axes), compute_uv=False)
        return bool(np.abs([*self.standard(other.centre), *np.log(stretches)]).max() < 0.4)

    def blended(self, points: Array, weights: Array) -> "Frame":
        """That of a weighted sample. If few points hold the weight, this frame tempers it."""
        centre = weights @ points
        covariance = ((points - centre).T * weights) @ (points - centre)
        covariance += weights @ weights * self.axes.T @ self.axes / 2
        values, vectors = np.linalg.eigh(covariance)
        return Frame(centre, vectors * np.sqrt(values) @ vectors.T)


@functools.cache
def even_normals(count: int, size: int) -> Array:
    """Standard normal rows that are spread evenly, by the additive recurrence of Roberts (2018)."""
    root = 2.0
    for _ in range(50):
        root = (1 + root) ** (1 / (size + 1))
    return special.ndtri((0.5 + np.arange(1, count + 1)[:, None] * root ** -np.arange(1.0, size + 1)) % 1)


@functools.lru_cache(maxsize=32)
def proposal(count: int, size: int, turn: int) -> Array:
    """In standard coordinates: a rank-one lattice of `count` points, a power of 2, shifted anew at each `turn`.

    Every fourth point is a lattice too, so both of the normal distributions are covered evenly.
    """
    numbers, shift = np.arange(count), special.ndtr(even_normals(turn + 1, size)[-1])
    generator = np.append(_GENERATOR, 2 * np.arange(size) * 1237 + 3)[:size]
    uniform = ((np.outer(numbers, generator) % count + 0.5) / count + np.round(shift * count) / count) % 1
    return special.ndtri(uniform) * _SCALES[(numbers % _WIDE_EVERY == 0).astype(int), None]


def proposal_density(standard: Array) -> Array:
    """Its log, up to a constant."""
    squares, scales = np.einsum("ij,ij->i", standard, standard), _SCALES[:, None]
    logs = -squares / (2 * scales**2) - standard.shape[1] * np.log(scales)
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
