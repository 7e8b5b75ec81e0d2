"""Share a factorisation between two threads. The split depends on the pattern alone, and so do the digits."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from mapcore.numerics import Array

# In products for one factorisation. Below this, starting a thread costs about what it saves.
_LEAST_WORK = 1e7
TRUNK = 2


def split(lower: sparse.csc_array, layers: int) -> Array:
    """Each column's part: 0 or 1 for two sets of branches of the elimination tree, and otherwise the TRUNK."""
    counts = np.diff(lower.indptr)
    work, size = (counts + 1.0) ** 2 * layers**3, len(counts)
    if work.sum() < _LEAST_WORK:
        return np.full(size, TRUNK)
    parents = np.full(size, size)
    parents[counts > 0] = np.minimum.reduceat(lower.indices, lower.indptr[:-1][counts > 0])
    sums = [*work.tolist(), 0.0]
    for column, parent in enumerate(parents.tolist()):
        sums[parent] += sums[column]
    below = np.array(sums)

    def plan(share: float) -> tuple[float, list[int]]:
        """The time if no branch has more than this share of the work, and the part of each branch's root."""
        trunk, loads, parts = below > share * below[-1], [0.0, 0.0], [TRUNK] * (size + 1)
        roots = np.flatnonzero(trunk[parents] & ~trunk[:-1])
        for root in roots[np.argsort(-below[roots], kind="stable")].tolist():
            parts[root] = int(loads[1] < loads[0])
            loads[parts[root]] += sums[root]
        return below[-1] - min(loads), parts

    parts = min(map(plan, (0.5, 0.4, 0.3, 0.2, 0.1)))[1]
    for column, parent in reversed(list(enumerate(parents.tolist()))):
        parts[column] = min(parts[column], parts[parent])
    return np.array(parts[:-1])


def together(work: Callable[[int], None], ends: list[int]) -> None:
    """`work` of each half, where there are halves. Part k has the columns from `ends`[k] to the next."""
    if ends[TRUNK]:
        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(work, 1)
            work(0)
            other.result()
