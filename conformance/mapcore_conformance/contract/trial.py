"""A simulated map with all that a method declares, and ways to vary it."""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import shapely

from mapcore import Areas, Fit, Method, Strata, fit
from mapcore._contracts.cells import laid_out
from mapcore.numerics import Array

SIZE, _PERIODS = 40, 4
_BANDS = {"0-34": 0.3, "35-64": 1.0, "65+": 2.0}


@attrs.frozen(kw_only=True, slots=False)
class Trial:
    method: Method
    options: Mapping[str, Any]

    def fit(self, areas: Areas, **options: Any) -> Fit:
        return fit(self.method, areas, **{**self.options, **options})

    @functools.cached_property
    def usual(self) -> Fit:
        return self.fit(self.areas())

    @functools.cached_property
    def reseeded(self) -> Fit:
        return self.fit(self.areas(), seed=12345)

    def areas(self, counts: Mapping[int, float] | None = None, unit: float = 1, strata: bool = False) -> Areas:
        """Voronoi cells with uneven populations and risks. `counts` replace those of some rows."""
        rng = np.random.default_rng(7)
        xy = rng.uniform(0, 1000, (SIZE, 2))
        cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(xy), ordered=True))
        polygons = shapely.set_precision(shapely.intersection(cells, shapely.box(0, 0, 1000, 1000)), 1e-3)
        poverty = rng.normal(size=SIZE)
        people = np.ceil(rng.lognormal(7, 0.7, (SIZE, 1)) * rng.uniform(0.7, 1.3, (SIZE, len(_BANDS))))
        risk = np.exp(0.5 * np.sin(xy[:, 0] / 200) + 0.2 * poverty + rng.normal(0, 0.3, SIZE))
        cases = rng.poisson(people * 0.004 * list(_BANDS.values()) * risk[:, None]).astype(float)
        for row, count in (counts or {}).items():
            cases[row] = [0, 0, count]
        by_age = None
        if strata or "strata" in {*self.method.needs, *self.method.takes}:
            by_age = Strata(labels={"age": list(_BANDS)}, age="age", observed=cases, exposure=people * unit)
        areas = Areas(
            ids=[f"a{number}" for number in rng.permutation(SIZE)],
            observed=cases.sum(axis=1),
            population=people.sum(axis=1) * unit,
            strata=by_age,
            covariates={"poverty": poverty} if "covariates" in self.method.takes else {},
            coordinates=xy,
            geometry=polygons,
        )
        if "time" in self.method.needs:
            # The rows stand for the cells of the first few areas.
            return in_periods(areas, np.arange(SIZE), areas.take(slice(SIZE // _PERIODS)))
        return attrs.evolve(areas, neighbors=areas.neighbors)


def in_periods(cells: Areas, rows: Array, places: Areas) -> Areas:
    count = len(rows) // len(places)
    if len(places) < SIZE:
        places = attrs.evolve(places, neighbors=np.eye(len(places), k=1) + np.eye(len(places), k=-1))
    return laid_out(cells, rows, places, [str(k + 1) for k in range(count)], [(k, k + 1) for k in range(count)])


def with_bounds(areas: Areas, least: float, most: float) -> Areas:
    """The first area's count, which must be missing, becomes a suppressed one."""

    def bounds(observed: Array) -> Array:
        return np.where(np.isnan(observed)[..., None], [least, most], np.nan)

    strata = areas.strata
    if strata is not None and strata.observed is not None:
        strata = attrs.evolve(strata, bounds=bounds(strata.observed))
    return attrs.evolve(areas, bounds=bounds(areas.observed), strata=strata)
