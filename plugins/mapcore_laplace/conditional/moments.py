"""Second and third moments under the normal approximation. Cells have the axes point, any others, period and area."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mapcore.numerics import Array
from mapcore_laplace.algebra import combine, products
from mapcore_laplace.conditional.gaussian import Gaussian
from mapcore_laplace.conditional.period_sources import add_periods
from mapcore_laplace.sparse.graph import Groups

_ROWS_AT_ONCE = 8


class GroupSource(NamedTuple):
    """What the effects of `groups` share with their own cells, given the coefficients and but for any condition.

    `sd` is that of each effect, and `cells` has each cell's loading on its own group's. `lost` has the effects'
    loadings on what the conditions take away.
    """

    groups: Groups
    sd: Array
    cells: Array
    lost: Array


class Moments:
    """`variances` are the cells'. The rest are of summaries over time, which a model over time has.

    `with_contrasts`: each cell's covariance with each contrast of its own area. `of_periods`: the covariances of the
    sums of each period's predictors under these `weights`, which are exact only on the diagonal.

    A third cumulant is, to first order, the sum over the cells of `third`, the third derivative of the log-likelihood,
    times the cube of the covariance.
    """

    def __init__(self, gaussian: Gaussian, weights: Array | None) -> None:
        self._gaussian, net, model = gaussian, gaussian.net_loadings, gaussian.model
        self._contrasts = None if model.contrasts is None else model.contrasts.over_periods
        # These come first, since a large factor is lost when it is inverted.
        lost = gaussian.sparse.lost_to_conditions() if model.groups else None
        blocks, local = gaussian.sparse.inverse_blocks(), gaussian.local.variances()
        through = np.einsum("kabn,kbtn->katn", blocks, net)
        self.variances = local + np.einsum("katn,katn->ktn", through, net)
        if self._contrasts is not None and weights is not None:
            units = np.broadcast_to(self._contrasts[..., None], (len(net), len(self._contrasts), *net.shape[2:]))
            self.with_contrasts = gaussian.local.times(units) + np.einsum(
                "katn,kacn->kctn", through, self._contrasts @ net
            )
            right = (net * weights[:, None]).swapaxes(1, 2)
            variance = (weights**2 * local).sum(axis=2) + (right * gaussian.sparse.solve(right)).sum(axis=(2, 3))
            self.of_periods = np.sqrt(np.abs(variance[:, :, None] * variance[:, None]))
        self._loadings = loadings = gaussian.loadings()
        self.variances += np.einsum("kqtn,kqtn->ktn", loadings, loadings)
        if self._contrasts is not None and weights is not None:
            self.with_contrasts += np.einsum("kqtn,kqcn->kctn", loadings, self._contrasts @ loadings)
            sums = add_periods(gaussian, self._contrasts, weights, self.variances, self.with_contrasts)
            sums = np.concatenate([sums, np.einsum("kqtn,ktn->kqt", loadings, weights)], axis=1)
            self.of_periods += sums.mT @ sums
        # The curves' sources are many, and add little skewness to a cell.
        self._linear, self._sources = loadings[:, -model.linear :], []
        self._lost = self._linear[:, :0] if lost is None else np.einsum("kcan,katn->kctn", lost, net)
        for layer, groups in enumerate(model.groups, start=model.pattern.layers):
            assert lost is not None
            sd = np.sqrt(np.maximum(blocks[:, layer, layer] + (lost[:, :, layer] ** 2).sum(axis=1), 1e-300))
            covariance = through[:, layer] + np.einsum("kctn,kcn->ktn", self._lost, lost[:, :, layer])
            cells = covariance * (groups.is_member / sd)[:, None]
            self._sources.append(GroupSource(groups, sd[:, groups.first], cells, lost[:, :, layer, groups.first]))

    def of_functionals(self, third: Array) -> tuple[Array, Array]:
        """Their standard deviations and third cumulants."""
        gaussian = self._gaussian
        rows = gaussian.model.functionals @ gaussian.root[:, gaussian.coefficients, gaussian.coefficients]
        blocks = np.array_split(rows, math.ceil(rows.shape[1] / _ROWS_AT_ONCE), axis=1)
        cumulants = [products(_cube(combine(block, self._loadings)), third[:, None])[..., 0] for block in blocks]
        return np.linalg.norm(rows, axis=2), np.hstack(cumulants)

    def of_groups(self, third: Array) -> list[tuple[Array, Array]]:
        """For each set of groups, their effects' standard deviations and third cumulants."""
        found = []
        for number, source in enumerate(self._sources):
            shared = self._gaussian.group_loadings(number)
            variance = source.sd**2 - (source.lost**2).sum(axis=1) + (shared**2).sum(axis=1)
            rows = np.concatenate([shared[:, -self._linear.shape[1] :], source.lost], axis=1)
            cumulants = _cubic(self._signed, third, rows) + self._within(
                source, third, rows, source.sd, lambda sums: sums
            )
            # The level of the only component with data is exactly 0.
            found.append((np.sqrt(np.maximum(variance, 1e-20)), np.where(variance > 1e-12, cumulants, 0)))
        return found

    @property
    def _signed(self) -> Array:
        return np.concatenate([self._linear, -self._lost], axis=1)

    def from_other_cells(self, third: Array) -> Array:
        """The third cumulant that reaches each cell from the others.

        The part that passes through the field would need the whole covariance matrix, and is small. That through the
        coefficients and groups is large if the map, a category or a component has few cases. Over time there is also
        the part through the area's mean, which is the first contrast.
        """
        rows, signed = np.concatenate([self._linear, self._lost], axis=1), self._signed
        variance = (rows * signed).sum(axis=1)
        shared = _cubic(signed, third, rows) - third * _cube(variance)
        for source in self._sources:
            to_cells = functools.partial(_to_cells, source.groups)
            shared += self._within(source, third, rows, source.cells, to_cells)
            shared -= third * (_cube(variance + source.cells**2) - _cube(variance))
        if self._contrasts is not None:
            with_mean = self.with_contrasts[:, 0]
            cubes = _cube(with_mean / np.sqrt(self._contrasts[:1] @ with_mean))
            shared += cubes * ((third * cubes).sum(axis=1, keepdims=True) - third * cubes)
        return shared

    def _within(
        self, source: GroupSource, third: Array, rows: Array, scales: Array, to_rows: Callable[[Array], Array]
    ) -> Array:
        """What a quantity's own group adds to `_cubic`, if it has these `scales` on it, by the binomial theorem."""

        def total(values: Array) -> Array:
            return to_rows(source.groups.totals((third * values).sum(axis=1)))

        cumulants = _cube(scales) * total(_cube(source.cells))
        pairs = list(zip(rows.swapaxes(0, 1), self._signed.swapaxes(0, 1), strict=True))
        for row, column in pairs:
            squares = sum(r * total(source.cells * column * c) for r, c in pairs)
            cumulants += 3 * scales * row * (squares + scales * total(source.cells**2 * column))
        return cumulants

    def of_contrasts(self, third: Array) -> Array:
        """Their third cumulants: from their own area's cells, and from the others through the coefficients."""
        assert self._contrasts is not None
        rows = self._contrasts @ self._linear
        local = _cube(self.with_contrasts) - _cube(np.einsum("kqcn,kqtn->kctn", rows, self._linear))
        return np.einsum("ktn,kctn->kcn", third, local) + _cubic(self._linear, third, rows)


def _cube(values: Array) -> Array:
    return values * values * values


def _cubic(loadings: Array, third: Array, rows: Array) -> Array:
    """sum(third * covariance^3) for quantities whose covariances with the cells are `rows`' @ `loadings`."""
    cumulants = np.zeros(rows[:, 0].shape)
    for source in range(loadings.shape[1]):
        layer = products(loadings * (third * loadings[:, source])[:, None], loadings)
        cumulants += rows[:, source] * (combine(layer, rows) * rows).sum(axis=1)
    return cumulants


def _to_cells(groups: Groups, sums: Array) -> Array:
    return groups.spread(sums)[:, None]
