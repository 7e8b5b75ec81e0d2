"""Posterior distributions of the areas' risks, per unit of exposure.

A method returns one of these, or its own subclass of `Posterior`, and the runner derives the rest.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np
from scipy import special

from mapcore._base.arrays import Array, frozen
from mapcore.numerics._conjugate import BetaBinomial, PoissonGamma
from mapcore.numerics._gamma import gamma_quantile
from mapcore.numerics._mixtures import interpolated_quantiles, mixture_quantile

__all__ = ["Beta", "Discrete", "Draws", "Gamma", "LogNormal", "Mixture", "Posterior", "Prior", "Weighted", "averaged"]


class Posterior(ABC):
    """The marginal posterior of each area's risk. Every method returns one value for each area."""

    @abstractmethod
    def mean(self) -> Array: ...

    @abstractmethod
    def sd(self) -> Array: ...

    @abstractmethod
    def quantile(self, probability: float) -> Array: ...

    @abstractmethod
    def exceedance(self, threshold: Array | float) -> Array:
        """The probability that the risk is above the threshold, which may differ by area."""

    def mode(self) -> Array:
        """The densest point. This general form takes the middle of the shortest range with a tenth of the mass."""
        values = self.spread_values(400)
        start = (values[40:] - values[:-40]).argmin(axis=0)
        return values[start + 20, np.arange(len(start))]

    def spread_values(self, count: int) -> Array:
        """`count` equally likely values of each risk, in rising rows."""
        rows = (self.quantile((step + 0.5) / count) for step in range(count))
        return np.fromiter(rows, np.dtype((float, self.mean().shape)), count)

    def joint_draws(self, count: int, rng: np.random.Generator) -> Array | None:
        """About `count` draws of all risks together, one in each row; or None to treat the areas as independent."""
        return None


class Prior(ABC):
    """A fitted prior, which a method that takes "bootstrap" returns beside its posterior. Its functions get `Areas`."""

    @abstractmethod
    def simulate(self, areas: Any, rng: np.random.Generator) -> Array:
        """New counts for the areas, from new risks."""

    @abstractmethod
    def posterior(self, areas: Any) -> Posterior:
        """The posterior of these areas' counts under this prior, which may have been fitted to other counts."""

    def refit(self, simulated: Any) -> Any:
        """The `Result` for simulated counts, where calling the method again would be wrong or slow."""
        return None


@attrs.frozen(kw_only=True, eq=False)
class Gamma(Posterior):
    """Gamma distributions with mean shape / rate. A shape of 0 is a point mass at 0."""

    shape: Array = attrs.field(converter=frozen)
    rate: Array = attrs.field(converter=frozen)

    @classmethod
    def from_prior(
        cls, observed: Array, exposure: Array, mean: Array | float, rate: Array | float, pool: Array | float
    ) -> Self:
        """The posterior of Poisson counts under a gamma prior with this mean and rate, which may be infinite.

        It is never surer than the exposure `pool` from which the prior was estimated; its mean is unchanged.
        Without that, a prior variance near 0 would give intervals of no width.
        """
        estimate = mean + (observed - mean * exposure) / (exposure + rate)
        precision = np.minimum(exposure + rate, pool)
        return cls(shape=np.maximum(estimate, 0) * precision, rate=precision)

    def mean(self) -> Array:
        return self.shape / self.rate

    def sd(self) -> Array:
        return np.sqrt(self.shape) / self.rate

    def mode(self) -> Array:
        return np.maximum(self.shape - 1, 0) / self.rate

    def quantile(self, probability: float) -> Array:
        return gamma_quantile(self.shape, probability) / self.rate

    def exceedance(self, threshold: Array | float) -> Array:
        return np.where(self.shape == 0, 0, special.gammaincc(self.shape, self.rate * threshold))


@attrs.frozen(kw_only=True, eq=False)
class Beta(Posterior):
    """Beta distributions of proportions, with mean cases / (cases + others)."""

    cases: Array = attrs.field(converter=frozen)
    others: Array = attrs.field(converter=frozen)

    @classmethod
    def from_prior(cls, observed: Array, population: Array, mean: float, variance: float) -> Self:
        """The posterior of binomial counts under a beta prior with these moments, never surer than all the data."""
        # No distribution of proportions has a variance above mean * (1 - mean); that limit is no shrinkage.
        prior_size = max(mean * (1 - mean) / variance - 1, 1e-9) if variance > 0 else np.inf
        estimate = mean + (observed - mean * population) / (population + prior_size)
        size = np.minimum(population + prior_size, population.sum())
        # Where all or none are cases, one imagined exception gives the exact binomial limit.
        return cls(cases=estimate * size + (mean == 0), others=(1 - estimate) * size + (mean == 1))

    def mean(self) -> Array:
        return self.cases / (self.cases + self.others)

    def sd(self) -> Array:
        return np.sqrt(self.mean() * (1 - self.mean()) / (self.cases + self.others + 1))

    def quantile(self, probability: float) -> Array:
        return special.betaincinv(self.cases, self.others, probability)

    def exceedance(self, threshold: Array | float) -> Array:
        return special.betaincc(self.cases, self.others, np.minimum(threshold, 1))

    def mode(self) -> Array:
        inside = (self.cases > 1) & (self.others > 1)
        peak = (self.cases - 1) / np.where(inside, self.cases + self.others - 2, 1)
        return np.where(inside, peak, self.cases > self.others)


@attrs.frozen(kw_only=True, eq=False)
class LogNormal(Posterior):
    """Risks whose logarithms are normal."""

    log_mean: Array = attrs.field(converter=frozen)
    log_sd: Array = attrs.field(converter=frozen)

    def mean(self) -> Array:
        return np.exp(self.log_mean + self.log_sd**2 / 2)

    def sd(self) -> Array:
        return self.mean() * np.sqrt(np.expm1(self.log_sd**2))

    def mode(self) -> Array:
        return np.exp(self.log_mean - self.log_sd**2)

    def quantile(self, probability: float) -> Array:
        return np.exp(self.log_mean + self.log_sd * special.ndtri(probability))

    def exceedance(self, threshold: Array | float) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            margin = self.log_mean - np.log(threshold)
            return np.where(self.log_sd == 0, margin > 0, special.ndtr(margin / self.log_sd))


@attrs.frozen(kw_only=True, eq=False)
class Discrete(Posterior):
    """`probabilities` has a row for each area. `points` is one row for all areas, or a row for each."""

    points: Array = attrs.field(converter=frozen)
    probabilities: Array = attrs.field(converter=frozen)

    def mean(self) -> Array:
        return (self.probabilities * self.points).sum(axis=1)

    def sd(self) -> Array:
        return np.sqrt((self.probabilities * (self.points - self.mean()[:, None]) ** 2).sum(axis=1))

    def quantile(self, probability: float) -> Array:
        order = np.broadcast_to(np.argsort(self.points, axis=-1), self.probabilities.shape)
        below = np.take_along_axis(self.probabilities, order, axis=1).cumsum(axis=1) < probability
        rank = below[:, :-1].sum(axis=1)
        return np.broadcast_to(np.sort(self.points, axis=-1), order.shape)[np.arange(len(rank)), rank]

    def exceedance(self, threshold: Array | float) -> Array:
        return np.minimum((self.probabilities * (self.points > np.reshape(threshold, (-1, 1)))).sum(axis=1), 1)

    def mode(self) -> Array:
        likeliest = self.probabilities.argmax(axis=1)
        return np.broadcast_to(self.points, self.probabilities.shape)[np.arange(len(likeliest)), likeliest]


@attrs.frozen(kw_only=True, eq=False)
class Draws(Posterior):
    """Samples of the risks: one row for each draw, and one column for each area."""

    draws: Array = attrs.field(converter=frozen)

    def mean(self) -> Array:
        return self.draws.mean(axis=0)

    def sd(self) -> Array:
        return self.draws.std(axis=0, ddof=1)

    def quantile(self, probability: float) -> Array:
        return np.quantile(self.draws, probability, axis=0)

    def exceedance(self, threshold: Array | float) -> Array:
        return (self.draws > threshold).mean(axis=0)

    def spread_values(self, count: int) -> Array:
        return np.quantile(self.draws, (np.arange(count) + 0.5) / count, axis=0)

    def joint_draws(self, count: int, rng: np.random.Generator) -> Array:
        return self.draws[:: max(1, len(self.draws) // count)]


@attrs.frozen(kw_only=True, eq=False)
class Mixture(Posterior):
    """Posteriors of the same areas, each as likely as the others."""

    parts: Sequence[Posterior]

    def mean(self) -> Array:
        return np.asarray(sum(part.mean() for part in self.parts)) / len(self.parts)

    def sd(self) -> Array:
        mean = self.mean()
        return np.sqrt(sum(part.sd() ** 2 + (part.mean() - mean) ** 2 for part in self.parts) / len(self.parts))

    def exceedance(self, threshold: Array | float) -> Array:
        return np.asarray(sum(part.exceedance(threshold) for part in self.parts)) / len(self.parts)

    def quantile(self, probability: float) -> Array:
        """By regula falsi on the probit of the exceedance, which is nearly straight, with bisection as a guard."""
        mean, sd = self.mean(), self.sd()

        def excess(risk: Array) -> Array:
            return special.ndtri(1 - probability) - special.ndtri(np.clip(self.exceedance(risk), 1e-15, 1 - 1e-15))

        # Cantelli's inequality brackets the quantile of any distribution.
        odds = np.sqrt(probability / (1 - probability))
        low, high = np.maximum(mean - 1.001 * sd / odds, 0), mean + 1.001 * sd * odds
        below, above = excess(low), excess(high)
        high, above = np.where(below >= 0, low, high), np.where(below >= 0, 0, above)
        for step in range(80):
            if not ((high - low > 1e-7 * sd) & (above > 1e-8)).any():
                break
            share = np.divide(below, below - above, out=np.zeros(len(low)), where=below < above)
            middle = low + (high - low) * (0.5 if step % 4 == 3 else share)
            rises = (found := excess(middle)) > -1e-8
            # The end that stays loses weight, so that both ends close in (Anderson and Björck 1973).
            moved = np.where(rises, above, below)
            damping = 1 - np.divide(found, moved, out=np.ones(len(low)), where=moved != 0)
            damping = np.where(damping > 0, damping, 0.5)
            low, below = np.where(rises, low, middle), np.where(rises, below * damping, found)
            high, above = np.where(rises, middle, high), np.where(rises, found, np.maximum(above * damping, 2e-8))
        return high

    def spread_values(self, count: int) -> Array:
        """From a lattice over the parts and their quantiles, since solving for each quantile would take long."""
        stride = int(0.618 * len(self.parts)) | 1
        while np.gcd(stride, len(self.parts)) > 1:
            stride += 2
        values = [self.parts[step * stride % len(self.parts)].quantile((step + 0.5) / count) for step in range(count)]
        return np.sort(values, axis=0)


@attrs.frozen(kw_only=True, eq=False)
class Weighted(Posterior):
    """Mixtures of continuous distributions, with different parts in each area.

    Each entry of `parts` belongs to the `area` at that position. Every area has parts, whose `weights` add up to 1.
    """

    parts: Posterior
    weights: Array
    area: Array

    def _average(self, values: Array) -> Array:
        return np.bincount(self.area, self.weights * values)

    def mean(self) -> Array:
        return self._average(self.parts.mean())

    def sd(self) -> Array:
        return np.sqrt(self._average(self.parts.sd() ** 2 + (self.parts.mean() - self.mean()[self.area]) ** 2))

    def exceedance(self, threshold: Array | float) -> Array:
        by_part = np.asarray(threshold)[self.area] if np.ndim(threshold) else threshold
        return np.minimum(self._average(self.parts.exceedance(by_part)), 1)

    def quantile(self, probability: float) -> Array:
        ends, cv = self.parts.quantile(probability), self.sd() / np.maximum(self.mean(), 1e-300)
        return mixture_quantile(self.exceedance, probability, self.area, self.weights, ends, cv)

    def spread_values(self, count: int) -> Array:
        """Interpolated between a few quantiles, since solving for each would take long."""
        return interpolated_quantiles(self.quantile, count)


class _BetaParts(Beta):
    def exceedance(self, threshold: Array | float) -> Array:
        """A mixture's quantile takes many of these. scipy's upper tail is slow, so it serves only far out."""
        limit = np.broadcast_to(np.minimum(threshold, 1), self.cases.shape)
        above = 1 - special.betainc(self.cases, self.others, limit)
        far = above < 1e-4
        above[far] = special.betaincc(self.cases[far], self.others[far], limit[far])
        return above


def averaged(observed: Array, exposure: Array, *, binomial: bool = False, mean: float | None = None) -> Posterior:
    """The posterior under a gamma prior, or beta if `binomial`, averaged over its spread and, unless given, its `mean`.

    There must be some cases, and if `binomial` some who are not. An area without data has 0 in an exposure of 0.
    Each spread gives one part, into which the error of the mean is folded by moments. Above 2,000 areas, each area
    gets one distribution with the mixture's moments.
    """
    weights, means, variances = (BetaBinomial if binomial else PoissonGamma)(observed, exposure, mean).average()
    centre, variance, size = means.ravel(), variances.ravel(), len(observed)
    parts: Posterior
    if binomial:
        total = centre * (1 - centre) / variance - 1
        parts = _BetaParts(cases=centre * total, others=(1 - centre) * total)
    else:
        parts = Gamma(shape=centre**2 / variance, rate=centre / variance)
    if len(weights) == 1:
        return parts
    return Weighted(parts=parts, weights=np.repeat(weights, size), area=np.tile(np.arange(size), len(weights)))
