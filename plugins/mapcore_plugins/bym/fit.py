"""From areas to a result, by either engine."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from mapcore import Areas, InputError, Note, Result, Settings
from mapcore.numerics import Design
from mapcore.posterior import Posterior

from . import Bym2Options, Options, VarianceOptions, mcmc, nested
from .levels import Levels, level_table
from .likelihood import Likelihood
from .model import Inference, Model
from .priors import Bym, Bym2, Leroux, Prior

_MOST_DRAWN = 250_000_000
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
    return _fit(areas, lambda links, _: Bym(links, options.variance_shape, options.variance_scale), options, settings)


def bym2(areas: Areas, options: Bym2Options, settings: Settings) -> Result:
    below_half = options.mixing_below_half if options.mixing_prior == "pc" else None
    return _fit(areas, lambda links, _: Bym2(links, options.sigma_limit, below_half), options, settings)


def leroux(areas: Areas, options: VarianceOptions, settings: Settings) -> Result:
    shape, scale = options.variance_shape, options.variance_scale
    return _fit(areas, lambda links, levelled: Leroux(links, shape, scale, levelled), options, settings)


def _fit(
    areas: Areas, prior: Callable[[sparse.csr_array, bool], Prior], options: Options, settings: Settings
) -> Result:
    links = areas.neighbors
    assert links is not None
    if links.nnz == 0:
        raise InputError("No area has a neighbour. Check --neighbors, or use eb-gamma.")
    sampled = options.engine == "mcmc"
    if sampled and options.draws is None:
        options = attrs.evolve(options, draws=2000)
    if (drawn := (options.draws or 0) * (options.chains if sampled else 1) * len(areas)) > _MOST_DRAWN:
        raise InputError(f"That would keep {drawn:,} drawn risks, and the limit is {_MOST_DRAWN:,}. Lower --draws.")

    order = np.argsort(areas.ids.astype(str))
    ordered = attrs.evolve(areas, neighbors=links, geometry=None).take(order)
    levels = Levels.of(ordered.neighbors, ordered.has_data) if options.component_levels else None
    model = Model(
        likelihood=Likelihood(ordered),
        design=Design.of(ordered.covariates, ordered.has_data),
        prior=prior(ordered.neighbors, levels is not None),
        coefficient_sd=options.coefficient_sd,
        rows=np.argsort(order),
        levels=levels,
    )
    engine = mcmc if sampled else nested
    found, wide = engine.infer(model, options, settings), None
    if settings.uncertainty == "full" and _has_default_priors(options) and _prior_narrows(model, found, settings):
        widened = attrs.evolve(model, prior=model.prior.widened())
        wide = engine.infer(widened, options if sampled else attrs.evolve(options, draws=None), settings)
    columns, tables = {}, {}
    if levels is not None and found.levels is not None:
        columns["component"] = levels.by_area(np.arange(len(levels.sizes)) + 1)[model.rows]
        tables["levels"] = level_table(levels, found.levels)
    return Result(
        posterior=found.posterior,
        **(_with_wide_intervals(found.posterior, wide.posterior, settings.level) if wide else {}),
        parameters=found.parameters,
        columns=columns,
        tables=tables,
        draws=found.draws,
        mcmc=sampled,
        summary=found.summary,
        converged=found.converged and (wide is None or wide.converged),
        notes=[*_notes(model.likelihood), *found.notes, *([_WIDENED] if wide else [])],
        area_notes={
            "island: shrunk towards the overall mean": np.diff(links.indptr) == 0,
            "predicted by the model": ~areas.has_data,
            **found.area_notes,
        },
    )


def _with_wide_intervals(stated: Posterior, wide: Posterior, level: float) -> dict[str, Any]:
    """The stated model's own intervals are for the R views."""
    lower, upper = stated.quantile((1 - level) / 2), stated.quantile((1 + level) / 2)
    return {"full_posterior": lambda: wide, "lower": lower, "upper": upper}


def _has_default_priors(options: Options) -> bool:
    """Someone who chose a prior gets exactly that model."""
    defaults = type(options)()
    return all(getattr(options, name, None) == getattr(defaults, name, None) for name in _PRIOR_OPTIONS)


def _prior_narrows(model: Model, found: Inference, settings: Settings) -> bool:
    """Both engines follow the Laplace one, so that they give the same intervals."""
    widening = found.widening or nested.infer(model, Options(), settings).widening
    return widening is not None and widening > _MOST_NARROWING


def _notes(likelihood: Likelihood) -> list[str]:
    if likelihood.no_cases:
        return [
            Note(
                "No area is known to have a case, so the data only limit the risks from above. "
                "Half a case was spread over the map (Jeffreys's prior) to give an answer.",
                code="no-cases",
            )
        ]
    # The score for a variance between areas, at 0.
    slope, weight, _ = likelihood.derivatives(np.zeros(len(likelihood.expected)))
    if slope @ slope <= weight.sum():
        return [
            Note(
                "The counts vary no more than by chance, so any spread of the estimates may owe much to the priors.",
                code="no-variation",
            )
        ]
    return []
