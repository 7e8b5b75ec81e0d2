"""Areas as the engines hold them, and the terms that follow from the data and the common options."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import sparse

from mapcore import Areas, InputError
from mapcore.numerics import Array, Design, SparseCholesky
from mapcore.toolkit import listing
from mapcore_laplace.likelihood.families import Binomial, Poisson
from mapcore_laplace.model import Contrasts, Model
from mapcore_laplace.options import EngineOptions, draws_of
from mapcore_laplace.terms.covariates import Linear, Smooth
from mapcore_laplace.terms.groups import Category, ComponentLevels, Regions
from mapcore_laplace.terms.priors import Exponential
from mapcore_laplace.terms.term import Term

_MOST_DRAWN = 250_000_000
# A category with more levels has sparse rows in place of columns.
_MOST_DENSE_LEVELS = 12


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Data:
    """The cells by period and area, the links among the areas, and any levels of the map's components."""

    cells: Areas
    rows: Array
    links: sparse.csr_array
    levels: ComponentLevels | None
    options: EngineOptions

    @classmethod
    def of(cls, areas: Areas, grid: Array, options: EngineOptions) -> "Data":
        """`grid` has each cell's row, by period and by area in the order of the ids."""
        assert areas.neighbors is not None
        if areas.neighbors.nnz == 0:
            raise InputError("No area has a neighbour. Check --neighbors, or use eb-gamma.")
        drawn = (draws_of(options) or 0) * (options.chains if options.engine == "mcmc" else 1) * len(areas)
        if drawn > _MOST_DRAWN:
            raise InputError(f"That would keep {drawn:,} drawn risks, and the limit is {_MOST_DRAWN:,}. Lower --draws.")
        SparseCholesky.check_links(links := areas.neighbors[grid[0]][:, grid[0]])
        links.sort_indices()
        cells = attrs.evolve(areas, neighbors=None, weights=None, geometry=None).take(grid.ravel())
        cells = attrs.evolve(cells, covariates={**cells.covariates, **{n: _in_reach(cells, n) for n in cells.smooth}})
        has_data = np.asarray(areas.has_data[grid].any(axis=0))
        levels = ComponentLevels.of(links, has_data) if options.component_levels else None
        return cls(cells=cells, rows=np.argsort(grid, axis=None), links=links, levels=levels, options=options)

    def by_area(self, values: Array) -> Array:
        """With a row for each period."""
        return values.reshape(-1, self.links.shape[0])

    @functools.cached_property
    def linear(self) -> Linear:
        """The intercept and the covariates, but for categories with many levels."""
        cells = self.cells
        design = Design.of(cells.covariates, cells.has_data)
        if apart := {name for term in self._categories for name in term.coefficients}:
            design = Design.of({n: v for n, v in cells.covariates.items() if n not in apart}, cells.has_data)
        return Linear(design, self.options.coefficient_sd)

    def curves(self, sigma: Exponential) -> list[Term]:
        cells, names = self.cells, [f"sigma_smooth:{name}" for name in self.cells.smooth]
        return [
            Smooth(name, sigma, covariate, cells.covariates[covariate], cells.has_data, self.linear)
            for name, covariate in zip(["sigma_smooth"] if len(names) == 1 else names, cells.smooth, strict=True)
        ]

    @functools.cached_property
    def _categories(self) -> list[Category]:
        return [term for column in self.cells.baselines if (term := self._sparse_category(column))]

    def _sparse_category(self, column: str) -> Category | None:
        """None if it has few levels or changes over time. The sampler needs the standardised columns."""
        levels = {name: self.by_area(v) for name, v in self.cells.covariates.items() if name.startswith(f"{column}=")}
        if len(levels) <= _MOST_DENSE_LEVELS or self.options.engine == "mcmc":
            return None
        labels, has_data = np.full(self.links.shape[0], -1), self.by_area(self.cells.has_data)
        for number, values in enumerate(levels.values()):
            is_member = values[0] == 1
            if (values != is_member).any() or (labels[is_member] >= 0).any():
                return None
            labels[is_member] = number
        spreads = np.array([values[has_data].std() for values in levels.values()])
        return Category(list(levels), labels, self.options.coefficient_sd / spreads)

    def groups(self, sigma: Exponential) -> list[Term]:
        """The effects of any categories with many levels, of wider regions, and of a split map's components."""
        regions = [self._regions(sigma)] if self.options.region_effect else []
        return [*self._categories, *regions, *([self.levels] if self.levels else [])]

    def _regions(self, sigma: Exponential) -> Regions:
        if self.cells.within is None:
            raise InputError("--region-effect needs each area's wider region. Name their column with --within.")
        within, has_data = self.by_area(self.cells.within), self.by_area(self.cells.has_data).any(axis=0)
        ids = self.by_area(self.cells.ids if self.cells.time is None else self.cells.time.area)[0]
        if (unknown := has_data & ((within[0] == "") | (within != within[0]).any(axis=0))).any():
            raise InputError(
                f"--region-effect needs each area's one wider region, which is not known for {listing(ids[unknown])}. "
                "Fill in the column of --within, or use --drop."
            )
        if (count := len(set(within[0, has_data]))) in (1, has_data.sum()):
            fault = "All areas are in one wider region" if count == 1 else "Each area is its own wider region"
            raise InputError(f"{fault}, so the regions' effects cannot be told apart. Check --within.")
        known = self.cells.has_data
        _, first, region = np.unique(self.cells.within[known].astype(str), return_index=True, return_inverse=True)
        of_regions = [n for n, v in self.cells.covariates.items() if (v[known] == v[known][first][region]).all()]
        if len(of_regions) >= count - 1:
            raise InputError(
                f"The covariates {listing(of_regions, most=3)} already give each wider region a level of its own. "
                "Leave out either them or --region-effect."
            )
        return Regions(sigma, within[0], np.asarray(has_data))

    def model(self, terms: Sequence[Term], contrasts: Contrasts | None = None) -> Model:
        likelihood = (Binomial if self.options.family == "binomial" else Poisson)(self.cells)
        covariates = tuple(self.cells.covariates)
        return Model(likelihood=likelihood, terms=terms, rows=self.rows, covariates=covariates, contrasts=contrasts)


def _in_reach(cells: Areas, covariate: str) -> Array:
    """A curve is carried at most half its range beyond the values with data. Further out it could give any risk."""
    known = (values := cells.covariates[covariate])[cells.has_data]
    return values.clip(known.min() - np.ptp(known) / 2, known.max() + np.ptp(known) / 2)
