"""The posterior behind `--uncertainty full`, which treats the distribution of the risks as unknown.

The maximum likelihood prior is a few points even where the risks vary smoothly, so no interval can rest on it. Here
the risks about the method's regression come from a mixture of gamma distributions. One is central, and is averaged
over its variance and the coefficients. The others are narrower bumps, which supply skew, further modes and outliers.
The masses have a Dirichlet prior, and each area gets those that the other areas imply.
"""

import attrs
import numpy as np
from scipy import special

from mapcore import Areas
from mapcore.numerics import Array, Counts, Design
from mapcore.posterior import Posterior

from .gamma_mixture import GammaMixture
from .overdispersion import NegativeBinomial, relative_risks
from .regressions import known_counts

# The Dirichlet prior, as numbers of imagined areas.
_CENTRAL_AREAS, _BUMP_AREAS = 10.0, 1.0
# Bumps lie at cv * sinh(k * _SPACING) on the log scale, and each is as wide as the gap to the next.
_SPACING = 0.5
_SWEEPS = 15
# Beyond this variance of a log risk, a gamma with the same moments would pile up at 0.
_MOST_VARIANCE = 2.0
_NEGLIGIBLE = 1e-4


def full_posterior(areas: Areas, predictor: Array | None = None) -> Posterior:
    """`predictor` is the log of the neighbours' ratio, for the methods that use it."""
    known = known_counts(areas, np.flatnonzero(areas.has_data))
    unit = known.pooled_rate()
    counts = _with_empty_areas(attrs.evolve(known, exposure=known.exposure * unit), areas.has_data)
    design = Design.of(areas.covariates, areas.has_data).matrix
    model = NegativeBinomial(counts, design if predictor is None else np.column_stack([design, predictor]))
    fits, weights = model.posterior()
    if predictor is not None and weights @ [fit.coefficients[-1] for fit in fits] < 0:
        # On a small map the neighbours are most of the rest, so a falling line only echoes an area's own count.
        model = NegativeBinomial(counts, design)
        fits, weights = model.posterior()

    narrow, wide, lower, higher = (_Moments(len(counts.count)) for _ in range(4))
    # The lower and upper halves of the variances stay apart, since one gamma would miss the skew of their average.
    in_lower_half, log_terms = np.diff(np.minimum(weights.cumsum(), 0.5), prepend=0), []
    for fit, weight, part in zip(fits, weights, in_lower_half, strict=True):
        loglik, chances = counts.marginal(model.log_probability(fit.cv**-2, model.fitted(fit.coefficients)))
        moments = _updated(counts, fit.cv, *_line(model, fit.coefficients, fit.covariance))
        narrow.add(part * chances, *moments)
        wide.add((weight - part) * chances, *moments)
        log_terms.append(np.log(weight) - loglik)
    # The weights have seen the area's own count. The harmonic mean is its likelihood given only the others.
    logliks = [-special.logsumexp(log_terms, axis=0)]

    coefficients = weights @ np.array([fit.coefficients for fit in fits])
    line, line_variance = _line(model, coefficients, np.tensordot(weights, [fit.covariance for fit in fits], 1))
    fitted = line * counts.exposure
    places, cvs = _bumps(counts, fitted, float(weights @ [fit.cv for fit in fits]))
    marginals = [
        counts.marginal(model.log_probability(cv**-2, fitted * np.exp(place)))
        for place, cv in zip(places, cvs, strict=True)
    ]
    imagined = np.append(_CENTRAL_AREAS, np.full(len(places), _BUMP_AREAS / len(places)))
    shares = _memberships(np.array(logliks + [loglik for loglik, _ in marginals]), imagined, areas.has_data)

    narrow.scale(shares[0, counts.area])
    wide.scale(shares[0, counts.area])
    for place, cv, share, (_, chances) in zip(places, cvs, shares[1:], marginals, strict=True):
        side = lower if place < 0 else higher
        side.add(share[counts.area] * chances, *_updated(counts, cv, line * np.exp(place), line_variance))
    return _as_gammas([narrow, wide, lower, higher], counts.area, unit)


def _with_empty_areas(counts: Counts, has_data: Array) -> Counts:
    """An area without data becomes no cases in next to no exposure, which tells nothing."""
    if has_data.all():
        return counts
    empty = np.flatnonzero(~has_data)
    area = np.append(np.flatnonzero(has_data)[counts.area], empty)
    order, nothing = np.argsort(area, kind="stable"), np.zeros(len(empty))
    return Counts(
        count=np.append(counts.count, nothing)[order],
        exposure=np.append(counts.exposure, nothing + 1e-100)[order],
        log_weight=np.append(counts.log_weight, nothing)[order],
        area=area[order],
        starts=np.searchsorted(area[order], np.arange(len(has_data))),
    )


def _line(model: NegativeBinomial, coefficients: Array, covariance: Array) -> tuple[Array, Array]:
    """For each possible count, the regression's risk and the variance of its log."""
    variance = np.einsum("ij,ij->i", model.design @ covariance, model.design)
    return relative_risks(model.design, coefficients)[model.counts.area], variance[model.counts.area]


def _updated(counts: Counts, cv: float, centre: Array, log_variance: Array) -> tuple[Array, Array]:
    """The posterior mean and variance under a gamma prior with an unsure mean (Kass and Steffey's delta method)."""
    shape = cv**-2
    prior_rate = shape / centre
    rate = prior_rate + counts.exposure
    mean = (counts.count + shape) / rate
    return mean, mean / rate + mean**2 * np.minimum((prior_rate / rate) ** 2 * log_variance, _MOST_VARIANCE)


def _bumps(counts: Counts, fitted: Array, cv: float) -> tuple[Array, Array]:
    """The log of each bump's mean, and its coefficient of variation. They reach as far as any area's residual."""
    least, most = counts.count[counts.starts], np.maximum.reduceat(counts.count, counts.starts)
    expected = fitted[counts.starts]
    lowest = min(np.log((most + 1) / (expected + 1)).min(), -2 * cv)
    highest = max(np.log((least + 1) / (expected + 1)).max(), min(2 * cv, 1))
    first, last = np.arcsinh(np.array([lowest, highest]) / cv) / _SPACING
    steps = _SPACING * (np.arange(np.floor(first), np.ceil(last)) + 0.5)
    return cv * np.sinh(steps), np.minimum(cv * np.cosh(steps) * _SPACING, max(cv, 1))


def _memberships(logliks: Array, imagined: Array, has_data: Array) -> Array:
    """Each area's probability of each part, by collapsed variational Bayes: EM that leaves the area itself out.

    The sweeps start from the prior and are few, so that the masses move only where the data push them firmly.
    """
    likelihoods = np.exp(np.maximum(logliks - logliks.max(axis=0), -200))
    shares = likelihoods * imagined[:, None]
    shares /= shares.sum(axis=0)
    counted = has_data.astype(float)
    for _ in range(_SWEEPS):
        totals = imagined + shares @ counted
        shares[:, ~has_data] = 0
        np.subtract(totals[:, None], shares, out=shares)
        shares *= likelihoods
        shares /= shares.sum(axis=0)
    return shares


class _Moments:
    """Running sums for a mixture of distributions, with an entry for each possible count."""

    def __init__(self, size: int) -> None:
        self.weight, self.first, self.second = np.zeros((3, size))

    def add(self, weight: Array, mean: Array, variance: Array) -> None:
        self.weight += weight
        self.first += weight * mean
        self.second += weight * (variance + mean**2)

    def scale(self, factor: Array) -> None:
        self.weight, self.first, self.second = self.weight * factor, self.first * factor, self.second * factor


def _as_gammas(groups: list[_Moments], area: Array, unit: float) -> GammaMixture:
    """One gamma with the mean and variance of each group and possible count, since quantiles of all would be slow."""
    weight, first, second = np.hstack([(group.weight, group.first, group.second) for group in groups])
    area = np.tile(area, len(groups))
    kept = weight > _NEGLIGIBLE / np.bincount(area)[area]
    area, weight, first, second = area[kept], weight[kept], first[kept], second[kept]
    mean = first / weight
    shape = 1 / np.maximum(second / weight / mean**2 - 1, 1e-14)
    return GammaMixture(
        area=area, weight=weight / np.bincount(area, weight)[area], shape=shape, rate=shape / mean / unit
    )
