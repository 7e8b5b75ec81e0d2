"""The gamma model of Clayton and Kaldor (1987), section 2.1."""

import numpy as np

from mapcore import Areas, InputError, Note, Parameter, Result, Settings
from mapcore.numerics import Counts, Design

from . import NO_VARIATION, GammaOptions
from .averaging import is_wanted, with_averaged_intervals
from .full_gamma import GammaAverage
from .gamma_prior import GammaPrior
from .negative_binomial import NegativeBinomial


def fit(areas: Areas, options: GammaOptions, settings: Settings) -> Result:
    has_data = areas.has_data
    if options.estimation == "moments" and areas.suppressed.any():
        raise InputError("--estimation moments cannot use suppressed counts. Use --estimation ml.")
    counts = Counts.from_areas(areas if has_data.all() else areas.take(has_data))
    if counts.pooled_rate() == 0:
        raise InputError("There are no known cases in any area, so there is no prior to estimate. Use crude.")
    design = Design.of(areas.covariates, has_data)
    model = NegativeBinomial(counts, design.matrix[has_data])
    found = model.maximum_likelihood() if options.estimation == "ml" else model.moments()

    mean = np.exp(np.clip(design.matrix @ found.coefficients, -200, 200))
    on_boundary = np.isinf(found.shape)
    # The pool is the exposure that would, at an area's prior mean, tell as much as all the data.
    pool = (1 / design.variance(found.covariance) if on_boundary else mean @ areas.exposure) / mean
    prior = GammaPrior(mean=mean, rate=found.shape / mean, pool=pool)

    regression = design.parameters(found.coefficients, found.covariance, settings.level, ("shape", "rate", "variance"))
    baseline = np.exp(np.clip(regression[0].estimate, -200, 200))
    average = None
    if is_wanted(settings):
        average = GammaAverage(areas, model, design, found.shape**-0.5)
        regression = with_averaged_intervals(regression, design, average.weights, average.sections, settings.level)
    notes = [NO_VARIATION] if on_boundary else []
    if not found.converged and areas.covariates:
        notes.append(
            Note(
                "A coefficient may be infinite, as when a covariate marks only areas without cases.",
                code="infinite-coefficient",
            )
        )
    return Result(
        posterior=prior.posterior(areas),
        prior=prior,
        full_posterior=average.posterior if average else None,
        parameters=[
            Parameter("shape", found.shape, sd=found.shape_sd),
            Parameter("rate", found.shape / baseline),
            Parameter("variance", baseline**2 / found.shape),
            *regression,
        ],
        tables={"priors": {"area": areas.ids, "mean": mean, "variance": mean**2 / found.shape}}
        if areas.covariates
        else {},
        summary={"loglik": found.loglik, "iterations": found.iterations},
        converged=found.converged,
        notes=notes,
    )
