"""Numerics that several method families share. Plugins may use them."""

from mapcore._base.arrays import Array
from mapcore._base.threads import one_thread
from mapcore.numerics._compiled import compiled
from mapcore.numerics._counts import Counts
from mapcore.numerics._design import Design
from mapcore.numerics._geometry import centroids, contiguity, repaired
from mapcore.numerics._intervals import odds_ratios, poisson_limits, weighted_poisson_limits
from mapcore.numerics._newton import Maximum, by_differences, local_maxima, maximize
from mapcore.numerics._places import Places
from mapcore.numerics._plane import Grid, Plane
from mapcore.numerics._sparse import SparseCholesky
from mapcore.numerics._spreads import over_spreads

__all__ = [
    "Array",
    "Counts",
    "Design",
    "Grid",
    "Maximum",
    "Places",
    "Plane",
    "SparseCholesky",
    "by_differences",
    "centroids",
    "compiled",
    "contiguity",
    "local_maxima",
    "maximize",
    "odds_ratios",
    "one_thread",
    "over_spreads",
    "poisson_limits",
    "repaired",
    "weighted_poisson_limits",
]
