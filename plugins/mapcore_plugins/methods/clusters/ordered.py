"""One period's map in an order of its own, so that the order of the rows changes no result."""

from typing import Self

import attrs
import numpy as np

from mapcore import Areas, InputError, Note
from mapcore.numerics import Array

from .baseline import Baseline
from .dispersion import chance_of_no_excess
from .plane import Points


@attrs.frozen(kw_only=True, eq=False)
class Ordered:
    """Indexing by `back` restores the order of the rows."""

    areas: Areas
    baseline: Baseline
    back: Array

    @classmethod
    def by_id(cls, areas: Areas) -> Self:
        return cls._of(areas, np.argsort(areas.ids.astype(str)))

    @classmethod
    def by_place(cls, areas: Areas) -> Self:
        """By coordinates and then by id, which settles equal distances as the scan does."""
        xyz = _points(areas).xyz
        if not np.ptp(xyz[areas.has_data], axis=0).any():
            raise InputError("All areas are at one point. Check their coordinates.")
        return cls._of(areas, np.lexsort((areas.ids.astype(str), *xyz.T[::-1])))

    @classmethod
    def _of(cls, areas: Areas, order: Array) -> Self:
        areas = areas.take(order)
        baseline = Baseline.poisson(areas, np.arange(len(areas))[:, None, None])
        return cls(areas=areas, baseline=baseline, back=np.argsort(order))

    @property
    def cases(self) -> Array:
        return self.baseline.cases[:, 0]

    @property
    def expected(self) -> Array:
        """They add up to the cases."""
        return self.baseline.expected[:, 0]

    @property
    def points(self) -> Points:
        return _points(self.areas)

    @property
    def names(self) -> Array:
        ids, names = self.areas.ids, self.areas.names
        return ids if names is None else np.where(names == "", ids, names)

    def replicate(self, seed: int, number: int) -> Array:
        """The cases placed at random. Each replicate has its own seed, so it does not matter who draws it."""
        return self.baseline.draw(np.random.default_rng([seed, number]))[:, 0]

    def doubts(self, cluster: Array, remedy: str) -> list[Note]:
        """A warning if the counts vary more than by chance, given a level for each number in `cluster`."""
        if chance_of_no_excess(self.baseline, cluster[:, None]) >= 0.01:
            return []
        message = (
            "The counts vary more than by chance all over the map, which alone can make this test's p-value small."
        )
        return [Note(f"{message} {remedy}", code="overdispersed")]


def is_rare(p_values: Array | float, level: float) -> Array:
    return np.asarray(p_values) <= 1 - level + 1e-12


def _points(areas: Areas) -> Points:
    assert areas.coordinates is not None
    return Points.of(areas.coordinates, areas.lonlat)
