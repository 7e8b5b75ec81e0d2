"""From a model to a result, by either engine."""

from typing import Any

import numpy as np
import pandas as pd

from mapcore import Areas, Note, Parameter, Result, Settings
from mapcore.numerics import Array, one_thread
from mapcore_laplace import nested
from mapcore_laplace.data import Data
from mapcore_laplace.inference import Inference
from mapcore_laplace.likelihood.families import Likelihood
from mapcore_laplace.mcmc import sampler
from mapcore_laplace.model import Model
from mapcore_laplace.options import EngineOptions

_REGIONS_UNUSED = Note(
    "The wider regions of --within have no part in the model. --region-effect gives each an effect.",
    code="within-ignored",
    flag="--region-effect",
)


def infer(model: Model, options: EngineOptions, settings: Settings) -> Inference:
    if options.engine == "mcmc":
        return sampler.infer(model, options, settings)
    with one_thread():
        return nested.infer(model, options.draws, settings)


def result(data: Data, model: Model, found: Inference) -> Result:
    def of_areas(values: Array) -> Array:
        return np.tile(values, model.shape[0])[model.rows]

    options, effects = data.options, model.effects_by_term(found.effects)
    ratio = "odds_ratio" if options.family == "binomial" else "relative_risk"
    reports = [
        term.report(effects[term], hyperparameters, ratio)
        for term, hyperparameters in model.by_term(found.hyperparameters.T)
        if term in effects
    ]
    tables: dict[str, list[Any]] = {}
    for report in reports:
        for name, table in report.tables.items():
            tables.setdefault(name, []).append(pd.DataFrame(table))
    unused = [] if data.cells.within is None or options.region_effect else [_REGIONS_UNUSED]
    return Result(
        posterior=found.posterior,
        parameters=[
            Parameter(name, mean, sd=sd, lower=lower, upper=upper)
            for name, (mean, sd, lower, upper) in model.parameters(found.effects, found.hyperparameters).items()
        ],
        columns={name: of_areas(values) for report in reports for name, values in report.columns.items()},
        tables={name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()},
        draws=found.draws,
        mcmc=options.engine == "mcmc",
        summary={**found.summary, **{name: value for report in reports for name, value in report.summary.items()}},
        converged=found.converged,
        notes=[
            *_notes(model.likelihood, data.cells),
            *unused,
            *(n for own in reports for n in own.notes),
            *found.notes,
        ],
        area_notes={
            "island: shrunk towards the overall mean": of_areas(np.diff(data.links.indptr) == 0),
            "predicted by the model": ~data.cells.has_data[model.rows],
            **{note: cells[model.rows] for report in reports for note, cells in report.area_notes.items()},
            **found.area_notes,
        },
    )


def _notes(likelihood: Likelihood, cells: Areas) -> list[str]:
    if likelihood.one_sided and cells.least_counts.any():
        message = "Everyone may be a case, so the data only limit the shares from below. Half a case was taken away."
        return [Note(message, code="all-cases")]
    if likelihood.one_sided:
        return [
            Note(
                "No area is known to have a case, so the data only limit the risks from above. "
                "Half a case was spread over the map (Jeffreys's prior) to give an answer.",
                code="no-cases",
            )
        ]
    # The score for a variance between areas, at 0.
    score, curvature = likelihood.gradient_and_curvature(np.zeros(len(cells)))
    if score @ score <= curvature.sum():
        return [
            Note(
                "The counts vary no more than by chance, so any spread of the estimates may owe much to the priors.",
                code="no-variation",
            )
        ]
    return []
