"""The normal approximation to the posterior of all effects, at a stack of points of the hyperparameters."""

import numpy as np

from mapcore.numerics import Array

from .algebra import combine, inverse_root, products
from .local import local_posterior
from .model import Model
from .priors import Effects
from .spatial import Levelled, Spatial


class Gaussian:
    """The normal posterior that results if each cell's log-likelihood has curvature `weight`.

    Effects are eliminated in three steps. Those within an area go first, which only lowers the weights. What is left
    of the field is one sparse system the size of the map. The shared effects, which are the periods' and then the
    coefficients, are a small dense one. This object is valid until the prior's field is next factorised.
    """

    def __init__(self, model: Model, points: Array, effects: Effects, weight: Array) -> None:
        self.model, self._size = model, (len(points), *model.shape)
        self.local = local_posterior(effects, weight := weight.reshape(self._size))
        self._eliminate_field(points, effects)

        self._timely = np.concatenate([effects.periods, np.ones((*self._size[:2], 1))], axis=2)
        cross = (self._timely.mT[:, None] @ (weight[:, None] * self.passed)).swapaxes(1, 2)
        precision = self._timely.mT @ self.local.by_period() @ self._timely
        if model.design.names:
            pushed = weight[:, None] * self.local.passed(model.covariates)
            mixed = pushed.sum(axis=3) @ self._timely
            cross = np.concatenate([cross, self._on_layers(pushed)], axis=1)
            precision = np.block([[precision, mixed.mT], [mixed, products(model.covariates, pushed)]])
        # What the layers take of each shared effect.
        self._cross, self._taken = cross, self.spatial.solve(cross)
        self.coefficients = slice(effects.periods.shape[2], None)
        prior = np.diag(np.append(np.ones(self.coefficients.start), model.coefficient_precision))
        self.root, of_shared = inverse_root(precision - products(cross, self._taken) + prior)
        self.log_determinant = self.local.log_determinant + self.spatial.log_determinant + of_shared

    def _eliminate_field(self, points: Array, effects: Effects) -> None:
        field, levels = self.model.prior.field, self.model.levels
        self._loadings, self._scales = (
            effects.field,
            np.broadcast_to(self.model.prior.scale, (field.layers, self._size[2])),
        )
        if levels is not None:
            self._loadings = np.concatenate([effects.field, np.ones((*self._size[:2], 1))], axis=2)
            self._scales = np.vstack([self._scales, levels.linked])
        # Each layer's effect on the cells, less what the local effects undo.
        self.passed = self.local.passed(self._loadings.mT[..., None] * self._scales[:, None])
        blocks = self._on_layers(self.local.weight[:, None] * self.passed)
        self.spatial = (
            Spatial(field, effects.rho, blocks)
            if levels is None
            else Levelled(field, effects.rho, blocks, levels, points[:, -1])
        )

    def _on_layers(self, force: Array) -> Array:
        return _over(self._loadings.mT, force) * self._scales

    def _to_cells(self, layers: Array, shared: Array) -> Array:
        """The linear predictors of these values of the effects. Both have a second axis of any length."""
        cells = _over(self._loadings, layers * self._scales)
        cells += (shared[..., : self._timely.shape[2]] @ self._timely.mT)[..., None]
        if self.model.design.names:
            cells += combine(shared[..., self._timely.shape[2] :], self.model.covariates)
        return cells

    def _forces(self, force: Array) -> tuple[Array, Array]:
        """The force on the layers, and the response of the shared effects."""
        left = force - self.local.weight[:, None] * self.local.times(force)
        on_layers, on_shared = self._on_layers(left), left.sum(axis=3) @ self._timely
        if self.model.design.names:
            on_shared = np.concatenate([on_shared, products(left, self.model.covariates)], axis=2)
        return on_layers, (on_shared - products(on_layers, self._taken)) @ self.root @ self.root.mT

    def responses(self, force: Array) -> tuple[Array, Array]:
        """`response` to several forces, with the axes point, force, period and area."""
        on_layers, shared = self._forces(force)
        smooth = self._to_cells(self.spatial.solve(on_layers) - combine(shared, self._taken), shared)
        smooth += self.local.times(force - self.local.weight[:, None] * smooth)
        return smooth, shared[..., self.coefficients]

    def response(self, force: Array) -> tuple[Array, Array]:
        """The covariances of the cells' predictors, and of the coefficients, with force @ predictors."""
        cells, coefficients = self.responses(force.reshape(self._size)[:, None])
        return cells.reshape(force.shape), coefficients[:, 0]

    def loadings(self) -> Array:
        """Of the cells on the last of the shared effects' standard normal sources, which move the coefficients."""
        shared = self.root[..., self.coefficients].mT
        return self.local.passed(self._to_cells(-combine(shared, self._taken), shared))

    def period_loadings(self) -> tuple[Array, Array]:
        """For each of the other sources, its shift of each period, and what the layers take of that."""
        shared = self.root[..., : self.coefficients.start].mT
        return np.ascontiguousarray(shared[..., : self._timely.shape[2]] @ self._timely.mT), combine(
            shared, self._taken
        )

    def level_response(self, force: Array) -> tuple[Array, Array]:
        """The levels' covariances with force @ predictors, and their loadings on the shared effects' sources."""
        assert isinstance(self.spatial, Levelled)
        on_layers, shared = self._forces(force.reshape(self._size)[:, None])
        taken = self.spatial.level_response(self._cross)
        return (self.spatial.level_response(on_layers) - shared @ taken)[:, 0], -self.root.mT @ taken

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Deviations of the predictors and the coefficients from their means, one for each point."""
        shared = rng.standard_normal(self.root[:, :1].shape) @ self.root.mT
        smooth = self._to_cells(self.spatial.draw(rng)[:, None] - combine(shared, self._taken), shared)[:, 0]
        cells = self.local.passed(smooth) + self.local.draw(rng)
        return cells.reshape(len(cells), -1), shared[:, 0, self.coefficients]


def _over(matrices: Array, arrays: Array) -> Array:
    """Each point's matrix times its arrays, over their third axis."""
    return matrices[:, None] * arrays if arrays.shape[2] == 1 else matrices[:, None] @ arrays
