"""The model's log posterior and its gradient, for the sampler."""

from typing import NamedTuple

import numpy as np

from mapcore.numerics import Array
from mapcore_laplace.model import Model
from mapcore_laplace.terms.interactions import autoregression

_STEP = 1e-5


class Sources(NamedTuple):
    """A state but for its point. All have unit scale, except the linear `coefficients`.

    The `field` is centred within each part of the map. The `means` that this removes get a normal prior of their own,
    which leaves the rest exactly as constrained.
    """

    coefficients: Array
    field: Array
    means: Array
    within_area: Array
    periods: Array
    groups: list[Array]


class Loadings(NamedTuple):
    """All that depends on the hyperparameters, for a stack of points. A chain is among the sources `within_area`."""

    field: Array
    rho: Array
    within_area: Array
    periods: Array
    columns: Array
    group_sds: list[Array]
    log_prior: Array


class Density:
    def __init__(self, model: Model) -> None:
        self.model, size, areas = model, model.starts.shape[1], model.shape[1]
        self._stencil = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        self._design, self._scales = model.columns.reshape(len(model.columns), -1), model.scales[: model.pattern.layers]
        self._precision = np.ones(len(model.columns))
        self._precision[: model.linear] = model.prior(model.starts[:1]).column_sds[0, : model.linear] ** -2
        first = self._loadings(model.starts[:1])
        sizes = [size, len(model.columns), first.field.shape[2] * areas, first.within_area.shape[2] * areas]
        sizes += [first.periods.shape[2], *map(len, model.groups)]
        self.size, self._cuts = sum(sizes), np.cumsum(sizes)[:-1]

    def _loadings(self, points: Array) -> Loadings:
        model, prior = self.model, self.model.prior(points)
        within_area, columns = prior.within_area, prior.column_sds
        if prior.chain is not None:
            sd, correlation = prior.chain
            within_area = np.dstack([within_area, sd[:, None, None] * autoregression(correlation, model.shape[0])])
        columns[:, : model.linear] = 1
        # A factorisation at each step would take far too long.
        normaliser = sum(term.log_determinant(own, interpolated=True) for term, own in model.by_term(points)) / 2
        log_prior = model.log_prior(points) + normaliser
        return Loadings(prior.field, prior.rho, within_area, prior.periods, columns, list(prior.group_sds), log_prior)

    def _sources(self, state: Array) -> Sources:
        _, coefficients, field, within_area, periods, *groups = np.split(state, self._cuts)
        field, within_area = field.reshape(-1, self.model.shape[1]), within_area.reshape(-1, self.model.shape[1])
        means = self.model.pattern.graph.parts.means(field)
        return Sources(coefficients, field - means, means, within_area, periods, groups)

    def _group_effects(self, loadings: Loadings, sources: Sources) -> list[Array]:
        """For each set of groups, a row for each point."""
        each = zip(self.model.groups, loadings.group_sds, sources.groups, strict=True)
        return [sds * _conditioned(standard, sds, groups.condition) for groups, sds, standard in each]

    def _predictors(self, loadings: Loadings, sources: Sources, of_groups: list[Array]) -> Array:
        """At the first of the points."""
        cells = loadings.field[0] @ (sources.field * self._scales) + loadings.within_area[0] @ sources.within_area
        cells += (loadings.periods[0] @ sources.periods)[:, None]
        for groups, effects in zip(self.model.groups, of_groups, strict=True):
            cells += groups.spread(effects[0])
        return cells.ravel() + (loadings.columns[0] * sources.coefficients) @ self._design

    def expand(self, state: Array) -> dict[str, Array]:
        point, sources = state[: self._cuts[0]].copy(), self._sources(state)
        of_groups = self._group_effects(loadings := self._loadings(point[None]), sources)
        effects = np.concatenate(
            [self.model.functionals @ (loadings.columns[0] * sources.coefficients), *(own[0] for own in of_groups)]
        )
        effects[0] += self.model.likelihood.offset
        return {"effects": effects, "point": point, "predictors": self._predictors(loadings, sources, of_groups)}

    @np.errstate(all="ignore")
    def __call__(self, state: Array) -> tuple[float, Array]:
        model, graph, point = self.model, self.model.pattern.graph, state[: self._cuts[0]]
        if not ((model.box[0] < point) & (point < model.box[1])).all():
            return -np.inf, np.zeros(self.size)
        # The gradient in the hyperparameters comes from differences: only the value has to be exact.
        loadings, sources = self._loadings(point + self._stencil), self._sources(state)
        field, of_groups = sources.field, self._group_effects(loadings, sources)
        predictors = self._predictors(loadings, sources, of_groups)
        score = model.likelihood.gradient_and_curvature(predictors)[0]
        by_column, by_cell = self._design @ score, score.reshape(model.shape)
        by_period, by_group = by_cell.sum(axis=1), [groups.totals(by_cell.sum(axis=0)) for groups in model.groups]
        roughness = (graph.degrees - 1) * field - (graph.links @ field.T).T
        penalty, shrinkage = field + loadings.rho[0] * roughness, self._precision * sources.coefficients
        on_field = loadings.field[0].T @ by_cell * self._scales

        around = loadings.log_prior - loadings.rho * np.vdot(field, roughness) / 2
        around += by_period @ loadings.periods @ sources.periods + loadings.columns @ (by_column * sources.coefficients)
        around += (loadings.field * (by_cell @ (field * self._scales).T)).sum(axis=(1, 2))
        around += (loadings.within_area * (by_cell @ sources.within_area.T)).sum(axis=(1, 2))
        around += sum(effects @ totals for effects, totals in zip(of_groups, by_group, strict=True))
        each = zip(model.groups, loadings.group_sds, by_group, sources.groups, strict=True)
        gradient = [
            np.subtract(*np.split(around[1:], 2)) / (2 * _STEP),
            loadings.columns[0] * by_column - shrinkage,
            on_field - graph.parts.means(on_field) - penalty - sources.means,
            loadings.within_area[0].T @ by_cell - sources.within_area,
            by_period @ loadings.periods[0] - sources.periods,
            *(
                _conditioned(sds[0] * totals, sds[0], groups.condition) - standard
                for groups, sds, totals, standard in each
            ),
        ]
        squares = np.vdot(field, penalty) + sources.coefficients @ shrinkage
        squares += sum(
            np.vdot(part, part) for part in (sources.means, sources.within_area, sources.periods, *sources.groups)
        )
        value = model.likelihood.log(predictors).sum() + loadings.log_prior[0] - squares / 2
        return float(value), np.concatenate(gradient, axis=None)


def _conditioned(standard: Array, sds: Array, condition: Array | None) -> Array:
    """Standard normal sources, less their part that would break the condition on the effects."""
    if condition is None:
        return standard
    along = sds * condition
    return standard - along * ((along @ standard) / (along**2).sum(axis=-1))[..., None]
