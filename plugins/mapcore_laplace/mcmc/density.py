"""The model's log posterior and its gradient, for the sampler."""

import numpy as np

from mapcore.numerics import Array

from .model import Model
from .priors import autoregression

_STEP = 1e-5


class Density:
    """A state has the point, the coefficients, and sources of unit scale: the field's, the areas' own, the periods'
    and the levels'.

    The field is centred within each group. The means that this removes get a normal prior of their own, which leaves
    the rest exactly as constrained.
    """

    def __init__(self, model: Model) -> None:
        self.model, size, areas = model, model.starts.shape[1], model.shape[1]
        self._stencil = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        self._normaliser = None
        field, own, periods, rho, _ = self._loadings(model.starts[:1])
        levels = 0 if model.levels is None else len(model.levels.sizes)
        # Noise that is always 0 needs no sources.
        self._own = own.shape[2] * bool(own.any())
        sizes = [
            size,
            model.design.matrix.shape[1],
            field.shape[2] * areas,
            self._own * areas,
            periods.shape[2],
            levels,
        ]
        self.size, self._cuts = sum(sizes), np.cumsum(sizes)[:-1]
        if rho[0] != 1:
            from scipy.interpolate import CubicSpline

            # A factorisation at each step would take far too long. The spline is good to about 1e-7 for each area.
            probits = np.linspace(-7, 7, 400)
            packs = np.split(model.prior.effects(np.array([np.zeros(400), probits])).rho, 50)
            self._normaliser = CubicSpline(probits, np.concatenate([model.prior.log_determinant(p) / 2 for p in packs]))

    def _loadings(self, points: Array) -> tuple[Array, Array, Array, Array, Array]:
        """All that depends on the point, with a chain among the areas' own sources; and last the log prior."""
        effects, log_prior = self.model.prior.effects(self.model.of_prior(points)), self.model.log_prior(points)
        own = effects.own
        if effects.chain is not None:
            sd, correlation = effects.chain
            own = np.concatenate([own, sd[:, None, None] * autoregression(correlation, own.shape[1])], axis=2)
        if self._normaliser is not None:
            log_prior = log_prior + self._normaliser(points[:, 1])
        return effects.field, own, effects.periods, effects.rho, log_prior

    def _sources(self, state: Array) -> list[Array]:
        _, coefficients, field, own, periods, levels = np.split(state, self._cuts)
        field, own = field.reshape(-1, self.model.shape[1]), own.reshape(-1, self.model.shape[1])
        means = self.model.prior.field.groups.means(field)
        return [coefficients, field - means, means, own, periods, levels]

    def _predictors(self, loadings: list[Array], sources: list[Array], levels: Array | None) -> Array:
        model, (coefficients, field, _, own, periods, _) = self.model, sources
        cells = (
            loadings[0] @ field * model.prior.scale
            + loadings[1][:, : self._own] @ own
            + (loadings[2] @ periods)[:, None]
        )
        if model.levels is not None and levels is not None:
            cells += model.levels.spread(levels) * model.levels.linked
        return cells.ravel() + model.design.matrix @ coefficients

    def expand(self, state: Array) -> dict[str, Array]:
        point, sources, found = state[None, : self._cuts[0]], self._sources(state), {}
        if self.model.levels is not None:
            found["levels"] = self.model.levels.prior(point[:, -1]).times(sources[-1][None, None])[0, 0]
        predictors = self._predictors([part[0] for part in self._loadings(point)], sources, found.get("levels"))
        return found | {"coefficients": sources[0].copy(), "point": point[0].copy(), "predictors": predictors}

    @np.errstate(all="ignore")
    def __call__(self, state: Array) -> tuple[float, Array]:
        model, graph, point = self.model, self.model.prior.field, state[: self._cuts[0]]
        if not ((model.box[0] < point) & (point < model.box[1])).all():
            return -np.inf, np.zeros(self.size)
        # The point's own slopes come from differences: only the value has to be exact.
        points, sources = point + self._stencil, self._sources(state)
        of_field, of_own, of_periods, rho, log_prior = stacks = self._loadings(points)
        coefficients, field, means, own, periods, standard = sources
        root = None if model.levels is None else model.levels.prior(points[:, -1])
        levels = None if root is None else root.times(standard[None, None])[:, 0]
        predictors = self._predictors([part[0] for part in stacks], sources, None if levels is None else levels[0])
        flat = model.likelihood.slope_and_weight(predictors)[0]
        slope, shrinkage = flat.reshape(model.shape), model.coefficient_precision * coefficients
        rough, scaled, by_period = (
            (graph.degrees - 1) * field - (graph.links @ field.T).T,
            slope * model.prior.scale,
            slope.sum(axis=1),
        )
        pull, on_field = field + rho[0] * rough, of_field[0].T @ scaled

        around = log_prior - rho * np.vdot(field, rough) / 2 + by_period @ of_periods @ periods
        around += (of_field * (scaled @ field.T)).sum(axis=(1, 2)) + (of_own[..., : self._own] * (slope @ own.T)).sum(
            axis=(1, 2)
        )
        on_levels = standard
        if model.levels is not None and root is not None and levels is not None:
            force = model.levels.totals(slope.sum(axis=0))
            around, on_levels = around + levels @ force, root.transposed_times(force[None, None])[0, 0] - standard
        gradient = [
            np.subtract(*np.split(around[1:], 2)) / (2 * _STEP),
            flat @ model.design.matrix - shrinkage,
            on_field - graph.groups.means(on_field) - pull - means,
            of_own[0, :, : self._own].T @ slope - own,
            by_period @ of_periods[0] - periods,
            on_levels,
        ]
        squares = np.vdot(field, pull) + coefficients @ shrinkage + sum(np.vdot(part, part) for part in sources[2:])
        return float(model.likelihood.log(predictors).sum() + log_prior[0] - squares / 2), np.concatenate(
            gradient, axis=None
        )
