"""Averages over what the map leaves unknown about its prior: the spread of the risks, and the coefficients.

The spread has a half-normal prior with scale 1. Coefficients of standardised covariates have normal priors, which
matter only where the data would let one run to infinity.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

import attrs
import numpy as np
from scipy import optimize, special

from mapcore import Parameter, Settings
from mapcore.numerics import Array, Design, over_spreads

# Beyond this many areas, each area's mixture over the spreads is replaced by one distribution with its moments.
LARGE_MAP = 2000

_INTERCEPT_SD, _SLOPE_SD = 10, 2
_NEGLIGIBLE_DROP = 8


@attrs.frozen(kw_only=True, eq=False)
class Section:
    """The model at one `spread`. `evidence` is the log-likelihood with all else integrated out."""

    spread: float
    evidence: float
    coefficients: Array
    covariance: Array


AnySection = TypeVar("AnySection", bound=Section)


def is_wanted(settings: Settings) -> bool:
    return settings.uncertainty == "full" and not settings.bootstrap


def coefficient_precision(count: int) -> Array:
    """Of the prior on the coefficients. The intercept's is centred on the pooled rate."""
    return np.diag([_INTERCEPT_SD**-2, *[_SLOPE_SD**-2] * (count - 1)])


def normal_nodes(count: int) -> tuple[Array, Array]:
    """Gauss-Hermite points and weights for a standard normal."""
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    return points, weights / weights.sum()


def weighted_sections(
    section: Callable[[float], AnySection], fitted: Array, guess: float
) -> list[tuple[float, AnySection]]:
    """The sections at the spreads that matter, each after its log weight."""
    found: dict[float, AnySection] = {}
    spreads, log_weights = over_spreads(
        lambda spread: found.setdefault(spread, section(spread)).evidence, fitted, guess
    )
    return [(weight, found[spread]) for weight, spread in zip(log_weights, spreads, strict=True)]


def normalised(weighted: Sequence[tuple[float, AnySection]]) -> tuple[Array, list[AnySection]]:
    """Weights that add up to 1, and their sections, less those that count for nothing."""
    log_weights = np.array([weight for weight, _ in weighted])
    kept = np.flatnonzero(log_weights > log_weights.max() - _NEGLIGIBLE_DROP)
    return special.softmax(log_weights[kept]), [weighted[position][1] for position in kept.tolist()]


def with_averaged_intervals(
    fitted: Sequence[Parameter], design: Design, weights: Array, sections: Sequence[Section], level: float
) -> list[Parameter]:
    """The coefficients keep their estimates. Errors and intervals are those of the mixture of the sections' normals."""
    back = design.to_original
    centres = np.array([back @ section.coefficients for section in sections]).T
    errors = np.sqrt([np.abs(np.diag(back @ section.covariance @ back.T)) for section in sections]).T

    def averaged(parameter: Parameter, centre: Array, error: Array) -> Parameter:
        mean = weights @ centre
        sd = np.sqrt(weights @ (error**2 + (centre - mean) ** 2))

        def excess(score: float, probability: float) -> float:
            return float(weights @ special.ndtr((mean + score * sd - centre) / error) - probability)

        # By Chebyshev's inequality, the ends lie within this many standard deviations.
        tail = (1 - level) / 2
        lower, upper = (mean + sd * optimize.brentq(excess, -(tail**-0.5), tail**-0.5, p) for p in (tail, 1 - tail))
        estimate = parameter.estimate
        return attrs.evolve(parameter, sd=sd, lower=min(lower, estimate), upper=max(upper, estimate))

    return list(itertools.starmap(averaged, zip(fitted, centres, errors, strict=True)))
