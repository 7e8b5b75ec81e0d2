"""Direct standardisation. Equation numbers are those of Anselin, Lozano and Koschinsky (2006)."""

from pathlib import Path

import numpy as np
from scipy import special

from mapcore import Areas, InputError, Note, Result, Settings, standard_shares
from mapcore.numerics import Array, poisson_limits, weighted_poisson_limits

from . import DirectOptions


def fit(areas: Areas, options: DirectOptions, settings: Settings) -> Result:
    strata = areas.strata
    assert strata is not None
    if areas.population is None:
        raise InputError("direct needs populations, not expected counts. Give --population.")
    if strata.observed is None:
        raise InputError("direct needs the cases in each stratum. With area totals, use indirect --reference FILE.")
    group, standard = standard_shares(strata, options.standard)
    merge = np.eye(len(standard))[group]
    observed, population = strata.observed @ merge, strata.exposure @ merge
    share = standard["share"].to_numpy()
    empty = (population == 0) & (share > 0)
    undefined = (empty & (observed > 0)).any(axis=1) | ~((population > 0) & (share > 0)).any(axis=1)
    weights = share / np.where(population > 0, population, np.inf)
    weights[undefined] = np.nan
    rate, variance = (weights * observed).sum(axis=1), (weights**2 * observed).sum(axis=1)  # (22)
    lower, upper = _limits(options.interval, rate, variance, weights, areas, settings.level)

    return Result(
        estimate=rate,
        sd=np.sqrt(variance),
        lower=lower,
        upper=upper,
        tables={"standard": standard},
        notes=[Note(f"Rates are standardised to {Path(options.standard).name}.", code="standard", flag="--standard")],
        area_notes={
            "no people in a stratum: its rate counts as 0": empty.any(axis=1) & ~undefined,
            "a stratum has cases but no people, or no stratum has people": undefined,
        },
    )


def _limits(kind: str, rate: Array, variance: Array, weights: Array, areas: Areas, level: float) -> tuple[Array, Array]:
    tail = (1 - level) / 2
    # The formulas that need cases get NaN where there are none, and are replaced below.
    some = np.where(rate > 0, rate, np.nan)
    if kind == "normal":
        margin = special.ndtri(1 - tail) * np.sqrt(variance)
        lower, upper = some - margin, some + margin
    elif kind == "dobson":
        scale = np.sqrt(variance / np.maximum(areas.observed, 1e-300))
        lower, upper = (some + scale * (limit - areas.observed) for limit in poisson_limits(areas.observed, level))
    else:
        if kind == "fay-feuer":
            step = weights.max(axis=1)  # (25)
            step_squared = step**2
        elif kind == "tiwari":
            peopled = np.maximum((weights > 0).sum(axis=1), 1)
            step, step_squared = weights.sum(axis=1) / peopled, (weights**2).sum(axis=1) / peopled
        else:
            # One more case of the average weight, which raises the gamma's shape by 1 and keeps its scale.
            step = variance / some
            step_squared = step**2
        lower, upper = weighted_poisson_limits(rate, variance, step, level, step_squared)  # (24), (26)
    none = rate == 0
    upper = np.where(none & np.isnan(upper), -np.log(tail) / areas.exposure, upper)  # (27)
    return np.where(none, 0, np.maximum(lower, 0)), upper
