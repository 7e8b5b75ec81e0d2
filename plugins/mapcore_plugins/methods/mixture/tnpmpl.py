"""The transitional nonparametric maximum pseudo-likelihood estimator of Biggeri et al. (2003), sections 3 and 4.

Their equation (2) has the expected count twice. It is one offset here.
"""

import functools

import attrs
import numpy as np

from mapcore import Areas, InputError, Note, Result, Settings

from . import MAX_SLOPE, TnpmplOptions
from .coefficients import Errors, with_check_of_coefficients
from .neighbors import NeighborRatios
from .priors import Classes
from .regression_search.newton import covariance
from .regressions import Regressions
from .results import find, regression_result, with_interval_note
from .uncertainty import full_posterior


def fit(areas: Areas, options: TnpmplOptions, settings: Settings) -> Result:
    if options.starts is not None and options.components == "auto" and not areas.covariates:
        raise InputError("--starts does not apply: this maximum is proved. Leave it out, or give --components.")
    ratios = NeighborRatios.of(areas)
    errors = Errors.of(areas, ratios, settings.level, is_poisson=False)
    result = _fit(ratios, errors, options, settings.seed, areas, prove=True)
    result = attrs.evolve(result, full_posterior=functools.partial(full_posterior, areas, ratios.predictor))
    return with_interval_note(result, options, settings)


def _fit(
    ratios: NeighborRatios, errors: Errors, options: TnpmplOptions, seed: int, areas: Areas, *, prove: bool = False
) -> Result:
    checked = options.max_slope or MAX_SLOPE
    is_free = options.max_slope is None and options.components != "auto"
    model = Regressions(areas, ratios.predictor, errors.design.matrix[:, 1:], max_slope=np.inf if is_free else checked)
    checked *= model.has_slopes
    found = find(model, options, seed, checked, prove=prove)

    # A steep line that serves a few areas can be absurd elsewhere. Only an area's own count would rule that out.
    risks, ceiling = model.risks(found.mixture), float((model.counts.count / model.counts.exposure).max())
    risks[~areas.has_data] = np.minimum(risks[~areas.has_data], ceiling)
    again = functools.partial(_fit, ratios, errors, options, seed)
    prior = Classes(risks=risks, masses=found.mixture.masses, ceiling=ceiling, again=again)
    intercepts, slopes = ratios.to_original() @ found.mixture.points.T
    shared = found.mixture.shared
    support = {"intercept": intercepts + np.log(model.unit) + errors.shift(shared), "slope": slopes}
    rivals = f"mixture of any number of lines with slopes of at most {checked:g} either way"
    rivals += " and these coefficients" if areas.covariates else ""
    result = regression_result(areas, model, found, prior, support, rivals)
    if areas.covariates:
        coefficients = errors.parameters(shared, [parameter.name for parameter in result.parameters])
        result = attrs.evolve(result, parameters=[*result.parameters, *coefficients])
        result = with_check_of_coefficients(result, np.diag(covariance(model, found.mixture))[-len(shared) :])
    steep = Note(
        f"A component is steeper than {checked:g}, and may serve only a few areas. Set --max-slope to rule that out.",
        code="steep-component",
        flag="--max-slope",
    )
    return attrs.evolve(
        result,
        summary={**result.summary, "max_slope": checked},
        notes=[*ratios.notes, *result.notes, *([steep] if np.abs(slopes).max() > checked else [])],
        area_notes=ratios.area_notes,
    )
