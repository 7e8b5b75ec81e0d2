"""Cut a graph into many connected regions that each reach a floor.

Finding the most regions is NP-hard. This heuristic takes time in proportion to the number of areas: one sweep grows
regions across the map, and then each region and its neighbours are regrown from other starts, in search of one region
more or of shorter borders. Every tie goes to the earlier row.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mapcore.numerics import Array, compiled

# A growing region passes over areas that would take it this far above the floor, in one try after another.
_SLACKS = (0.1, 0.03, 0.3)
_TRIES, _PASSES = 9, 2
# On a small map one region more is a large gain and tries are cheap, so n areas get _EXTRA_WORK / n more.
_EXTRA_WORK = 8000
_SCRAMBLE = 101
# Typed, because numba compiles a function anew for each plain constant that it is called with.
_OUTSIDE, _FREE, _LEFT_OVER, _QUEUED = np.array([-1, -2, -3, -4], np.int64)


class Graph(NamedTuple):
    starts: Array
    ends: Array
    exposure: Array


def grow_regions(neighbors: sparse.csr_array, exposure: Array, floor: float) -> Array:
    """A label for each area's region. A component under the floor is one region."""
    # Renumbering along the graph keeps neighbours close in memory, and puts each sweep's start on an edge of the map.
    order = csgraph.reverse_cuthill_mckee(neighbors.sorted_indices(), symmetric_mode=True)
    links = neighbors[order][:, order].sorted_indices()
    label = np.empty(len(order), int)
    label[order] = _search(Graph(links.indptr.astype(np.int64), links.indices.astype(np.int64), exposure[order]), floor)
    return label


@compiled()
def _search(graph: Graph, floor: float) -> Array:
    size = len(graph.exposure)
    # `label` has each area's region, named by its seed. `trial` has the same for the patch in hand.
    label, trial = np.full(size, _FREE), np.full(size, _OUTSIDE)
    rows, queue = np.empty(size, np.int64), np.empty(size, np.int64)
    extra = _EXTRA_WORK // size
    for area in range(size):
        if label[area] == _FREE:
            component = rows[: _flood(graph, label, area, _FREE, area, rows)]
            _improve(graph, label, trial, component, 0, floor, 1 + extra, queue)
    for _ in range(_PASSES):
        for seed in range(size):
            if label[seed] == seed:
                count, regions = _gather(graph, label, trial, seed, rows)
                _improve(graph, label, trial, rows[:count], regions, floor, _TRIES + extra, queue)
    return label


@compiled()
def _improve(
    graph: Graph, label: Array, trial: Array, patch: Array, regions: int, floor: float, tries: int, queue: Array
) -> None:
    """Divide a patch of so many `regions` afresh, from starts spread over it, and keep the best division."""
    best = regions, _inner_links(graph, label, patch)
    for attempt in range(tries):
        start = patch[-1 - attempt * len(patch) // tries]
        score = _sweep(graph, trial, patch, start, floor, attempt, queue), _inner_links(graph, trial, patch)
        if score[0] > 0 and score > best:
            best = score
            for area in patch:
                label[area] = trial[area]
    for area in patch:
        trial[area] = _OUTSIDE


@compiled()
def _gather(graph: Graph, label: Array, trial: Array, seed: int, rows: Array) -> tuple[int, int]:
    """List in `rows` the areas of the seed's region and of those that border it. Returns how many areas and regions."""
    size, regions = _copy_region(graph, label, trial, seed, rows, 0), 1
    for area in rows[:size]:
        for other in graph.ends[graph.starts[area] : graph.starts[area + 1]]:
            if trial[other] == _OUTSIDE:
                size, regions = _copy_region(graph, label, trial, other, rows, size), regions + 1
    return size, regions


@compiled()
def _copy_region(graph: Graph, label: Array, trial: Array, member: int, rows: Array, size: int) -> int:
    """Add a member's region to the patch, which is `rows[:size]`, and return the new size."""
    region = label[member]
    end = size + _flood(graph, label, member, region, _QUEUED, rows[size:])
    for area in rows[size:end]:
        label[area] = trial[area] = region
    return end


@compiled()
def _inner_links(graph: Graph, label: Array, patch: Array) -> int:
    """The more links lie inside regions, the shorter their borders are."""
    count = 0
    for area in patch:
        for link in range(graph.starts[area], graph.starts[area + 1]):
            count += label[graph.ends[link]] == label[area]
    return count


@compiled()
def _sweep(graph: Graph, label: Array, patch: Array, start: int, floor: float, attempt: int, queue: Array) -> int:
    """Divide a connected patch, working away from `start`. Returns how many regions reach the floor."""
    for area in patch:
        label[area] = _QUEUED
    seeds = np.empty_like(patch)
    _flood(graph, label, start, _QUEUED, _FREE, seeds)
    regions = 0
    for seed in seeds:
        if label[seed] == _FREE:
            regions += _grow(graph, label, seed, floor, attempt, queue)
    _attach_left_overs(graph, label, seeds, queue)
    return regions


@compiled()
def _grow(graph: Graph, label: Array, seed: int, floor: float, attempt: int, queue: Array) -> bool:
    """Add free areas to the seed, nearest first. If they run out below the floor, they are all left over."""
    queue[0] = seed
    taken, queued, total = 0, 1, 0.0
    ceiling = floor * (1 + _SLACKS[attempt % len(_SLACKS)])
    while taken < queued and total < floor:
        # The extra tries skip ahead in the queue, to find the odd shapes that a tight map may need.
        best = taken + (attempt * (seed + queued) % _SCRAMBLE % (queued - taken) if attempt >= _TRIES else 0)
        for place in range(best, queued):
            if graph.exposure[queue[place]] < graph.exposure[queue[best]]:
                best = place
            if total + graph.exposure[queue[best]] <= ceiling:
                break
        area = queue[best]
        for place in range(best, taken, -1):
            queue[place] = queue[place - 1]
        queue[taken] = area
        taken, total, label[area] = taken + 1, total + graph.exposure[area], seed
        for link in range(graph.starts[area], graph.starts[area + 1]):
            other = graph.ends[link]
            # An area that reaches the floor by itself is kept for a region of its own.
            if label[other] == _FREE and graph.exposure[other] < floor:
                label[other], queue[queued] = _QUEUED, other
                queued += 1
    for place in range(taken if total >= floor else 0, queued):
        label[queue[place]] = _FREE if total >= floor else _LEFT_OVER
    return total >= floor


@compiled()
def _attach_left_overs(graph: Graph, label: Array, patch: Array, queue: Array) -> None:
    """Give each left-over area to a region that it borders, working inward from the regions."""
    head, queued = 0, 0
    for area in patch:
        if label[area] == _LEFT_OVER and _main_neighbor(graph, label, area) >= 0:
            label[area], queue[queued] = _QUEUED, area
            queued += 1
    while head < queued:
        area, head = queue[head], head + 1
        label[area] = _main_neighbor(graph, label, area)
        for link in range(graph.starts[area], graph.starts[area + 1]):
            if label[graph.ends[link]] == _LEFT_OVER:
                label[graph.ends[link]], queue[queued] = _QUEUED, graph.ends[link]
                queued += 1


@compiled()
def _main_neighbor(graph: Graph, label: Array, area: int) -> int:
    """The region that most of an area's neighbours are in, if one has a majority; else any of theirs (Boyer-Moore)."""
    region, lead = _OUTSIDE, 0
    for link in range(graph.starts[area], graph.starts[area + 1]):
        other = label[graph.ends[link]]
        if other >= 0:
            if lead == 0:
                region = other
            lead += 1 if other == region else -1
    return region


@compiled()
def _flood(graph: Graph, label: Array, start: int, old: int, new: int, reached: Array) -> int:
    """Relabel the connected areas that have the label `old`, list them nearest first, and count them."""
    label[start], reached[0] = new, start
    head, count = 0, 1
    while head < count:
        for link in range(graph.starts[reached[head]], graph.starts[reached[head] + 1]):
            other = graph.ends[link]
            if label[other] == old:
                label[other], reached[count] = new, other
                count += 1
        head += 1
    return count
