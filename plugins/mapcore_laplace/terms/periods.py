"""The whole map's course over the periods."""

from collections.abc import Mapping, Sequence

import numpy as np

from mapcore.numerics import Array
from mapcore_laplace.terms.priors import Exponential
from mapcore_laplace.terms.term import Effects, Noise, ScaledTerm, Variance


class RandomWalk(ScaledTerm):
    """sigma_time times a first-order random walk, which sums to zero and has variances of geometric mean 1.

    The first `known` of the `periods` set its centre and scale, so that no forecast changes the model of the past.
    """

    def __init__(self, prior: Exponential, periods: int, known: int) -> None:
        super().__init__("sigma_time", prior)
        steps = np.tri(periods, periods - 1, -1)
        steps -= steps[:known].mean(axis=0)
        self._loadings = steps / np.exp(np.log((steps[:known] ** 2).sum(axis=1)).mean() / 2)

    def starts(self, guesses: Mapping[str, float]) -> Sequence[tuple[float, ...]]:
        return [(self.prior.probit(np.sqrt(guesses["periods"] / 2 + 1e-6)),)]

    def effects(self, points: Array) -> Effects:
        return Effects(periods=self.prior.value(points[0])[:, None, None] * self._loadings)

    def variances(self, points: Array, noise: Noise) -> Mapping[str, Variance]:
        return {"periods": Variance(self.prior.value(points[0]) ** 2, noise.period / 4)}
