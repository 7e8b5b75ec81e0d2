"""The neighbourhood methods against esda, and the growth and memory of those that search by distance.

esda is timed as a user meets it: on a newly built weights object, whose building is not timed. libpysal's default
constructor also builds the sparse matrix, which is nearly all that Disk_Smoother needs. So the target of `local-mean`
is on weights made with silence_warnings=True, which leaves that work to esda, and its other figure has none.
Our times are those of `mapcore.fit` with its intervals and result table; esda gives estimates only.
"""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from esda import smoothing
from harness import Figure, command_memory, faster, read_map, seconds
from libpysal.weights import W

import mapcore

_PEERS = {
    "eb-local": "Spatial_Empirical_Bayes",
    "spatial-rate": "Spatial_Rate",
    "local-mean": "Disk_Smoother",
    "local-median": "Spatial_Median_Rate",
}


def figures() -> Iterator[Figure]:
    small, large = read_map(8500), read_map(85_000)
    for method, peer in _PEERS.items():
        what, ours = f"`{method}`, 85,000 areas", seconds(partial(mapcore.fit, method, large), 9)
        figure = faster(what, ours, f"esda's {peer} on new weights", _esda_seconds(peer, large), 20)
        if method == "local-mean":
            yield Figure(what, figure.measured)
            theirs = _esda_seconds(peer, large, silence_warnings=True)
            figure = faster(what, ours, f"esda's {peer} when it must build its matrix", theirs, 1)
        yield figure
    for method in ("headbang", "kernel", "spatial-filter"):
        before, after = (seconds(partial(mapcore.fit, method, areas), 3) for areas in (small, large))
        measured = f"{after:.2g} s, {after / before:.1f} times the time at 8,500"
        yield Figure(f"`{method}`, 85,000 areas", measured, "at most 15 times", after / before <= 15)
        yield command_memory(method, 85_000, limit=1)


def _esda_seconds(peer: str, areas: mapcore.Areas, **building: bool) -> float:
    rows = np.split(areas.neighbors.indices, areas.neighbors.indptr[1:-1])
    # Disk_Smoother counts an area itself only if the weights do.
    links = {i: row.tolist() + [i] * (peer == "Disk_Smoother") for i, row in enumerate(rows)}
    times = []
    for _ in range(3):
        weights = W(links, id_order=list(links), **building)
        start = time.perf_counter()
        getattr(smoothing, peer)(areas.observed, areas.exposure, weights)
        times.append(time.perf_counter() - start)
    return min(times)
