"""Estimates and ranks that depend on all areas together, for any posterior.

Posterior means are each area's best guess, but as a set they vary less than the true risks do
(Anselin, Lozano and Koschinsky 2006, section 6.5).
"""

import copy
import functools

import numpy as np
from scipy import optimize

from mapcore import Settings
from mapcore.numerics import Array
from mapcore.posterior import Posterior
from mapcore.toolkit import warn

_MOST_VALUES, _BLOCK = 6_000_000, 2000


class Ensemble:
    """The posteriors of the areas that `rows` marks. Results have NaN for the others."""

    def __init__(self, posterior: Posterior, rows: Array, ids: Array, settings: Settings) -> None:
        self._posterior, self._settings = posterior, settings
        self._mean = posterior.mean()
        # In the order of the ids, so that simulated ranks do not depend on the order of the rows.
        members = np.flatnonzero(rows & np.isfinite(self._mean))
        self._members = members[np.argsort(ids[members].astype(str))]
        count = int(np.clip(_MOST_VALUES // len(ids), 200, 2000))
        # Random draws tell less than as many evenly spread values.
        drawn = int(np.clip(2 * _MOST_VALUES // len(ids), 200, 2000))
        self._all_joint = functools.cache(lambda: posterior.joint_draws(drawn, np.random.default_rng(settings.seed)))
        self._all_quantiles = functools.cache(lambda: posterior.spread_values(count))

    def among(self, rows: Array) -> "Ensemble":
        """Of these areas alone, with the same draws."""
        part = copy.copy(self)
        part._members = self._members[rows[self._members]]
        return part

    def estimate(self, kind: str) -> Array:
        if kind == "constrained":
            return self._spread(self._constrained())
        if kind == "triple-goal":
            return self._spread(self._triple_goal())
        return (
            self._mean
            if kind == "mean"
            else self._posterior.quantile(0.5)
            if kind == "median"
            else self._posterior.mode()
        )

    def ranks(self) -> dict[str, Array]:
        """The expected rank, from 1 for the lowest risk, and an interval. Tied areas span their common ranks."""
        tail = (1 - self._settings.level) / 2
        lower, upper = (
            np.concatenate([np.quantile(block, probability, axis=0, method="inverted_cdf") for block in _blocks(ranks)])
            for ranks, probability in zip(self._rank_draws, (tail, 1 - tail), strict=True)
        )
        expected = self._expected_ranks
        ends = {"rank_lower": np.minimum(lower, np.floor(expected)), "rank_upper": np.maximum(upper, np.ceil(expected))}
        return {name: self._spread(values) for name, values in ({"rank": expected} | ends).items()}

    def _spread(self, values: Array) -> Array:
        spread = np.full(len(self._mean), np.nan)
        spread[self._members] = values
        return spread

    @property
    def _joint(self) -> Array | None:
        """With a column for every area, whether it is a member or not."""
        return self._all_joint()

    @functools.cached_property
    def _rank_draws(self) -> Array:
        """The least and the greatest rank of each area in each draw, which differ where areas tie."""
        draws, members = self._joint, self._members
        if draws is None:
            draws, members = self._all_quantiles()[:, members], np.arange(len(members))
            np.random.default_rng(self._settings.seed).permuted(draws, axis=0, out=draws)
        ranks = np.empty((2, len(draws), len(members)), np.min_scalar_type(len(members)))
        for number, draw in enumerate(draws):
            below, up_to = _counts_below(draw[members])
            ranks[:, number] = below + 1, up_to
        return ranks

    def _pooled(self) -> Array:
        """All areas' equally likely values together, in order."""
        values = np.take(self._all_quantiles(), self._members, axis=1).ravel()
        values.sort()
        return values

    @functools.cached_property
    def _expected_ranks(self) -> Array:
        if self._joint is not None:
            return self._rank_draws.mean(axis=(0, 1))
        # A value's rank among all areas' values, over their number an area, sums the chances of being above each.
        values, pooled = self._all_quantiles(), self._pooled()
        below = sum(_counts_below(row[self._members], pooled).mean(axis=0) for row in values)
        return np.asarray(below / len(values) ** 2 + 0.5)

    def _constrained(self) -> Array:
        """Ghosh (1992): the means, stretched to the posterior expectation of the risks' own variance."""
        means, variances = self._mean[self._members], self._posterior.sd()[self._members] ** 2
        centre, size = means.mean(), len(means)
        of_centre = variances.mean() / size if self._joint is None else self._joint[:, self._members].mean(axis=1).var()
        target = means.var() + variances.mean() - of_centre
        if means.std() <= 1e-9 * centre:
            warn(
                "constrained-equal",
                "All areas have the same posterior mean, so the constrained estimates are those means.",
            )
            return means

        def stretched(factor: float) -> Array:
            """Cut off at 0, and shifted so that the mean is kept."""
            line = factor * (means - centre)
            if line.min() + centre >= 0:
                return line + centre
            shift = optimize.brentq(lambda s: np.maximum(line + s, 0).mean() - centre, -line.max(), centre, xtol=1e-15)
            return np.maximum(line + shift, 0)

        low = high = float(np.sqrt(target / means.var()))
        if means.min() * low >= centre * (low - 1):
            return stretched(low)
        while stretched(high).var() < target and high < 1e6 * low:
            high *= 2
        if stretched(high).var() < target:
            warn(
                "constrained-short",
                "No risks of 0 or more have the posterior's variance, so the constrained estimates vary less.",
            )
            return stretched(high)
        warn(
            "constrained-zero", "Stretching would make the lowest risks negative, so those constrained estimates are 0."
        )
        return stretched(optimize.brentq(lambda factor: stretched(factor).var() - target, 1, high, xtol=1e-14))

    def _triple_goal(self) -> Array:
        """Shen and Louis (1998): quantiles of the expected distribution of the risks, dealt out by expected rank."""
        size, ranks = len(self._members), self._expected_ranks
        by_area = self._pooled().reshape(size, -1)
        points = by_area[:, [(by_area.shape[1] - 1) // 2, by_area.shape[1] // 2]].mean(axis=1)
        order = np.argsort(ranks)
        # Areas with the same posterior share their points, so that no accident of order tells them apart.
        tie = np.cumsum(np.diff(ranks[order], prepend=-1) > 1e-9) - 1
        dealt = np.empty(size)
        dealt[order] = (np.bincount(tie, points) / np.bincount(tie))[tie]
        return dealt


def _counts_below(values: Array, ordered: Array | None = None) -> Array:
    """How many of `ordered`, by default the values themselves, are below each value; and how many are at most it."""
    order, counts = values.argsort(), np.empty((2, len(values)), int)
    # A search for values in order stays in the cache.
    for row, side in zip(counts, ("left", "right"), strict=True):
        row[order] = np.searchsorted(values[order] if ordered is None else ordered, values[order], side)  # type: ignore[call-overload]
    return counts


def _blocks(rows: Array) -> list[Array]:
    return np.array_split(rows, 1 + rows.shape[1] // _BLOCK, axis=1)
