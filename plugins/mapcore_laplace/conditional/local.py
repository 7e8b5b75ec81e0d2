"""The posterior of the effects that stay within an area, with all others held at 0.

Arrays of cells have the axes point, any others, period and area. S is this posterior's covariance, and W the weights.
"""

import numpy as np

from mapcore.numerics import Array
from mapcore_laplace.conditional import chain
from mapcore_laplace.model import Prior


def beside(fixed: Array, cells: Array) -> Array:
    """One array of cells for each point, in a shape that broadcasts against `cells`."""
    return fixed if cells.ndim == 3 else fixed[:, None]


class Local:
    """Any chain, and then each of the area's own sources in turn, which adds a term of rank one to S."""

    def __init__(self, prior: Prior, weight: Array) -> None:
        self.weight = weight = np.ascontiguousarray(weight)
        self._correlations, self._chain = np.zeros(len(weight)), np.empty((0, *weight.shape))
        self.log_determinant = np.zeros(len(weight))
        if prior.chain is not None:
            sds, self._correlations = map(np.ascontiguousarray, prior.chain)
            self._chain = chain.run_filter(sds, self._correlations, weight)
            self.log_determinant = -np.log(self._chain[chain.RETAINED]).sum(axis=(1, 2))
        terms = np.empty((prior.within_area.shape[2], *weight.shape))
        for source, loading in enumerate(np.moveaxis(prior.within_area, 2, 0)):
            self._terms = terms[:source]
            net = self.net(loading[..., None])
            precision = 1 + loading[:, None] @ (weight * net)
            np.multiply(net, precision**-0.5, out=terms[source])
            self.log_determinant += np.log(precision).sum(axis=(1, 2))
        self._terms = terms

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array]:
        return self._correlations, self._chain, self._terms, self.weight

    def times(self, right: Array) -> Array:
        """S times these right-hand sides."""
        means, shape = np.empty(right.shape), (len(right), -1, *right.shape[-2:])
        chain.covariance_times(
            self._correlations,
            self._chain,
            self._terms,
            np.require(right, requirements=["C", "W"]).reshape(shape),
            means.reshape(shape),
        )
        return means

    def net(self, values: Array) -> Array:
        """(I - S W) `values`: what is left of a shift of the predictors, once these effects have taken their share."""
        absorbed = self.times(beside(self.weight, values) * values)
        return np.subtract(values, absorbed, out=absorbed)

    def variances(self) -> Array:
        return np.einsum("sktn,sktn->ktn", self._terms, self._terms) + (
            self._chain[chain.SMOOTHED] if len(self._chain) else 0
        )

    def by_period(self) -> Array:
        """W - W S W, summed over the areas."""
        sums = self.weight.sum(axis=2)[..., None] * np.eye(self.weight.shape[1])
        for weighted in self._terms * self.weight:
            sums -= weighted @ weighted.mT
        return sums - chain.sum_blocks(self._chain, self.weight) if len(self._chain) else sums

    def draw(self, rng: np.random.Generator) -> Array:
        drawn = np.zeros(self.weight.shape)
        if len(self._chain):
            filtered, gain = self._chain[chain.FILTERED], self._chain[chain.SMOOTHER_GAIN]
            drawn = np.sqrt(
                np.maximum(filtered * (1 - self._correlations[:, None, None] * gain), 0)
            ) * rng.standard_normal(drawn.shape)
            for period in range(drawn.shape[1] - 2, -1, -1):
                drawn[:, period] += gain[:, period] * drawn[:, period + 1]
        return drawn + (self._terms * rng.standard_normal(self._terms[:, :, :1].shape)).sum(axis=0)


class Diagonal(Local):
    """The same for one period, where S is diagonal."""

    def __init__(self, prior: Prior, weight: Array) -> None:
        variance = (prior.within_area**2).sum(axis=2, keepdims=True)
        self.weight, self._kept = weight, 1 / (1 + weight * variance)
        self._variances = variance * self._kept
        self.log_determinant = -np.log(self._kept).sum(axis=(1, 2))

    def times(self, right: Array) -> Array:
        return beside(self._variances, right) * right

    def net(self, values: Array) -> Array:
        return beside(self._kept, values) * values

    def variances(self) -> Array:
        return self._variances

    def by_period(self) -> Array:
        return self.weight @ self._kept.mT

    def draw(self, rng: np.random.Generator) -> Array:
        return np.sqrt(self._variances) * rng.standard_normal(self._variances.shape)


def local_posterior(prior: Prior, weight: Array) -> Local:
    return (Diagonal if prior.chain is None and prior.within_area.shape[1] == 1 else Local)(prior, weight)
