"""Marginal posteriors as mixtures, over the hyperparameters, of skewed normal distributions."""

import functools
from collections.abc import Callable, Iterator
from typing import Self

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array
from mapcore.posterior import Posterior
from mapcore_laplace.likelihood.links import LOG, Link

_BLOCK = 50_000
_NARROW, _NEAR = 0.5, 5e-4
_MOST_SKEWNESS = 1.5


@functools.cache
def normal_nodes(count: int) -> tuple[Array, Array]:
    """Gauss-Hermite quadrature for the standard normal distribution."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


@attrs.frozen(kw_only=True, eq=False)
class Marginals:
    """Part k of column i is median + scale (exp(bend z) - 1) / bend, for standard normal z. It has `weights`[k].

    That is a shifted log-normal, mirrored if the skewness is negative. Unlike the skew-normal it has quantiles in
    closed form, and it reaches the skewness of an area without cases. Any mass above `ceiling` counts as at it.
    """

    weights: Array
    median: Array
    scale: Array
    bend: Array
    ceiling: Array

    @classmethod
    def with_moments(cls, weights: Array, mean: Array, sd: Array, skewness: Array | float = 0.0) -> Self:
        # The skewness is c^3 + 3 c, where c^2 = exp(bend^2) - 1.
        c = 2 * np.sinh(np.arcsinh(np.clip(skewness, -_MOST_SKEWNESS, _MOST_SKEWNESS) / 2) / 3) + np.zeros_like(mean)
        c[np.abs(c) < 1e-10] = -1e-10
        bend = np.sign(c) * np.sqrt(np.log1p(c**2))
        scale = sd * bend / (c * np.sqrt(1 + c**2))
        median = mean - scale * np.expm1(bend**2 / 2) / bend
        return cls(weights=weights, median=median, scale=scale, bend=bend, ceiling=np.full(mean.shape[1], np.inf))

    def columns(self, chosen: Array | slice) -> Self:
        parts = {name: getattr(self, name)[..., chosen] for name in ("median", "scale", "bend", "ceiling")}
        return attrs.evolve(self, **parts)

    def value(self, part: Array | slice, z: Array | float) -> Array:
        bend = self.bend[part]
        return np.minimum(self.median[part] + self.scale[part] * np.expm1(bend * z) / bend, self.ceiling)

    def nodes(self, count: int = 12) -> Iterator[tuple[Array, Array]]:
        """Rows of values and their weights, in blocks, for taking expectations. Narrow parts need half the nodes."""
        nodes, weights = normal_nodes(count if self.scale.max() > _NARROW else count // 2)
        for first in range(0, len(self.weights), step := max(_BLOCK // (len(nodes) * self.median.shape[1]), 1)):
            parts = slice(first, first + step)
            yield (
                np.concatenate(self.value(parts, nodes[:, None, None])),
                np.outer(weights, self.weights[parts]).ravel(),
            )

    def _standard(self, values: Array) -> tuple[Array, Array]:
        """z in each part, and the density of the mixture."""
        stretch = np.maximum(self.bend * (values - self.median) / self.scale, -1 + 1e-15)
        z = np.clip(np.log1p(stretch) / self.bend, -35, 35)
        return z, self.weights @ (np.exp(-(z**2) / 2) / (self.scale * (1 + stretch))) / np.sqrt(2 * np.pi)

    def density(self, values: Array) -> Array:
        return self._standard(values)[1]

    def above(self, values: Array) -> Array:
        return np.minimum(self.weights @ special.ndtr(-self._standard(values)[0]), values < self.ceiling)

    def quantile(self, probability: float) -> Array:
        width = max(_BLOCK // len(self.weights), 1)
        blocks = (self.columns(slice(start, start + width)) for start in range(0, self.median.shape[1], width))
        return np.concatenate([block._solve(special.ndtri(probability)) for block in blocks])

    def _solve(self, target: float) -> Array:
        """Newton's method on the probit of the distribution function, kept between the parts' own quantiles."""
        ends = self.value(slice(None), target)
        low, high, values = ends.min(axis=0), ends.max(axis=0), self.weights @ ends
        # Parts that lie apart widen the mixture.
        spread, apart = self.weights @ self.scale, self.weights @ (self.median - self.weights @ self.median) ** 2
        values = np.clip(values + target * (np.sqrt(spread**2 + apart) - spread), low, high)
        side, tolerance = (1 if target < 0 else -1), 1e-9 * (self.weights @ self.scale)
        for step in range(100):
            z, density = self._standard(values)
            probit = side * special.ndtri(np.clip(self.weights @ special.ndtr(side * z), 1e-300, 1 - 1e-16))
            low, high = np.where(probit < target, values, low), np.where(probit < target, high, values)
            move = (target - probit) * np.exp(-(probit**2) / 2) / np.sqrt(2 * np.pi) / np.maximum(density, 1e-300)
            settled = (np.abs(target - probit) < 1e-8) | (high - low < tolerance)
            if settled.all():
                break
            # Newton's error is about the square of its last step.
            if np.abs(target - probit).max() < _NEAR:
                return np.clip(values + move, low, high)
            inside = (low < values + move) & (values + move < high) & (step % 6 < 5)
            values = np.where(settled, values, np.where(inside, values + move, (low + high) / 2))
        return values


class RiskPosterior(Posterior):
    """Risks whose predictors have these marginals. `sample` gives joint draws of the risks."""

    def __init__(
        self, logs: Marginals, link: Link = LOG, sample: Callable[[int, np.random.Generator], Array] | None = None
    ) -> None:
        self._logs, self._link, self._sample = logs, link, sample

    @functools.cached_property
    def _moments(self) -> tuple[Array, Array]:
        logs = self._logs
        centre, mean, square = self._link.risk(logs.weights @ logs.median), 0.0, 0.0
        for values, weights in logs.nodes(24 if np.isfinite(logs.ceiling).any() else 10):
            excess = self._link.risk(values) - centre
            mean, square = mean + weights @ excess, square + weights @ excess**2
        return centre + mean, np.sqrt(np.maximum(square - mean**2, 0))

    def mean(self) -> Array:
        return self._moments[0]

    def sd(self) -> Array:
        return self._moments[1]

    def quantile(self, probability: float) -> Array:
        return self._link.risk(self._logs.quantile(probability))

    def exceedance(self, threshold: Array | float) -> Array:
        return self._logs.above(self._link.predictor(np.asarray(threshold)))

    def mode(self) -> Array:
        """By ever finer scans of the density, each around the best point of the last."""
        low, high = self._logs.quantile(1e-4), self._logs.quantile(0.9 if self._link is LOG else 1 - 1e-4)
        for count in (41, 9, 9, 9, 9):
            scan, step = np.linspace(low, high, count, retstep=True)
            densities = [self._logs.density(row) / (self._link.slope(self._link.risk(row)) + 1e-300) for row in scan]
            best = low + step * np.argmax(densities, axis=0)
            low, high = best - step, best + step
        return self._link.risk(best)

    def spread_values(self, count: int) -> Array:
        """Interpolated between a few quantiles, since the log risk is nearly straight in the probit."""
        probits = special.ndtri((np.arange(count) + 0.5) / count)
        knots, step = np.linspace(probits[0] - 0.01, probits[-1] + 0.01, 29, retstep=True)
        table = np.array([self._logs.quantile(probability) for probability in special.ndtr(knots)])
        cells, within = np.divmod((probits - knots[0]) / step, 1)
        return self._link.risk(table[cells.astype(int)] + within[:, None] * np.diff(table, axis=0)[cells.astype(int)])

    def joint_draws(self, count: int, rng: np.random.Generator) -> Array | None:
        return None if self._sample is None else self._sample(count, rng)
