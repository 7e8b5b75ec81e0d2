"""The normal approximation to the posterior of all effects, at a stack of points of the hyperparameters."""

import numpy as np

from mapcore.numerics import Array
from mapcore_laplace.algebra import combine, inverse_root, products
from mapcore_laplace.conditional.local import local_posterior
from mapcore_laplace.model import Model, Prior
from mapcore_laplace.sparse.factors import Factors


class Gaussian:
    """The normal posterior that results if each cell's log-likelihood has curvature `weight`.

    Effects are eliminated in three steps. The `local` ones, within an area, go first, which only lowers the weights.
    The layers, which are the field's and the groups', are then one `sparse` system the size of the map. The shared
    effects, which are the periods' and then the columns' coefficients, are a small dense one.

    `root` is a square root of the shared effects' covariance. Its columns are their standard normal sources: first the
    periods', then the curves', and last the linear coefficients'. None moves the effects of the later ones.
    `net_loadings` are each layer's effect on the cells, less what the local effects absorb.
    """

    def __init__(self, model: Model, prior: Prior, weight: Array) -> None:
        self.model, self._size, self._covariates = model, (len(weight), *model.shape), model.columns[None, 1:]
        self.local = local_posterior(prior, weight := weight.reshape(self._size))
        self._eliminate_layers(prior)

        # The periods' effects and the intercept are the same in every area.
        self._uniform = np.concatenate([prior.periods, np.ones((*self._size[:2], 1))], axis=2)
        cross = (self._uniform.mT[:, None] @ (weight[:, None] * self.net_loadings)).swapaxes(1, 2)
        precision = self._uniform.mT @ self.local.by_period() @ self._uniform
        if self._covariates.size:
            weighted = weight[:, None] * self.local.net(self._covariates)
            mixed = weighted.sum(axis=3) @ self._uniform
            cross = np.concatenate([cross, self._on_layers(weighted)], axis=1)
            precision = np.block([[precision, mixed.mT], [mixed, products(self._covariates, weighted)]])
        # The share of each shared effect that the layers absorb.
        self._absorbed = self.sparse.solve(cross)
        precision -= products(cross, self._absorbed)
        periods, diagonal = prior.periods.shape[2], np.einsum("kaa->ka", precision)
        self.coefficients = slice(periods, None)
        diagonal[:, :periods] += 1
        diagonal[:, periods:] += prior.column_sds**-2
        order = np.append(np.arange(periods), periods + np.roll(np.arange(len(model.columns)), -model.linear))
        root, of_shared = inverse_root(precision[:, order[:, None], order])
        self.root = root[:, np.argsort(order)]
        self.log_determinant = self.local.log_determinant + self.sparse.log_determinant + of_shared

    def _eliminate_layers(self, prior: Prior) -> None:
        model, pattern = self.model, self.model.pattern
        self._loadings = np.concatenate([prior.field, np.ones((*self._size[:2], len(model.groups)))], axis=2)
        self.net_loadings = self.local.net(self._loadings.mT[..., None] * model.scales[:, None])
        diagonal = (1 - prior.rho)[:, None]
        if model.groups:
            diagonal = np.hstack(
                [np.repeat(diagonal, pattern.starts[0], axis=1), *(sds**-2 for sds in prior.group_sds)]
            )
        self.sparse = Factors(
            pattern, prior.rho, diagonal, self._on_layers(self.local.weight[:, None] * self.net_loadings)
        )

    def _on_layers(self, right: Array) -> Array:
        return _over(self._loadings.mT, right) * self.model.scales

    def _to_cells(self, layers: Array, shared: Array) -> Array:
        """The linear predictors of these values of the effects. Both have a second axis of any length."""
        cells = _over(self._loadings, layers * self.model.scales)
        cells += (shared[..., : self._uniform.shape[2]] @ self._uniform.mT)[..., None]
        if self._covariates.size:
            cells += combine(shared[..., self._uniform.shape[2] :], self._covariates)
        return cells

    def _solve_linking(self, right: Array) -> tuple[Array, Array]:
        """The covariances of the layers and of the shared effects with right @ predictors."""
        left = right - self.local.weight[:, None] * self.local.times(right)
        on_layers, on_shared = self._on_layers(left), left.sum(axis=3) @ self._uniform
        if self._covariates.size:
            on_shared = np.concatenate([on_shared, products(left, self._covariates)], axis=2)
        shared = (on_shared - products(on_layers, self._absorbed)) @ self.root @ self.root.mT
        return self.sparse.solve(on_layers) - combine(shared, self._absorbed), shared

    def solve_several(self, right: Array) -> tuple[Array, Array]:
        """As `solve`, for right-hand sides with the axes point, side, period and area."""
        layers, shared = self._solve_linking(right)
        cells = self._to_cells(layers, shared)
        cells += self.local.times(right - self.local.weight[:, None] * cells)
        return cells, self._effects(layers, shared)

    def solve(self, right: Array) -> tuple[Array, Array]:
        """The covariances of the cells' predictors, and of the coefficients and groups, with right @ predictors."""
        cells, effects = self.solve_several(right.reshape(self._size)[:, None])
        return cells.reshape(right.shape), effects[:, 0]

    def _effects(self, layers: Array, shared: Array) -> Array:
        """The columns' coefficients, and then the groups' effects."""
        groups = enumerate(self.model.groups, start=self.model.pattern.layers)
        return np.concatenate([shared[..., self.coefficients], *(layers[..., k, g.first] for k, g in groups)], axis=2)

    def loadings(self) -> Array:
        """Of the cells on the sources that move the coefficients."""
        shared = self.root[..., self.coefficients].mT
        return self.local.net(self._to_cells(-combine(shared, self._absorbed), shared))

    def period_loadings(self) -> tuple[Array, Array]:
        """For each of the other sources, its shift of each period, and what the layers absorb of that."""
        shared = self.root[..., : self.coefficients.start].mT
        shifts = np.ascontiguousarray(shared[..., : self._uniform.shape[2]] @ self._uniform.mT)
        return shifts, combine(shared, self._absorbed)

    def group_loadings(self, number: int) -> Array:
        """Of the effects of one set of groups, on all the shared effects' sources."""
        return -self.root.mT @ self._absorbed[:, :, self.model.pattern.layers + number, self.model.groups[number].first]

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Deviations of the predictors, and of the coefficients and groups, from their means: one for each point."""
        shared = rng.standard_normal(self.root[:, :1].shape) @ self.root.mT
        layers = self.sparse.draw(rng)[:, None] - combine(shared, self._absorbed)
        cells = self.local.net(self._to_cells(layers, shared)[:, 0]) + self.local.draw(rng)
        return cells.reshape(len(cells), -1), self._effects(layers, shared)[:, 0]


def _over(matrices: Array, arrays: Array) -> Array:
    """Each point's matrix times its arrays, over their third axis."""
    return matrices[:, None] * arrays if arrays.shape[2] == 1 else matrices[:, None] @ arrays
