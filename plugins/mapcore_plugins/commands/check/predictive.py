"""Where a count falls in the distribution that predicts it. A count is a range, since it may be suppressed."""

from typing import Self

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array

_POSITIVE_KNOTS = np.array([0.25, 0.5, 0.75, 1, 1.3, 1.6, 2, 2.5, 3, 3.5, 4.2, 5])
# The normal scores at which a posterior's quantiles are taken. They can be slow, so the rest are interpolated.
KNOTS = np.concatenate([-_POSITIVE_KNOTS[::-1], [0], _POSITIVE_KNOTS])
_GRID = np.linspace(-5, 5, 401)
_WEIGHTS = special.softmax(-(_GRID**2) / 2)
_KNOTS_TO_GRID = np.array([np.interp(_GRID, KNOTS, unit) for unit in np.eye(len(KNOTS))])
_TINY = 1e-12


@attrs.frozen(kw_only=True, eq=False)
class Tails:
    """For each count, the probabilities of a smaller one and of a larger one."""

    below: Array
    above: Array

    @classmethod
    def of_quantiles(cls, least: Array, most: Array, exposure: Array, risks: Array, binomial: bool) -> Self:
        """`risks` has a row for each area, with the quantiles of its risk at the `KNOTS`."""
        risks = np.maximum(risks @ _KNOTS_TO_GRID, 0)

        def at_most(count: Array) -> Array:
            whole, size = np.maximum(count, 0)[:, None], exposure[:, None]
            if binomial:
                chance = special.betainc(np.maximum(size - whole, _TINY), whole + 1, 1 - np.minimum(risks, 1))
            else:
                chance = special.pdtr(whole, size * risks)
            return np.where(count < 0, 0, chance @ _WEIGHTS)

        return cls(below=at_most(least - 1), above=1 - at_most(most))

    @classmethod
    def of_moments(cls, least: Array, most: Array, mean: Array, extra_variance: Array) -> Self:
        """Under the negative binomial with this mean, and this much more variance than Poisson."""
        mean = np.maximum(mean, _TINY)
        extra_variance = np.maximum(extra_variance, 1e-6 * mean)
        shape, chance = mean**2 / extra_variance, mean / (mean + extra_variance)
        below = np.where(least > 0, special.betainc(shape, np.maximum(least, 1), chance), 0)
        return cls(below=below, above=special.betainc(most + 1, shape, 1 - chance))

    def p_values(self) -> Array:
        """Twice the smaller tail, with the count's own probability halved (mid-p)."""
        return np.clip(1 - np.abs(self.below - self.above), _TINY, 1)

    def random_scores(self, rng: np.random.Generator) -> Array:
        """Exactly standard normal if the predictions are right (Dunn and Smyth's quantile residuals)."""
        position = self.below + rng.uniform(size=len(self.below)) * (1 - self.above - self.below)
        return special.ndtri(np.clip(position, _TINY, 1 - _TINY))

    def mean_scores(self) -> Array:
        """The mean of `random_scores`: centred on 0 however small the counts, and free of their noise."""
        low, high = (special.ndtri(np.clip(end, _TINY, 1 - _TINY)) for end in (self.below, 1 - self.above))
        mass = special.ndtr(high) - special.ndtr(low)
        drop = (np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)) / np.sqrt(2 * np.pi)
        return np.where(mass > 1e-9, drop / np.maximum(mass, 1e-9), (low + high) / 2)
