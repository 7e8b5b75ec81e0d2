"""Estimates that are weighted sums of Poisson counts, and their intervals."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from mapcore import Areas, Result
from mapcore.numerics import Array, poisson_limits, weighted_poisson_limits

from .windows import reduce_rows, reweighted, window_notes


class Sums(NamedTuple):
    """For each window: the estimate, its variance, the most that one more case adds, and the number of areas."""

    estimate: Array
    variance: Array
    step: Array
    members: Array

    @classmethod
    def of(cls, window: sparse.csr_array, observed: Array, exposure: Array) -> Self:
        """sum(w * observed) / sum(w * exposure), which is NaN where the denominator is 0."""
        pool = window @ exposure
        pool[pool == 0] = np.nan
        return cls(
            estimate=window @ observed / pool,
            variance=reweighted(window, window.data**2) @ observed / pool / pool,
            step=reduce_rows(np.maximum, window, window.data) / pool,
            members=np.diff(window.indptr),
        )

    def columns(self, level: float) -> dict[str, Array]:
        """Fay and Feuer's gamma limits, which are the exact Poisson limits when the weights are equal."""
        lower, upper = weighted_poisson_limits(self.estimate, self.variance, self.step, level)
        # At a low level, the central interval of a skewed gamma can leave out its mean.
        limits = {"lower": np.minimum(lower, self.estimate), "upper": np.maximum(upper, self.estimate)}
        return {"estimate": self.estimate, "sd": np.sqrt(self.variance), **limits}

    def result(self, areas: Areas, level: float) -> Result:
        columns = self.columns(level)
        return Result(
            estimate=columns["estimate"],
            sd=columns["sd"],
            lower=columns["lower"],
            upper=columns["upper"],
            area_notes=window_notes(self.members, areas),
        )


# Equal weights over the neighbours are the commonest case. It is faster to build no windows for them.


def averaged(areas: Areas, level: float) -> Result:
    """The plain average of the rates of each area and its neighbours."""
    links, members = areas.neighbors, _members(areas)
    assert links is not None
    per_case = 1 / np.where(areas.has_data, areas.exposure, np.inf)
    rates, share = areas.observed * per_case, 1 / np.where(members > 0, members, np.nan)
    return Sums(
        estimate=_totals(areas, rates) * share,
        variance=_totals(areas, rates * per_case) * share**2,
        step=np.maximum(per_case, reduce_rows(np.maximum, links, per_case.take(links.indices))) * share,
        members=members,
    ).result(areas, level)


def pooled(areas: Areas, level: float) -> Result:
    """The cases of each area and its neighbours over their exposure, with exact Poisson limits."""
    cases, pool, members = _totals(areas, areas.observed), _totals(areas, areas.exposure), _members(areas)
    pool[members == 0] = np.nan
    lower, upper = _limits_of_counts(cases, level)
    return Result(
        estimate=cases / pool,
        sd=np.sqrt(cases) / pool,
        lower=lower / pool,
        upper=upper / pool,
        area_notes=window_notes(members, areas),
    )


def _totals(areas: Areas, values: Array) -> Array:
    return values + areas.neighbors @ values


def _members(areas: Areas) -> Array:
    assert areas.neighbors is not None
    has_data = areas.has_data
    return np.diff(areas.neighbors.indptr) + 1 if has_data.all() else _totals(areas, has_data)


def _limits_of_counts(cases: Array, level: float) -> tuple[Array, Array]:
    # A large map repeats a few whole counts many times.
    if cases.max() < len(cases) / 50 and ((whole := cases.astype(np.intp)) == cases).all():
        lower, upper = poisson_limits(np.arange(whole.max() + 1.0), level)
        return lower[whole], upper[whole]
    return poisson_limits(cases, level)
