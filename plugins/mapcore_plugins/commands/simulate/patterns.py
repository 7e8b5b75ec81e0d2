"""True risks like the four maps of Biggeri et al. (2003), section 5, on any map.

Their Table 1 fixes the distribution of the risks. A random field decides which area gets which.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse, special

from mapcore import Areas, Time
from mapcore.numerics import Array, Places

_PAPERS_AREAS = 341
_RISE, _RISE_SD = 0.3, 0.2


class Pattern(NamedTuple):
    """A row of Table 1, and the share of the field's variance that is spatially smooth."""

    mean: float
    sd: float
    least: float
    median: float
    most: float
    smooth: float


PATTERNS = {
    "heterogeneous": Pattern(0.87, 0.105, 0.66, 0.84, 1.61, smooth=0),
    "mixed": Pattern(0.89, 0.142, 0.37, 0.90, 1.44, smooth=0.5),
    "clustered": Pattern(0.94, 0.229, 0.67, 0.88, 2.027, smooth=1),
    "mixture": Pattern(0.98, 0.133, 0.80, 0.90, 1.20, smooth=0),
}
# Table 1 gives three of the four levels. The other, and the shares, are chosen to give its mean and sd.
_LEVELS, _SHARES = np.array([0.8, 0.9, 1.036, 1.2]), np.array([0.14, 0.41, 0.25, 0.2])


def true_risks(name: str, areas: Areas, graph: sparse.csr_array | None, rng: np.random.Generator) -> Array:
    """`graph` is needed if the pattern is smooth. The order of the rows does not matter."""
    size, order, pattern = len(areas), np.argsort(areas.ids), PATTERNS[name]
    field = np.sqrt(1 - pattern.smooth) * rng.standard_normal(size)
    if pattern.smooth:
        assert graph is not None
        field += np.sqrt(pattern.smooth) * _smooth_field(graph[order][:, order], rng)
    position = (np.arange(size) + 0.5) / size
    risks = np.empty(size)
    risks[order[np.argsort(field)]] = (
        _LEVELS[np.searchsorted(_SHARES.cumsum(), position)]
        if name == "mixture"
        else np.interp(position, (np.arange(_PAPERS_AREAS) + 0.5) / _PAPERS_AREAS, _quantiles(pattern))
    )
    return risks


def over_time(risks: Array, ids: Array, time: Time, rng: np.random.Generator) -> Array:
    """From the first period to the last, the log risks rise by `_RISE`, and each area's by a normal amount more."""
    order = np.argsort(ids)
    area, rises = order[np.searchsorted(ids[order], time.area)], np.empty(len(ids))
    rises[order] = rng.normal(_RISE, _RISE_SD, len(ids))
    return risks[area] * np.exp(rises[area] * (time.period / max(len(time.labels) - 1, 1) - 0.5))


def links(areas: Areas) -> sparse.csr_array | None:
    """The neighbours, or else each area's six nearest, both ways."""
    graph = areas.neighbors
    if graph is None and areas.coordinates is not None:
        rows = np.flatnonzero(~np.isnan(areas.coordinates).any(axis=1))
        if len(rows) < 2:
            return None
        places = Places(areas.coordinates[rows], lonlat=areas.lonlat, ids=areas.ids[rows])
        ends = rows[places.nearest(min(7, len(rows)))[1][:, 1:]]
        starts = np.repeat(rows, ends.shape[1])
        graph = sparse.csr_array((np.ones(ends.size), (starts, ends.ravel())), shape=(len(areas), len(areas)))
    return None if graph is None else (graph + graph.T > 0).astype(float)


@functools.cache
def _quantiles(pattern: Pattern) -> Array:
    """Normal scores, each half bent by a power from the median to its extreme. The powers give the mean and sd."""
    scores = special.ndtri((np.arange(_PAPERS_AREAS) + 0.5) / _PAPERS_AREAS)
    reach = np.where(scores < 0, pattern.least, pattern.most) - pattern.median

    def risks(log_powers: Array) -> Array:
        return pattern.median + reach * (np.abs(scores) / scores[-1]) ** np.exp(log_powers[(scores >= 0).astype(int)])

    def misfit(log_powers: Array) -> list[float]:
        return [risks(log_powers).mean() - pattern.mean, risks(log_powers).std(ddof=1) - pattern.sd]

    return risks(optimize.least_squares(misfit, np.zeros(2), xtol=1e-14, gtol=1e-14).x)


def _smooth_field(graph: sparse.csr_array, rng: np.random.Generator) -> Array:
    """Noise averaged over neighbours again and again, with variance 1."""
    size = graph.shape[0]
    # The other columns measure each area's variance, or islands and corners would hold all the extremes.
    fields = rng.standard_normal((size, 65))
    for _ in range(int(np.clip(size / 17, 3, 30))):
        fields = (fields + graph @ fields) / (1 + graph.sum(axis=1))[:, None]
    field = fields[:, 0] / fields[:, 1:].std(axis=1)
    return (field - field.mean()) / (field.std() or 1)
