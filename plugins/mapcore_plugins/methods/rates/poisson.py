"""Rates, ratios and tail probabilities of Poisson counts.

Equation numbers are those of Anselin, Lozano and Koschinsky (2006).
"""

import attrs
import numpy as np
from scipy import special

from mapcore import Areas, InputError, Note, Parameter, Result, Settings
from mapcore.numerics import Array, poisson_limits

from . import PoissonOptions, ProbabilityOptions


def fit_crude(areas: Areas, options: PoissonOptions, settings: Settings) -> Result:
    return attrs.evolve(
        ratio(areas.observed, areas.exposure, options.interval, settings.level),
        parameters=[_overall(areas)],
        notes=[]
        if areas.expected is None
        else [Note("The data have expected counts, so each value is an SMR.", code="ratio-not-rate")],
    )


def fit_smr(areas: Areas, options: PoissonOptions, settings: Settings) -> Result:
    return attrs.evolve(
        ratio(areas.observed, expected := _expected(areas), options.interval, settings.level),
        expected=expected,
        parameters=[_overall(areas)],
        notes=[Note("Expected counts are the populations times the overall rate.", code="expected-counts")]
        if areas.expected is None
        else [],
    )


def fit_probability(areas: Areas, options: ProbabilityOptions, settings: Settings) -> Result:
    expected = _expected(areas)
    upper = {"greater": True, "less": False}.get(options.alternative, areas.observed >= expected)
    return Result(
        estimate=tail_probability(areas.observed, expected, upper),
        columns={"category": np.where(areas.observed >= expected, "high", "low")},
        parameters=[_overall(areas)],
    )


def _overall(areas: Areas) -> Parameter:
    return Parameter("overall", areas.observed.sum() / areas.exposure.sum())  # (9)


def _expected(areas: Areas) -> Array:
    if areas.expected is not None:
        return areas.expected
    if not areas.observed.any():
        raise InputError("There are no cases in any area, so none are expected. Use crude, or give --expected.")
    return areas.exposure * _overall(areas).estimate  # (7)


def ratio(observed: Array, exposure: Array, interval: str, level: float) -> Result:
    lower, upper = (poisson_limits if interval == "exact" else byar_limits)(observed, level)
    exposure = np.where(exposure > 0, exposure, np.nan)
    return Result(
        estimate=observed / exposure,
        sd=np.sqrt(observed) / exposure,
        lower=lower / exposure,
        upper=upper / exposure,
    )


def byar_limits(count: Array, level: float) -> tuple[Array, Array]:
    """The cube-root approximation to the exact limits, in the form of Breslow and Day (1987)."""

    def limit(shape: Array, z: float) -> Array:
        return shape * np.maximum(1 - 1 / (9 * shape) + z / (3 * np.sqrt(shape)), 0) ** 3

    z = special.ndtri((1 + level) / 2)
    return limit(np.maximum(count, 0.01), -z), limit(count + 1, z)


def tail_probability(observed: Array, expected: Array, upper: Array | bool) -> Array:
    """(13) and (14). Departure: the upper tail includes the observed count, as Choynowski's does."""
    at_least = np.where(observed == 0, 1, special.gammainc(observed, expected))
    return np.where(upper, at_least, special.gammaincc(observed + 1, expected))
