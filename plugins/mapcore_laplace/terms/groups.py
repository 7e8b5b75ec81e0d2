"""Effects that the areas of a group share. Each is one sparse row, so many groups cost little."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from mapcore.numerics import Array
from mapcore_laplace.sparse.graph import Groups
from mapcore_laplace.terms.priors import Exponential
from mapcore_laplace.terms.term import Effects, Noise, Report, ScaledTerm, Term, Variance, ratios, sampling_variance

# The scale of the half-normal prior of the levels' standard deviation. A component at three times the rest is credible.
_SD_SCALE = 0.5
# Many small components that agree would leave no room for a large one to differ, so it has a further term of its own.
_LARGE, _FURTHER_SD = 10, 0.3


def _noise_of(groups: Groups, noise: Noise) -> float:
    return sampling_variance(groups.totals(noise.information.sum(axis=0)))


class ComponentLevels(Term):
    """A normal level for each connected component of a split map, given that their mean over the areas with data is 0.

    That condition leaves the intercept the level of the whole map, towards which islands are still shrunk. An island
    has no level. The working scale of the levels' standard deviation is the probit of its prior.
    """

    lower, upper = (-7.0,), (30.0,)
    groups: Groups

    def __init__(self, labels: Array, has_data: Array) -> None:
        with_data = Groups(labels).totals(has_data.astype(float))
        self.groups = Groups(labels, condition=with_data / with_data.sum())

    @classmethod
    def of(cls, links: sparse.csr_array, has_data: Array) -> Self | None:
        """None unless there are levels to tell apart. Components are numbered from the largest."""
        linked = np.diff(links.indptr) > 0
        _, labels, sizes = np.unique(connected_components(links)[1][linked], return_inverse=True, return_counts=True)
        if len(sizes) < 2 or not has_data[linked].any():
            return None
        component = np.full(len(linked), -1)
        component[linked] = np.argsort(np.argsort(-sizes, kind="stable"))[labels]
        return cls(component, has_data)

    def starts(self, guesses: Mapping[str, float]) -> Sequence[tuple[float, ...]]:
        return [(-0.5,)]

    def values(self, points: Array) -> tuple[Array]:
        return (-_SD_SCALE * special.ndtri(special.ndtr(-points[0]) / 2),)

    def effects(self, points: Array) -> Effects:
        return Effects(group_sds=np.hypot(self.values(points)[0][:, None], _FURTHER_SD * (self.groups.sizes >= _LARGE)))

    def variances(self, points: Array, noise: Noise) -> Mapping[str, Variance]:
        information = self.groups.totals(noise.information.sum(axis=0))
        information = 1 / (1 / information + _FURTHER_SD**2 * (self.groups.sizes >= _LARGE))
        return {"components": Variance(self.values(points)[0] ** 2, sampling_variance(information) / 2)}

    def report(self, effects: Array, hyperparameters: Array, ratio: str) -> Report:
        table = {"component": np.arange(len(self.groups)) + 1, "areas": self.groups.sizes}
        table |= dict(zip(("level", "level_sd", "level_lower", "level_upper"), effects.T, strict=True))
        return Report(
            {"levels": table}, {"component": self.groups.labels + 1}, {"sd_between_levels": hyperparameters[0, 0]}
        )


class Regions(ScaledTerm):
    """sigma_region times an independent effect for each wider region. An area whose region is unknown has its own."""

    groups: Groups

    def __init__(self, prior: Exponential, within: Array, has_data: Array) -> None:
        super().__init__("sigma_region", prior)
        known, labels = within != "", np.empty(len(within), int)
        self._names, labels[known] = np.unique(within[known].astype(str), return_inverse=True)
        labels[~known] = len(self._names) + np.arange((~known).sum())
        self.groups = Groups(labels)
        self._has_data = self.groups.totals(has_data.astype(float)) > 0

    def effects(self, points: Array) -> Effects:
        return Effects(group_sds=np.repeat(self.prior.value(points[0])[:, None], len(self.groups), axis=1))

    def variances(self, points: Array, noise: Noise) -> Mapping[str, Variance]:
        return {"regions": Variance(self.prior.value(points[0]) ** 2, _noise_of(self.groups, noise))}

    def report(self, effects: Array, hyperparameters: Array, ratio: str) -> Report:
        # The prior alone would read as an average region.
        named, effects = slice(len(self._names)), np.where(self._has_data[:, None], effects, np.nan)
        table = {"region": self._names, "areas": self.groups.sizes[named], **ratios(ratio, effects[named])}
        return Report({"region_effects": table})


class Category(Term):
    """A covariate with many levels. `labels` numbers each area's level among the `coefficients`, or is -1."""

    def __init__(self, coefficients: Sequence[str], labels: Array, sds: Array) -> None:
        self.coefficients, self.groups, self._sds = tuple(coefficients), Groups(labels), sds

    def effects(self, points: Array) -> Effects:
        return Effects(group_sds=np.tile(self._sds, (points.shape[1], 1)))
