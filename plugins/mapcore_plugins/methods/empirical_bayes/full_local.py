"""A posterior for local shrinkage that allows for the error of each neighbourhood's prior.

Half a dozen areas say little about a variance. So here the risks vary about their local means with one coefficient
of variation, the spread, which is judged by how well all areas' counts are predicted by their neighbours'.
"""

import numpy as np
from scipy import special

from mapcore import Areas
from mapcore.numerics import Array
from mapcore.posterior import Gamma, Posterior, Weighted

from .averaging import LARGE_MAP, Section, normalised, weighted_sections
from .mixtures import matched_gamma

# Each pair of neighbours enters the predictions twice, once from each side.
_OVERLAP = 2
_JEFFREYS_SHAPE = 0.5


def local_posterior(areas: Areas) -> Posterior:
    observed, exposure, links = areas.observed, areas.exposure, areas.neighbors
    assert links is not None
    pooled = observed.sum() / exposure.sum()
    around = links @ exposure
    linked, predicted = around > 0, (around > 0) & areas.has_data
    # One imagined case at the overall rate keeps a neighbourhood without cases from being surely 0.
    fitted = exposure * (observed + links @ observed + 1) / (exposure + around + 1 / pooled)
    priors: dict[float, tuple[Array, Array]] = {}

    def section(spread: float) -> Section:
        """The prior of each area is the gamma with the moments that its neighbours predict."""
        worth = 1 / (1 + spread**2 * fitted)
        cases = links @ (worth * observed) + 1
        shape = 1 / (spread**2 + (1 + spread**2) / cases)
        rate = shape * (links @ (worth * exposure) + 1 / pooled) / cases
        # An area alone is not smoothed.
        priors[spread] = np.where(linked, shape, _JEFFREYS_SHAPE), np.where(linked, rate, 0)
        loglik = _log_predictive(observed[predicted], shape[predicted], exposure[predicted] / rate[predicted])
        return Section(spread=spread, evidence=loglik / _OVERLAP, coefficients=np.empty(0), covariance=np.empty(0))

    weights, sections = normalised(weighted_sections(section, fitted, _first_guess(observed, fitted)))
    shape = observed + np.array([priors[found.spread][0] for found in sections])
    rate = np.where(linked | areas.has_data, exposure, np.nan) + [priors[found.spread][1] for found in sections]
    if (size := len(areas)) > LARGE_MAP:
        return matched_gamma(weights[:, None], shape / rate, shape / rate**2)
    parts = Gamma(shape=shape.ravel(), rate=rate.ravel())
    return Weighted(parts=parts, weights=np.repeat(weights, size), area=np.tile(np.arange(size), len(weights)))


def _log_predictive(observed: Array, shape: Array, odds: Array) -> float:
    """The negative binomial log-likelihood, less its factorials."""
    rising = special.gammaln(observed + shape) - special.gammaln(shape)
    return float((rising + observed * np.log(odds) - (observed + shape) * np.log1p(odds)).sum())


def _first_guess(observed: Array, fitted: Array) -> float:
    return float(np.sqrt(np.clip(((observed - fitted) ** 2 - fitted).sum() / (fitted @ fitted), 0, 9)))
