"""How often a fixed number of components reaches flexmix's best maximum. Nearly all the time is flexmix's."""

from collections.abc import Iterator

import numpy as np
from harness import Figure, read_map
from speed.bench_mixture import STARTS, flexmix_fits

import mapcore


def figures() -> Iterator[Figure]:
    yield _reliability("tnpmpl")
    yield _reliability("npml", covariate="covariate")


def _reliability(method: str, size: int = 60, **flags: str) -> Figure:
    """Half the maps are fitted with two components, and half with three."""
    gains = []
    for components, seeds in ((2, range(1, 51)), (3, range(51, 101))):
        for seed, theirs in zip(seeds, flexmix_fits(method, size, seeds, components)[:, 1], strict=True):
            summary = mapcore.fit(method, read_map(size, seed, **flags), components=components).summary
            gains.append(summary["loglik"] - theirs if summary["converged"] else -np.inf)
    # The allowance is for rounding alone.
    reached, passed = np.greater(gains, -1e-8).sum(), np.greater(gains, 0.1).sum()
    what = f"`{method}`{' with a covariate' if flags else ''}, 2 or 3 components, 100 maps of {size} areas"
    measured = f"reaches flexmix's best of {STARTS} starts in {reached}, and passes it by over 0.1 in {passed}"
    return Figure(what, measured, "99", bool(reached >= 99))
