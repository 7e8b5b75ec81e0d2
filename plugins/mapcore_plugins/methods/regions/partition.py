"""Iterative random partitioning (Anselin, Lozano and Koschinsky 2006, section 8.4)."""

from collections.abc import Iterator

import numpy as np

from mapcore import Areas, InputError, Result, Settings
from mapcore.numerics import Array, Places

from . import AREAS_PER_REGION, PartitionOptions
from .pooling import id_order

_LISTED = 24
_MOST_STORED = 200_000_000


def fit(areas: Areas, options: PartitionOptions, settings: Settings) -> Result:
    available = int(areas.has_data.sum())
    regions = options.regions or max(round(available / AREAS_PER_REGION), 1)
    if regions > available:
        raise InputError(f"--regions must be at most {available:,}, the number of areas with data; got {regions:,}.")
    if options.average == "median" and options.partitions * len(areas) > _MOST_STORED:
        raise InputError(
            f"A median must keep every partition in memory, which allows {_MOST_STORED // len(areas):,} on this map. "
            "Give fewer --partitions, or --average mean."
        )
    rates = (
        np.bincount(pivot, areas.observed)[pivot] / np.bincount(pivot, areas.exposure)[pivot]
        for pivot in random_partitions(areas, regions, options.partitions, np.random.default_rng(settings.seed))
    )
    if options.average == "mean":
        estimate = sum(rates, np.zeros(len(areas))) / options.partitions
    else:
        stored: Array = np.fromiter(rates, np.dtype((float, (len(areas),))), options.partitions)
        estimate = np.median(stored, axis=0, overwrite_input=True)
    return Result(estimate=estimate, summary={"regions": regions})


def random_partitions(areas: Areas, regions: int, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """For each of `count` random sets of pivots, the row of every area's nearest pivot.

    Only areas with data are pivots, so every region has a rate.
    """
    assert areas.coordinates is not None
    xy, order, rows = areas.coordinates, id_order(areas), np.arange(len(areas))
    candidates = order[areas.has_data[order]]
    # Most areas have a pivot among their few nearest. Looking there is far faster than a new search.
    _, nearby = Places(xy, lonlat=areas.lonlat, ids=areas.ids).nearest(min(_LISTED, len(areas)))
    for _ in range(count):
        pivots = rng.choice(candidates, regions, replace=False)
        is_pivot = np.bincount(pivots, minlength=len(areas)) > 0
        nearest = nearby[rows, is_pivot[nearby].argmax(axis=1)]
        if (far := ~is_pivot[nearest]).any():
            _, found = Places(xy[pivots], lonlat=areas.lonlat, ids=areas.ids[pivots]).nearest(1, xy[far])
            nearest[far] = pivots[found[:, 0]]
        yield nearest
