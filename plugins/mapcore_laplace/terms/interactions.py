"""Each area's departures from the whole map's course. The first `known` of the `periods` set any centre and scale."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from mapcore.numerics import Array
from mapcore_laplace.terms.bym2 import Bym2
from mapcore_laplace.terms.priors import Exponential
from mapcore_laplace.terms.term import Effects, Noise, ScaledTerm, Term, Variance, of_areas

_NAME = "sigma_interaction"
_BANDS = 3


class Slopes(ScaledTerm):
    """An independent slope for each area, times the period in its standard deviations."""

    def __init__(self, prior: Exponential, periods: int, known: int) -> None:
        super().__init__(_NAME, prior)
        self._line = (np.arange(periods) - (known - 1) / 2) / np.arange(known).std()

    def effects(self, points: Array) -> Effects:
        return Effects(within_area=np.outer(self.prior.value(points[0]), self._line)[..., None])

    def variances(self, points: Array, noise: Noise) -> Mapping[str, Variance]:
        return {"slopes": Variance(self.prior.value(points[0]) ** 2, noise.area / 2)}


class Shocks(ScaledTerm):
    """Independent in each cell."""

    def __init__(self, prior: Exponential, known: int) -> None:
        super().__init__(_NAME, prior)
        self._known = known

    def effects(self, points: Array) -> Effects:
        return Effects(chain=(self.prior.value(points[0]), np.zeros(points.shape[1])))

    def variances(self, points: Array, noise: Noise) -> Mapping[str, Variance]:
        variance = self.prior.value(points[0]) ** 2
        return of_areas(noise, independent=variance / self._known) | {"cells": Variance(variance, noise.cell / 2)}


class Autoregression(Term):
    """A stationary first-order autoregression in each area, whose correlation rho_time is uniform on (-1, 1).

    Its innovations are independent, or smooth over the map `like` the field of that term.

    As rho_time nears 1, the data tell only how much it changes, and its own size follows a curved ridge. So the working
    scale is that of the change.
    """

    names, lower, upper = (_NAME, "rho_time"), (-8.0, -7.0), (1e4, 7.0)

    def __init__(self, prior: Exponential, periods: int, known: int, like: Bym2 | None = None) -> None:
        self._prior, self._periods, self._known = prior, periods, known
        if like is not None:
            self.pattern, self.layers, self.scale = like.pattern, periods, like.scale
        self._bands = _band_weights(known)

    def starts(self, guesses: Mapping[str, float]) -> Sequence[tuple[float, ...]]:
        return [(self._prior.probit(np.sqrt(guesses["cells"] + 1e-6)), 0.5)]

    def _changing(self, correlation: Array) -> Array:
        """The share of the standard deviation that is not in the area's own mean over the known periods."""
        lags = np.arange(1, self._known)
        # 1 - rho^lag is 1 - rho times a sum of powers, which loses no digits near 1.
        weights = np.cumsum((self._known - lags)[::-1])[::-1]
        return np.sqrt(2 * (1 - correlation) * _polynomials(correlation, weights)) / self._known

    def values(self, points: Array) -> tuple[Array, Array]:
        correlation = special.erf(points[1] / np.sqrt(2))
        return self._prior.value(points[0]) / self._changing(correlation), correlation

    def log_prior(self, points: Array) -> Array:
        share = self._changing(special.erf(points[1] / np.sqrt(2)))
        return (
            super().log_prior(points)
            - self._prior.rate * self._prior.value(points[0]) * (1 / share - 1)
            - np.log(share)
        )

    def effects(self, points: Array) -> Effects:
        sigma, correlation = self.values(points)
        if self.layers:
            return Effects(field=sigma[:, None, None] * autoregression(correlation, self._periods))
        return Effects(chain=(sigma, correlation))

    def variances(self, points: Array, noise: Noise) -> Mapping[str, Variance]:
        """That of an area's mean, and those of slow and of quick changes. All vanish with sigma, whatever rho is."""
        sigma, correlation = self.values(points)
        lasting = sigma**2 - self._prior.value(points[0]) ** 2
        bands = sigma**2 * (1 - correlation) * _polynomials(correlation, self._bands)
        floor = noise.cell / (8 if self.layers else 2)
        found = of_areas(noise, spatial=lasting) if self.layers else of_areas(noise, independent=lasting)
        return found | {f"band {number}": Variance(band, floor) for number, band in enumerate(bands)}


def _polynomials(at: Array, coefficients: Array) -> Array:
    """As numpy's polyval, in place."""
    values = np.multiply.outer(coefficients[-1], np.ones_like(at))
    for coefficient in coefficients[-2::-1]:
        values *= at
        values += np.reshape(coefficient, (*np.shape(coefficient), *[1] * at.ndim))
    return values


def _band_weights(periods: int) -> Array:
    """For each band of cosines over the periods, the polynomial in rho that gives their mean variance over 1 - rho."""
    cosines = np.cos(np.pi * np.outer(np.arange(1, periods), np.arange(periods) + 0.5) / periods) * np.sqrt(2 / periods)
    by_lag = np.array([2 * np.correlate(row, row, "full")[periods - 1 :] for row in cosines])
    by_lag[:, 0] /= 2
    # A cosine sums to 0, so each polynomial has a root at 1.
    divided = np.cumsum(by_lag, axis=1)[:, :-1]
    # As rho nears -1 the variance gathers in the quickest cosine, so that is a band of its own.
    cuts = np.unique([*np.round(np.geomspace(1, periods, _BANDS + 1)).astype(int), periods - 1]) - 1
    return np.column_stack([band.mean(axis=0) for band in np.split(divided, cuts[1:-1])])


def autoregression(correlation: Array, size: int) -> Array:
    """For each correlation, the loadings of a stationary first-order autoregression of variance 1."""
    lags = np.arange(size)[:, None] - np.arange(size)
    loadings = np.tril(correlation[:, None, None] ** np.maximum(lags, 0))
    loadings[..., 1:] *= np.sqrt(1 - correlation**2)[:, None, None]
    return loadings
