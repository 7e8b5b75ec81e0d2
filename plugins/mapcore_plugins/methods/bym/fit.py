"""From areas to a result, with wider intervals where the default prior would make them too narrow."""

import attrs
import numpy as np
from scipy import special

from mapcore import Areas, Note, Result, Settings
from mapcore_laplace.data import Data
from mapcore_laplace.fitting import infer, result
from mapcore_laplace.hyper.rules import FEW_CELLS
from mapcore_laplace.inference import Inference
from mapcore_laplace.model import Model
from mapcore_laplace.options import Bym2Options, EngineOptions, mixing
from mapcore_laplace.terms.autoregressions import Convolution, Leroux
from mapcore_laplace.terms.bym2 import Bym2
from mapcore_laplace.terms.priors import Exponential
from mapcore_laplace.terms.term import Term

from . import VarianceOptions

# That of sigma_smooth and sigma_region, where no option sets it.
_SIGMA = Exponential(1.0)
# A 95% interval that is too narrow by this factor covers 92.5%.
_MOST_NARROWING = 1.1
# The mean square of the ratios of the new weights to the old.
_MOST_REWEIGHTING = 1.1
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
    area = Convolution(data.links, options.variance_shape, options.variance_scale)
    return _fit(data, [data.linear, area, *data.curves(_SIGMA), *data.groups(_SIGMA)], area, settings)


def bym2(areas: Areas, options: Bym2Options, settings: Settings) -> Result:
    data, sigma = _data(areas, options), Exponential(options.sigma_limit)
    area = Bym2(data.links, sigma, mixing(options))
    return _fit(data, [data.linear, area, *data.curves(sigma), *data.groups(sigma)], area, settings)


def leroux(areas: Areas, options: VarianceOptions, settings: Settings) -> Result:
    data = _data(areas, options)
    area = Leroux(data.links, options.variance_shape, options.variance_scale, levelled=data.levels is not None)
    return _fit(data, [data.linear, area, *data.curves(_SIGMA), *data.groups(_SIGMA)], area, settings)


def _data(areas: Areas, options: EngineOptions) -> Data:
    return Data.of(areas, np.argsort(areas.ids.astype(str))[None], options)


def _fit(data: Data, terms: list[Term], area: Bym2 | Convolution | Leroux, settings: Settings) -> Result:
    model, options = data.model(terms), data.options
    found = infer(model, options, settings)
    stated = result(data, model, found)
    if settings.uncertainty != "full" or not _has_default_priors(options):
        return stated
    # Both engines follow the Laplace one, so that they give the same intervals.
    quick = attrs.evolve(options, engine="laplace", draws=None)
    narrow = infer(model, quick, settings) if stated.mcmc else found
    narrowing, is_rough = _narrowing(model, area, narrow)
    if narrowing <= _MOST_NARROWING and not is_rough:
        return stated
    widened = data.model([area.widened() if term is area else term for term in terms])
    wide = infer(widened, quick, settings)
    if max(narrowing, np.median(wide.posterior.sd() / narrow.posterior.sd())) <= _MOST_NARROWING:
        return stated
    wide = infer(widened, options, settings) if stated.mcmc else wide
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


def _narrowing(model: Model, area: Bym2 | Convolution | Leroux, found: Inference) -> tuple[float, bool]:
    """The factor by which the wide prior would raise the median area's sd, by giving the same points its weights.

    And whether that is too rough to go by: on a small map, the wide prior may favour values beyond all the points.
    """
    assert found.points is not None and found.weights is not None and found.moments is not None
    mean, sd = found.moments
    wide = special.softmax(np.log(found.weights + 1e-300) + area.log_widening(dict(model.by_term(found.points))[area]))
    stated, wider = (w @ (sd**2 + (mean - w @ mean) ** 2) for w in (found.weights, wide))
    is_rough = len(model.rows) <= FEW_CELLS and wide @ (wide / (found.weights + 1e-300)) > _MOST_REWEIGHTING
    return float(np.sqrt(np.median(wider / stated))), bool(is_rough)
