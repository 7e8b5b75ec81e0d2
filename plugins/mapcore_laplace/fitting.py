"""From areas to a model, and from either engine's inference to a result."""

from typing import Any

import attrs
import numpy as np
from scipy import sparse

from mapcore import Areas, InputError, Note, Result, Settings
from mapcore.numerics import Array, Design, SparseCholesky, one_thread

from . import mcmc, nested
from .bym2 import Bym2
from .levels import Levels, level_table
from .likelihood import Binomial, Likelihood, Poisson
from .model import Inference, Model
from .options import Bym2Options, EngineOptions
from .priors import Exponential, Prior

_MOST_DRAWN = 250_000_000


@attrs.frozen(kw_only=True, eq=False)
class Data:
    """The cells in the engines' order, the links among the areas, and any levels."""

    cells: Areas
    rows: Array
    links: sparse.csr_array
    levels: Levels | None

    @classmethod
    def of(cls, areas: Areas, grid: Array, options: EngineOptions) -> "Data":
        """`grid` has each cell's row, by period and by area in the order of the ids."""
        assert areas.neighbors is not None
        if areas.neighbors.nnz == 0:
            raise InputError("No area has a neighbour. Check --neighbors, or use eb-gamma.")
        options = _with_draws(options)
        if (
            drawn := (options.draws or 0) * (options.chains if options.engine == "mcmc" else 1) * len(areas)
        ) > _MOST_DRAWN:
            raise InputError(f"That would keep {drawn:,} drawn risks, and the limit is {_MOST_DRAWN:,}. Lower --draws.")
        SparseCholesky.check_links(links := areas.neighbors[grid[0]][:, grid[0]])
        links.sort_indices()
        cells = attrs.evolve(areas, neighbors=None, weights=None, geometry=None).take(grid.ravel())
        levels = Levels.of(links, areas.has_data[grid].sum(axis=0) > 0) if options.component_levels else None
        return cls(cells=cells, rows=np.argsort(grid, axis=None), links=links, levels=levels)

    def model(self, prior: Prior, options: EngineOptions, **others: Any) -> Model:
        return Model(
            likelihood=(Binomial if options.family == "binomial" else Poisson)(self.cells),
            design=Design.of(self.cells.covariates, self.cells.has_data),
            prior=prior,
            coefficient_sd=options.coefficient_sd,
            rows=self.rows,
            levels=self.levels,
            **others,
        )


@one_thread()
def bym2_prior(links: sparse.csr_array, options: Bym2Options) -> Bym2:
    below_half = options.mixing_below_half if options.mixing_prior == "pc" else None
    return Bym2(links, Exponential(options.sigma_limit), below_half)


def _with_draws(options: EngineOptions) -> EngineOptions:
    return attrs.evolve(options, draws=2000) if options.engine == "mcmc" and options.draws is None else options


def infer(model: Model, options: EngineOptions, settings: Settings) -> Inference:
    if options.engine == "mcmc":
        return mcmc.infer(model, _with_draws(options), settings)
    with one_thread():
        return nested.infer(model, options.draws, settings)


def result(data: Data, model: Model, found: Inference, options: EngineOptions) -> Result:
    def of_areas(values: Array) -> Array:
        return np.tile(values, model.shape[0])[model.rows]

    columns, tables = {}, {}
    if (levels := model.levels) is not None and found.levels is not None:
        columns["component"] = of_areas((levels.labels + 1) * levels.linked.astype(int))
        tables["levels"] = level_table(levels, found.levels)
    return Result(
        posterior=found.posterior,
        parameters=found.parameters,
        columns=columns,
        tables=tables,
        draws=found.draws,
        mcmc=options.engine == "mcmc",
        summary=found.summary,
        converged=found.converged,
        notes=[*_notes(model.likelihood, data.cells), *found.notes],
        area_notes={
            "island: shrunk towards the overall mean": of_areas(np.diff(data.links.indptr) == 0),
            "predicted by the model": ~data.cells.has_data[model.rows],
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
    slope, weight = likelihood.slope_and_weight(np.zeros(len(cells)))
    if slope @ slope <= weight.sum():
        return [
            Note(
                "The counts vary no more than by chance, so any spread of the estimates may owe much to the priors.",
                code="no-variation",
            )
        ]
    return []
