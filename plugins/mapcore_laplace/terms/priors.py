"""Priors of standard deviations. The working scale of each is the probit of its distribution."""

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array


@attrs.frozen
class Exponential:
    """The prior of a standard deviation that exceeds `limit` with probability 0.01."""

    limit: float

    @property
    def rate(self) -> float:
        return float(-np.log(0.01) / self.limit)

    def value(self, probit: Array) -> Array:
        return -special.log_ndtr(-probit) / self.rate

    def probit(self, value: float) -> float:
        """Of a value, or of the limit if that is less."""
        return float(-special.ndtri_exp(-self.rate * min(value, self.limit)))


# It leaves the size of the areas' effects to the data.
WIDE = Exponential(5.0)
