"""A level of its own for each connected component of a split map, and its prior."""

from typing import Self

import attrs
import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from mapcore.numerics import Array

from .algebra import Groups

# The scale of the half-normal prior of the levels' standard deviation. A component at three times the rest is credible.
_SD_SCALE = 0.5
# Many small components that agree would leave no room for a large one to differ, so it has a further term of its own.
_LARGE, _OWN_SD = 10, 0.3


class Levels(Groups):
    """Independent normal levels, given that their mean over the areas with data is 0.

    That condition leaves the intercept the level of the whole map, towards which islands are still shrunk. An island
    has no level. The working scale of the levels' standard deviation is the probit of its prior.
    """

    def __init__(self, labels: Array, linked: Array, has_data: Array) -> None:
        super().__init__(labels, linked)
        with_data = self.totals(has_data.astype(float))
        self.shares = with_data / with_data.sum()

    @classmethod
    def of(cls, links: sparse.csr_array, has_data: Array) -> Self | None:
        """None unless there are levels to tell apart. Components are numbered from the largest."""
        linked = np.diff(links.indptr) > 0
        _, labels, sizes = np.unique(connected_components(links)[1][linked], return_inverse=True, return_counts=True)
        if len(sizes) < 2 or not has_data[linked].any():
            return None
        component = np.zeros(len(linked), int)
        component[linked] = np.argsort(np.argsort(-sizes, kind="stable"))[labels]
        return cls(component, linked, has_data)

    @staticmethod
    def sd(probit: Array) -> Array:
        return -_SD_SCALE * special.ndtri(special.ndtr(-probit) / 2)

    def prior(self, probit: Array) -> "Root":
        return self.root(np.hypot(self.sd(probit)[:, None], _OWN_SD * (self.sizes >= _LARGE)))

    def root(self, sds: Array) -> "Root":
        along = sds * self.shares
        length = np.linalg.norm(along, axis=1)
        return Root(
            sds=sds, direction=along / length[:, None], log_determinant=2 * (np.log(length) - np.log(sds).sum(axis=1))
        )


@attrs.frozen(kw_only=True, eq=False)
class Root:
    """Square roots of the covariances of independent levels, for each row of `sds`, given the condition on their mean.

    That covariance is diag(sds^2) - lost lost'. `log_determinant` is that of the precision, up to a constant.
    """

    sds: Array
    direction: Array
    log_determinant: Array

    @property
    def lost(self) -> Array:
        return self.sds * self.direction

    def times(self, standard: Array) -> Array:
        """`standard` has the axes of `sds`, with one more between them."""
        return self.sds[:, None] * standard - self.lost[:, None] * (standard @ self.direction[..., None])

    def transposed_times(self, force: Array) -> Array:
        return self.sds[:, None] * force - self.direction[:, None] * (force @ self.lost[..., None])


def level_table(levels: Levels, summaries: Array) -> dict[str, Array]:
    """`summaries` has a row for each level: its mean, standard deviation and interval, as logs of relative risks."""
    columns = dict(zip(("level", "level_sd", "level_lower", "level_upper"), summaries.T, strict=True))
    return {"component": np.arange(len(levels.sizes)) + 1, "areas": levels.sizes, **columns}
