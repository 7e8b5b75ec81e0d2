"""Marshall's moment estimators. Equation numbers are those of Anselin, Lozano and Koschinsky (2006)."""

from functools import partial

import attrs
import numpy as np
from scipy import sparse

from mapcore import Areas, InputError, Note, Parameter, Result, Settings
from mapcore.numerics import Array
from mapcore.posterior import averaged

from . import NO_VARIATION, GlobalOptions, LocalOptions
from .full_local import local_posterior
from .gamma_prior import BetaPrior, GammaPrior

_TOO_NARROW = Note(
    "Intervals treat each neighbourhood's prior as known, so they are too narrow. "
    "Leave out --uncertainty plug-in, or add --bootstrap 200.",
    code="narrow-intervals",
    flag="--bootstrap",
)


def fit_global(areas: Areas, options: GlobalOptions, settings: Settings) -> Result:
    observed, exposure = areas.observed, areas.exposure
    total = exposure.sum()
    typical = total / areas.has_data.sum()
    mean = observed.sum() / total  # (89)
    spread = exposure @ (_ratio(observed, exposure) - mean) ** 2 / total
    if options.family == "binomial":
        _check_proportions(areas, typical)
        variance = max((spread - mean * (1 - mean) / typical) / (1 - 1 / typical), 0)
        # The posterior mean is the estimator of Martuzzi and Elliott (1996).
        prior = BetaPrior(mean=mean, variance=variance)
        pooled = np.full(len(areas), mean) if variance == 0 else None
        result = Result(posterior=prior.posterior(areas), prior=prior, estimate=pooled)
        full = partial(averaged, observed, exposure, binomial=True) if 0 < mean < 1 else None
    else:
        variance = max(spread - mean / typical, 0)  # (90)
        result = _poisson_result(areas, *np.full((3, len(areas)), [[mean], [variance], [total]]))
        full = partial(averaged, observed, exposure) if mean > 0 else None
    notes = [NO_VARIATION] if variance == 0 else []
    return attrs.evolve(
        result,
        full_posterior=full,
        parameters=[
            Parameter("mean", mean),
            Parameter("variance", variance),
            Parameter("raw_variance", spread),
        ],
        notes=[Note("There are no cases anywhere, so every estimate is 0.", code="no-cases")] if mean == 0 else notes,
    )


def fit_local(areas: Areas, options: LocalOptions, settings: Settings) -> Result:
    assert areas.neighbors is not None
    observed, exposure = areas.observed, areas.exposure
    mean, variance, pool, members = local_moments(observed, exposure, areas.neighbors, options.variant)
    alone = (members == 1) & areas.has_data
    return attrs.evolve(
        _poisson_result(areas, mean, variance, pool, members),
        full_posterior=partial(local_posterior, areas) if observed.any() else None,
        tables={"priors": {"area": areas.ids, "mean": mean, "variance": variance}},
        notes=[] if settings.bootstrap or not observed.any() else [_TOO_NARROW],
        area_notes={
            "no neighbours with data: not smoothed": alone,
            "no data in its neighbourhood": members == 0,
            "no cases in its neighbourhood": mean == 0,
            "no variation in its neighbourhood: pooled": (variance == 0) & (mean > 0) & ~alone,
        },
    )


def local_moments(
    observed: Array, exposure: Array, neighbors: sparse.csr_array, variant: str
) -> tuple[Array, Array, Array, Array]:
    """Each neighbourhood's mean (93), variance (94), exposure, and number of areas with data.

    The average exposure in (94) is over the neighbourhood; the paper prints the number of all areas.
    """
    window = neighbors + sparse.eye_array(len(observed), format="csr")
    members = window @ (exposure > 0)
    pool = np.where(members > 0, window @ exposure, np.nan)
    mean = window @ observed / pool
    raw = _ratio(observed, exposure)
    if variant == "spdep":
        squares = window @ np.where(exposure > 0, exposure * (raw - mean) ** 2, 0)
    else:
        deviations = raw[window.indices] - np.repeat(mean, np.diff(window.indptr))
        squares = np.add.reduceat(exposure[window.indices] * deviations**2, window.indptr[:-1])
    return mean, np.maximum((squares - mean * members) / pool, 0), pool, members


def _ratio(observed: Array, exposure: Array) -> Array:
    return observed / np.where(exposure > 0, exposure, 1)


def _poisson_result(areas: Areas, mean: Array, variance: Array, pool: Array, members: Array | None = None) -> Result:
    rate = np.divide(mean, variance, out=np.full(len(mean), np.inf), where=(variance > 0) & (mean > 0))  # (92)
    prior = GammaPrior(mean=mean, rate=rate, pool=pool, members=members)
    posterior = prior.posterior(areas)
    return Result(posterior=posterior, prior=prior, estimate=np.where(mean == 0, 0, posterior.mean()))


def _check_proportions(areas: Areas, typical: float) -> None:
    if areas.population is None or typical <= 1:
        raise InputError("--family binomial needs populations, in people. Give --population, or use poisson.")
    if (over := areas.observed > areas.population).any():
        raise InputError(f"There are more cases than people in {', '.join(areas.ids[over][:8])}. Use --family poisson.")
