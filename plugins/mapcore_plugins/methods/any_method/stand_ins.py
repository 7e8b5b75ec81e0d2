"""Counts to stand in for those known only by bounds, from overdispersed regressions that use the bounds."""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
from scipy import special

from mapcore import Areas
from mapcore.numerics import Array, Counts

# The log probability of each count, and its slopes in the log of the level and the log of the risks' precision.
Terms = tuple[Array, Array, Array]
_PRECISIONS = (0.3, 1e5)
_ROUNDS = 4
_GOLDEN = (5**0.5 - 1) / 2


class StandIns(NamedTuple):
    """`means`: each bounded count is its expectation. `spread`: whole counts that also vary as real ones would.

    Means alone vary too little, and would make a method that estimates the variation shrink everything.
    """

    means: Areas
    spread: Areas


def stand_ins(areas: Areas) -> StandIns:
    """Some count must be known and above 0."""
    if not areas.suppressed.any():
        return StandIns(means=areas, spread=areas)
    strata = areas.strata
    by_stratum = strata is not None and strata.observed is not None
    rates = _stratum_rates(_filled(areas, areas.least_counts, None)) if by_stratum else None
    # The strata's rates and the stand-ins depend on each other, but weakly.
    for _ in range(_ROUNDS if by_stratum else 1):
        means, spread = _totals(areas, _base(areas, rates))
        filled = _filled(areas, means, rates)
        rates, before = _stratum_rates(filled) if by_stratum else None, rates
    return StandIns(means=filled, spread=_filled(areas, spread, before))


def at_bounds(areas: Areas) -> list[Areas]:
    """With every bounded count at its least, and at its most."""
    assert areas.bounds is not None
    return [_filled(areas, totals, None) for totals in areas.bounds.T]


def _stratum_rates(areas: Areas) -> Array:
    assert areas.strata is not None
    return areas.strata.pooled_rates()


def _base(areas: Areas, rates: Array | None) -> Array:
    """What each count is in proportion to."""
    if areas.case_control:
        return areas.exposure - np.nan_to_num(areas.observed)
    return areas.exposure if rates is None or areas.strata is None else areas.strata.exposure @ rates


def _totals(areas: Areas, base: Array) -> tuple[Array, Array]:
    assert areas.bounds is not None
    means, spread = areas.least_counts.copy(), areas.least_counts.copy()
    rows = np.flatnonzero(areas.has_data & (base > 0))
    # In an order that the rows of the file do not change.
    rows = rows[np.lexsort([areas.ids[rows].astype(str), base[rows]])]
    bounded = areas.suppressed[rows]
    if not bounded.any() or not means[rows].any():
        return means, spread
    counts = Counts.from_arrays(areas.observed[rows], base[rows], areas.bounds[rows])
    chances = _chances(counts, _design(areas, rows))
    means[rows] = np.where(bounded, counts.total(chances * counts.count), means[rows])
    # Evenly spread quantiles, so that areas of like size get the whole range and their total is close to its mean.
    wanted = (0.5 + _GOLDEN * (np.cumsum(bounded) - 1)) % 1
    below = np.cumsum(chances) - counts.area < wanted[counts.area]
    drawn = counts.count[counts.starts] + counts.total(below.astype(float))
    spread[rows] = np.where(bounded, np.minimum(drawn, areas.bounds[rows, 1]), spread[rows])
    return means, spread


def _design(areas: Areas, rows: Array) -> Array:
    known = [values[rows] for values in areas.covariates.values()]
    varying = [values for values in known if np.unique(values[~np.isnan(values)]).size > 1]
    columns = [np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values)) for values in varying]
    return np.column_stack([np.ones(len(rows)), *columns])


def _chances(counts: Counts, design: Array) -> Array:
    """The probability of each possible count, given its bounds.

    Where most counts are hidden, the shape of the risks' distribution matters. So two are weighed by their likelihood.
    """
    heights, chances = zip(*(_fitted(family, counts, design) for family in (_gamma, _log_normal)), strict=True)
    return special.softmax(heights) @ np.array(chances)


def _fitted(family: Callable[[Array, Array, float], Terms], counts: Counts, design: Array) -> tuple[float, Array]:
    from scipy.optimize import minimize

    offset = np.log(counts.exposure * counts.pooled_rate())

    def model(point: Array) -> tuple[float, Array, Array]:
        logs, by_mean, by_precision = family(counts.count, offset + (design @ point[1:])[counts.area], point[0])
        by_area, chances = counts.marginal(logs)
        return by_area.sum(), np.append(chances @ by_precision, counts.total(chances * by_mean) @ design), chances

    def loss(point: Array) -> tuple[float, Array]:
        value, slopes, _ = model(point)
        # A weak prior keeps a coefficient finite where all of a covariate's level is hidden.
        pull = np.append([0, 0], point[2:])
        return (pull @ pull / 2 - value) / len(design), (pull - slopes) / len(design)

    limits = [tuple(np.log(_PRECISIONS)), *[(-20, 20)] * design.shape[1]]
    start = np.append(np.log(10), np.zeros(design.shape[1]))
    height, _, chances = model(minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, tol=1e-12).x)
    return height, chances


def _gamma(count: Array, log_mean: Array, log_shape: float) -> Terms:
    shape, log_sum = np.exp(log_shape), np.logaddexp(log_mean, log_shape)
    values, kinds = np.unique(count, return_inverse=True)
    ways = special.gammaln(values + shape) - special.gammaln(shape) - special.gammaln(values + 1)
    by_mean = count - (count + shape) * np.exp(log_mean - log_sum)
    digammas = (special.digamma(values + shape) - special.digamma(shape))[kinds]
    logs = ways[kinds] + count * (log_mean - log_sum) + shape * (log_shape - log_sum)
    return logs, by_mean, shape * (digammas + log_shape - log_sum) - by_mean


def _log_normal(count: Array, log_median: Array, log_precision: float) -> Terms:
    """By Laplace's method with its next term. `w` is the variance times the fitted count at the mode."""
    variance = np.exp(-log_precision)
    w = special.wrightomega(log_median - log_precision + variance * count)
    gap, term = variance * count - w, variance * w * (2 * w - 3) / (24 * (1 + w) ** 3)
    logs = count * (log_median + gap) - (w + gap**2 / 2) / variance - special.gammaln(count + 1) - np.log1p(w) / 2
    through_w = w / (1 + w) ** 2 * (variance * (10 * w - 2 * w**2 - 3) / (24 * (1 + w) ** 3) - 1 / 2)
    return logs + term, gap / variance + through_w, -(gap**2 / variance / 2 + term + through_w * (1 + variance * count))


def _filled(areas: Areas, totals: Array, rates: Array | None) -> Areas:
    """The areas with these totals for their bounded counts, shared among the bounded strata as cases are expected."""
    bounded, strata = areas.suppressed, areas.strata
    observed = np.where(bounded, totals, areas.observed)
    if strata is not None and strata.observed is not None and strata.bounds is not None:
        cells, unknown = np.fmax(strata.observed, strata.bounds[..., 0]), strata.bounds[..., 0] >= 0
        shares = unknown * (np.nan_to_num(strata.exposure) * (1 if rates is None else rates) + 1e-300)
        shares /= np.where(unknown.any(axis=1), shares.sum(axis=1), 1)[:, None]
        rest = np.maximum(observed - cells.sum(axis=1), 0)
        cells = np.where(bounded[:, None], cells + shares * rest[:, None], strata.observed)
        strata = attrs.evolve(strata, observed=cells, bounds=None)
    population = areas.exposure + np.where(bounded, observed, 0) if areas.case_control else areas.population
    return attrs.evolve(areas, observed=observed, population=population, bounds=None, strata=strata)
