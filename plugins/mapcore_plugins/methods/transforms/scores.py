"""Scores whose variance does not depend on the rate. Equation numbers: Anselin, Lozano and Koschinsky (2006)."""

import numpy as np

from mapcore import Areas, InputError, Note, Parameter, Result, Settings
from mapcore.numerics import Array

from . import AngleOptions, RootOptions, ZOptions

_NOT_RISKS = Note("These values are scores for further analysis, not risks.", code="not-risks")


def fit_sqrt(areas: Areas, options: RootOptions, settings: Settings) -> Result:
    if options.standardize:
        return _result(areas, 2 * (np.sqrt(areas.observed) - np.sqrt(_overall(areas) * areas.exposure)))
    return _result(areas, np.sqrt(areas.observed * _multiplier(areas, settings) / areas.exposure))


def fit_freeman_tukey(areas: Areas, options: RootOptions, settings: Settings) -> Result:
    roots = np.sqrt(areas.observed) + np.sqrt(areas.observed + 1)
    if options.standardize:
        # Freeman and Tukey's own centre, which is closer to the mean than twice the root.
        return _result(areas, roots - np.sqrt(4 * _overall(areas) * areas.exposure + 1))
    return _result(areas, roots * np.sqrt(_multiplier(areas, settings) / areas.exposure))  # (37), (38)


def fit_arcsine(areas: Areas, options: AngleOptions, settings: Settings) -> Result:
    people = _people(areas)
    return _angles(areas, areas.observed / people, 4 * people, options)  # (39), (41)


def fit_anscombe(areas: Areas, options: AngleOptions, settings: Settings) -> Result:
    people = _people(areas)
    return _angles(areas, (areas.observed + 3 / 8) / (people + 3 / 4), 4 * people + 2, options)  # (42), (43)


def fit_eb_z(areas: Areas, options: ZOptions, settings: Settings) -> Result:
    exposure, mean = areas.exposure, _overall(areas)  # (47)
    if mean == 0:
        raise InputError("There are no cases in any area, so the scores are undefined. Check --observed.")
    deviation = areas.observed / exposure - mean
    variance = np.average(deviation**2, weights=exposure) - mean / exposure.mean()  # (48)
    chance = mean / exposure
    if options.variant == "bailey-gatrell":
        total = max(variance, 0) + chance
    else:
        # Equal rates give a total of exactly 0 at the mean exposure, which rounding must not make positive.
        total = np.where(variance + chance > 1e-12 * chance, variance + chance, chance)
    boundary = [
        Note("Found no variation between areas beyond chance: the moment variance is below 0.", code="no-variation")
    ]
    return Result(
        estimate=deviation / np.sqrt(total),  # (46)
        parameters=[Parameter("mean", mean), Parameter("variance", variance)],
        notes=[_NOT_RISKS, *(boundary if variance < 0 else [])],
    )


def _overall(areas: Areas) -> float:
    return float(areas.observed.sum() / areas.exposure.sum())


def _multiplier(areas: Areas, settings: Settings) -> float:
    return 1 if areas.population is None else settings.per


def _people(areas: Areas) -> Array:
    if areas.population is None:
        raise InputError("This transform is for proportions. Give --population, or use freeman-tukey.")
    if (over := areas.observed > areas.population).any():
        raise InputError(f"There are more cases than people in {', '.join(areas.ids[over][:8])}. Use freeman-tukey.")
    return areas.population


def _angles(areas: Areas, proportion: Array, precision: Array, options: AngleOptions) -> Result:
    angle = np.arcsin(np.sqrt(proportion))
    if options.standardize:
        angle = (angle - np.arcsin(np.sqrt(_overall(areas)))) * np.sqrt(precision)
    return _result(areas, angle)


def _result(areas: Areas, score: Array) -> Result:
    unadjusted = [Note("The strata are pooled: these scores are not adjusted for them.", code="strata-pooled")]
    is_pooled = areas.strata is not None and areas.population is not None
    return Result(
        estimate=score,
        parameters=[Parameter("mean", _overall(areas))],
        notes=[_NOT_RISKS, *(unadjusted if is_pooled else [])],
    )
