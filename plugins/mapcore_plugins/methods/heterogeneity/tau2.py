"""Moment estimators of the variance between areas. Equation numbers are those of Böhning et al. (2002)."""

import math
from functools import partial

import numpy as np
from scipy import optimize, special

from mapcore import Areas, InputError, Note, Parameter, Result, Settings
from mapcore.numerics import Array
from mapcore.posterior import Beta, Gamma, Posterior, averaged

from . import HeterogeneityOptions

_POWERS = {"equal": 0, "expected": 1, "squared": 2}


def fit(areas: Areas, options: HeterogeneityOptions, settings: Settings) -> Result:
    observed, exposure = areas.observed[areas.has_data], areas.exposure[areas.has_data]
    binomial, size = options.family == "binomial", len(observed)
    if size < 2 or not observed.any():
        raise InputError("heterogeneity needs at least two areas with data, and some cases. Use crude.")
    known_mean = _known_mean(options, 1 if areas.population is None else settings.per)
    if binomial:
        _check_proportions(areas, known_mean)
    pooled = observed.sum() / exposure.sum()
    mean = known_mean or (pooled if options.mean == "pooled" else (observed / exposure).mean())
    raw_tau2, error = estimate_tau2(observed, exposure, mean, options)
    tau2 = max(raw_tau2, 0)

    z = special.ndtri((1 + settings.level) / 2)
    parameters = [Parameter("tau2", tau2, sd=error), Parameter("tau2_untruncated", raw_tau2)]
    shares = exposure / exposure.sum() if options.mean == "pooled" else np.full(size, 1 / size)
    for name, between in (("mean", tau2), ("mean_if_homogeneous", 0)):
        within = mean * (1 - mean) - between if binomial else mean
        sd = math.nan if known_mean else np.sqrt(shares**2 @ (within / exposure + between))  # section 2
        parameters.append(Parameter(name, mean, sd=sd, lower=np.maximum(mean - z * sd, 0), upper=mean + z * sd))
    null = known_mean or pooled
    chi_square = ((observed - null * exposure) ** 2 / (null * exposure)).sum() / (1 - null * binomial)
    freedom = size - (known_mean is None)
    parameters += [Parameter("chi_square", chi_square), Parameter("p_value", special.chdtrc(freedom, chi_square))]

    posterior: Posterior
    if binomial:
        posterior = Beta.from_prior(areas.observed, areas.exposure, mean, tau2)
    else:
        rate = mean / tau2 if tau2 > 0 else np.inf  # section 6
        posterior = Gamma.from_prior(areas.observed, areas.exposure, mean, rate, exposure.sum())
    boundary = Note(
        "Found no variation between areas beyond chance: tau2 is on its boundary, 0. Each area gets the mean.",
        code="no-variation",
    )
    return Result(
        posterior=posterior,
        full_posterior=partial(averaged, areas.observed, areas.exposure, binomial=binomial, mean=known_mean),
        parameters=parameters,
        summary={"degrees_of_freedom": freedom},
        notes=[boundary] if tau2 == 0 else [],
    )


def estimate_tau2(
    observed: Array, exposure: Array, mean: float, options: HeterogeneityOptions
) -> tuple[float, float | None]:
    """The estimate before it is truncated at 0, and its standard error for a known mean."""
    size, binomial = len(observed), options.family == "binomial"
    # The binomial form is the paper's for equal sizes, with each area's own size in place of the common one.
    pairs = exposure * (exposure - 1) if binomial else exposure**2
    squares = (observed - mean * exposure) ** 2 * (size / (size - 1) if options.correction == "n-1" else 1)  # (5.2)
    terms = (squares - exposure * mean * (1 - mean * binomial)) / pairs  # W, (5.1)
    if options.weights == "efficient":
        weights = efficient_weights(terms, exposure, mean)
    else:
        weights = exposure ** _POWERS[options.weights]
    tau2, scale = float(np.average(terms, weights=weights)), 1.0  # (2.6)
    if options.correction == "unbiased":
        total = exposure.sum()
        if options.mean == "simple":
            scale, offset = 1 - 1 / size, (1 / exposure).sum() / size**2 - 2 / total  # (5.3)
        else:
            scale, offset = 1 - exposure @ exposure / total**2, -1 / total  # (5.4)
        tau2 = (tau2 - offset * mean) / scale
    elif options.correction == "n-1":
        scale = 1 - 1 / size
    if binomial:
        return tau2, None
    shares = weights / weights.sum()
    return tau2, float(np.sqrt(shares**2 @ term_variance(exposure, mean, max(tau2, 0))) / scale)  # (3.1)


def term_variance(exposure: Array, mean: float, tau2: float) -> Array:
    """Lemma 3.1, in central moments, which do not cancel. The third and fourth are those of a gamma."""
    third, fourth = 2 * tau2**2 / mean, 3 * tau2**2 + 6 * tau2**3 / mean**2
    by_power = [mean, 2 * mean**2 + 7 * tau2, 6 * third + 4 * mean * tau2, fourth - tau2**2]
    return np.polyval(by_power, 1 / exposure)


def efficient_weights(terms: Array, exposure: Array, mean: float) -> Array:
    """1 / Var(W) at the variance that these same weights estimate. The paper leaves that variance open."""

    def excess(tau2: float) -> float:
        return float(np.average(terms, weights=1 / term_variance(exposure, mean, tau2)) - tau2)

    tau2 = 0.0
    if (high := excess(0)) > 0:
        while excess(high) > 0:
            high *= 2
        tau2 = optimize.brentq(excess, 0, high, xtol=1e-14 * high)
    return 1 / term_variance(exposure, mean, tau2)


def _known_mean(options: HeterogeneityOptions, per: float) -> float | None:
    return None if options.mean in ("pooled", "simple") else float(options.mean) / per


def _check_proportions(areas: Areas, known_mean: float | None) -> None:
    if areas.population is None or (known_mean or 0) >= 1 or (areas.observed == areas.population).all():
        raise InputError("--family binomial needs populations, and a mean below 1. Give --population, or use poisson.")
    if (wrong := areas.has_data & ((areas.observed > areas.population) | (areas.population <= 1))).any():
        raise InputError(
            "--family binomial needs more than one person, and no more cases than people, in "
            f"{', '.join(areas.ids[wrong][:8])}. Use --family poisson."
        )
