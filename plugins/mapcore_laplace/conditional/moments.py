"""Second and third moments under the normal approximation. Cells have the axes point, any others, period and area."""

from collections.abc import Callable

import numpy as np

from mapcore.numerics import Array

from .algebra import combine, products
from .gaussian import Gaussian
from .period_sources import add_periods
from .spatial import Levelled


class Moments:
    """`variances` are the cells'. The rest are of summaries over time, which a model over time has.

    `with_contrasts`: each cell's covariance with each contrast of its own area. `of_periods`: the covariances of the
    sums of each period's predictors under these `weights`, which are exact only on the diagonal.
    """

    def __init__(self, gaussian: Gaussian, weights: Array | None) -> None:
        self._gaussian, passed = gaussian, gaussian.passed
        self._contrasts = None if gaussian.model.contrasts is None else gaussian.model.contrasts.over_periods
        through, local = np.einsum("kabn,kbtn->katn", gaussian.spatial.blocks(), passed), gaussian.local.variances()
        self.variances = local + np.einsum("katn,katn->ktn", through, passed)
        if self._contrasts is not None and weights is not None:
            units = np.broadcast_to(self._contrasts[..., None], (len(passed), len(self._contrasts), *passed.shape[2:]))
            self.with_contrasts = gaussian.local.times(units) + np.einsum(
                "katn,kacn->kctn", through, self._contrasts @ passed
            )
            forces = (passed * weights[:, None]).swapaxes(1, 2)
            own = (weights**2 * local).sum(axis=2) + (forces * gaussian.spatial.solve(forces)).sum(axis=(2, 3))
            self.of_periods = np.sqrt(np.abs(own[:, :, None] * own[:, None]))
        self._loadings = loadings = gaussian.loadings()
        self.variances += np.einsum("kqtn,kqtn->ktn", loadings, loadings)
        if self._contrasts is not None and weights is not None:
            self.with_contrasts += np.einsum("kqtn,kqcn->kctn", loadings, self._contrasts @ loadings)
            sums = add_periods(gaussian, self._contrasts, weights, self.variances, self.with_contrasts)
            sums = np.concatenate([sums, np.einsum("kqtn,ktn->kqt", loadings, weights)], axis=1)
            self.of_periods += sums.mT @ sums

    def of_coefficients(self, third: Array) -> tuple[Array, Array]:
        """Their standard deviations and third cumulants, in the covariates' own units."""
        own = self._gaussian.coefficients
        rows = (self._gaussian.model.design.to_original @ self._gaussian.root[:, own, own]).mT
        return np.linalg.norm(rows, axis=1), _cubic(self._loadings, third, rows)

    def from_other_cells(self, third: Array) -> Array:
        """The third cumulant that reaches each cell from the others: to first order, sum(third * covariance^3).

        The part that passes through the field would need the whole covariance matrix, and is small. That through the
        coefficients and levels is large if the map, a category or a component has few cases. Over time there is also
        the part through the area's mean, which is the first contrast.
        """
        left = right = self._loadings
        if isinstance(self._gaussian.spatial, Levelled):
            assert self._gaussian.model.levels is not None
            lost, own = self._on_levels()
            left, right = np.concatenate([left, lost], axis=1), np.concatenate([right, -lost], axis=1)
            spread = self._gaussian.model.levels.spread
            shared = self._with_levels(third, left, own, lambda totals: spread(totals)[:, None])
            shared -= third * ((left * right).sum(axis=1) + own**2) ** 3
        else:
            shared = _cubic(right, third, left) - third * _cube((left * left).sum(axis=1))
        if self._contrasts is not None:
            with_mean = self.with_contrasts[:, 0]
            cubes = _cube(with_mean / np.sqrt(with_mean.mean(axis=1, keepdims=True)))
            shared += cubes * ((third * cubes).sum(axis=1, keepdims=True) - third * cubes)
        return shared

    def of_contrasts(self, third: Array) -> Array:
        """Their third cumulants: from their own area's cells, and from the others through the coefficients."""
        assert self._contrasts is not None
        rows = self._contrasts @ self._loadings
        own = _cube(self.with_contrasts) - _cube(np.einsum("kqcn,kqtn->kctn", rows, self._loadings))
        return np.einsum("ktn,kctn->kcn", third, own) + _cubic(self._loadings, third, rows)

    def _on_levels(self) -> tuple[Array, Array]:
        """The cells' loadings on what the condition on the levels' mean takes away, and on their own level."""
        spatial, levels = self._gaussian.spatial, self._gaussian.model.levels
        assert isinstance(spatial, Levelled) and levels is not None
        left = np.einsum("kan,katn->ktn", spatial.left, self._gaussian.passed)
        lost, own = (left * levels.spread(part)[:, None] for part in (spatial.root.lost, spatial.root.sds))
        return lost[:, None], own

    def _with_levels(self, third: Array, rows: Array, scales: Array, to_rows: Callable[[Array], Array]) -> Array:
        """sum(third * covariance^3) for quantities with these loadings, by the binomial theorem."""
        levels, (lost, own) = self._gaussian.model.levels, self._on_levels()
        assert levels is not None
        right = np.concatenate([self._loadings, -lost], axis=1)

        def within(values: Array) -> Array:
            return to_rows(levels.totals((third * values).sum(axis=1)))

        cumulants = _cubic(right, third, rows) + _cube(scales) * within(_cube(own))
        pairs = list(zip(rows.swapaxes(0, 1), right.swapaxes(0, 1), strict=True))
        for row, column in pairs:
            squares = sum(r * within(own * column * c) for r, c in pairs)
            cumulants += 3 * scales * row * (squares + scales * within(own**2 * column))
        return cumulants

    def of_levels(self, force: Array, third: Array) -> Array:
        """For each point, rows of the levels' covariances with force @ predictors, their sds and their skewness."""
        gaussian = self._gaussian
        if not isinstance(gaussian.spatial, Levelled):
            return np.empty((len(force), 3, 0))
        root, (mean, shared) = gaussian.spatial.root, gaussian.level_response(force)
        # The level of the only component with data is exactly 0.
        sd = np.sqrt(np.maximum(root.sds**2 - root.lost**2 + (shared**2).sum(axis=1), 1e-20))
        rows = np.concatenate([shared[:, gaussian.coefficients], root.lost[:, None]], axis=1)
        return np.stack([mean, sd, self._with_levels(third, rows, root.sds, lambda totals: totals) / sd**3], axis=1)


def _cube(values: Array) -> Array:
    return values * values * values


def _cubic(loadings: Array, third: Array, rows: Array) -> Array:
    """sum(third * covariance^3) for quantities whose covariances with the cells are `rows`' @ `loadings`."""
    cumulants = np.zeros(rows[:, 0].shape)
    for source in range(loadings.shape[1]):
        layer = products(loadings * (third * loadings[:, source])[:, None], loadings)
        cumulants += rows[:, source] * (combine(layer, rows) * rows).sum(axis=1)
    return cumulants
