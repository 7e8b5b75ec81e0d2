"""From areas to a result, with wider intervals where the default prior would make them too narrow."""

import attrs
import numpy as np
from scipy import special

from mapcore import Areas, Note, Result, Settings
from mapcore_laplace.fitting import Data, bym2_prior, infer, result
from mapcore_laplace.model import Inference, Model
from mapcore_laplace.options import Bym2Options, EngineOptions
from mapcore_laplace.priors import Prior

from . import VarianceOptions
from .priors import Bym, Leroux, log_widening, widened

# A 95% interval that is too narrow by this factor covers 92.5%.
_MOST_NARROWING = 1.1
_PRIOR_OPTIONS = (
    "variance_shape",
    "variance_scale",
    "sigma_limit",
    "mixing_prior",
    "mixing_below_half",
    "component_levels",
)
_WIDENED = Note(
    "The cases are too few to show how much the risks vary, so the areas' intervals allow for more variation than "
    "the default prior does.",
    code="wide-prior",
    flag="--uncertainty",
)


def bym(areas: Areas, options: VarianceOptions, settings: Settings) -> Result:
    data = _data(areas, options)
    return _fit(data, Bym(data.links, options.variance_shape, options.variance_scale), options, settings)


def bym2(areas: Areas, options: Bym2Options, settings: Settings) -> Result:
    data = _data(areas, options)
    return _fit(data, bym2_prior(data.links, options), options, settings)


def leroux(areas: Areas, options: VarianceOptions, settings: Settings) -> Result:
    data = _data(areas, options)
    prior = Leroux(data.links, options.variance_shape, options.variance_scale, data.levels is not None)
    return _fit(data, prior, options, settings)


def _data(areas: Areas, options: EngineOptions) -> Data:
    return Data.of(areas, np.argsort(areas.ids.astype(str))[None], options)


def _fit(data: Data, prior: Prior, options: EngineOptions, settings: Settings) -> Result:
    model = data.model(prior, options)
    found = infer(model, options, settings)
    stated = result(data, model, found, options)
    if settings.uncertainty != "full" or not _has_default_priors(options):
        return stated
    # Both engines follow the Laplace one, so that they give the same intervals.
    quick = attrs.evolve(options, engine="laplace", draws=None)
    if _narrowing(model, infer(model, quick, settings) if stated.mcmc else found) <= _MOST_NARROWING:
        return stated
    wide = infer(attrs.evolve(model, prior=widened(prior)), options if stated.mcmc else quick, settings)
    return attrs.evolve(
        stated,
        full_posterior=lambda: wide.posterior,
        # These are for the R views.
        lower=found.posterior.quantile((1 - settings.level) / 2),
        upper=found.posterior.quantile((1 + settings.level) / 2),
        converged=stated.converged and wide.converged,
        notes=[*stated.notes, _WIDENED],
    )


def _has_default_priors(options: EngineOptions) -> bool:
    """Someone who chose a prior gets exactly that model."""
    defaults = type(options)()
    return all(getattr(options, name, None) == getattr(defaults, name, None) for name in _PRIOR_OPTIONS)


def _narrowing(model: Model, found: Inference) -> float:
    """The factor by which the wide prior would raise the median area's sd, by giving the same points its weights."""
    assert found.points is not None and found.weights is not None and found.moments is not None
    mean, sd = found.moments
    wide = special.softmax(np.log(found.weights + 1e-300) + log_widening(model.prior, model.of_prior(found.points)))
    stated, wider = (w @ (sd**2 + (mean - w @ mean) ** 2) for w in (found.weights, wide))
    return float(np.sqrt(np.median(wider / stated)))
