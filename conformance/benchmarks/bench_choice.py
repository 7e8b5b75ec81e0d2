"""How often `mapcore compare`, with its defaults, picks a method whose true error is within 10% of the least.

A small map often cannot tell the methods apart, so its target is that the best is among those that tie.
"""

from collections.abc import Iterator

import attrs
import numpy as np
import pandas as pd
from harness import Figure, random_areas

import mapcore
from mapcore_plugins.commands.simulate.patterns import PATTERNS, true_risks

SMALL, LARGE, MAPS_OF_EACH = 341, 3000, 25


def figures() -> Iterator[Figure]:
    for size in (SMALL, LARGE):
        yield from _at_size(size)


def _at_size(size: int) -> Iterator[Figure]:
    tasks = [(size, pattern, number) for pattern in PATTERNS for number in range(MAPS_OF_EACH)]
    maps = pd.DataFrame(mapcore.run_tasks(_one_map, tasks, mapcore.Settings(), "Maps"))
    for pattern, own in [*maps.groupby("pattern", sort=False), ("all four patterns", maps)]:
        share, tied = (own["excess"] <= 0.1).mean(), own["best_ties"].mean()
        measured = (
            f"{share:.0%} within 10%; mean excess {own['excess'].mean():.1%}; the best is among the ties in {tied:.0%}"
        )
        what = f"`compare`'s pick, {len(own)} maps of {size:,} areas, {pattern}"
        if own is not maps:
            yield Figure(what, measured)
        elif size == SMALL:
            yield Figure(what, measured, "among the ties in 90%", tied >= 0.9)
        else:
            yield Figure(what, measured, "within 10% in 90%", share >= 0.9)


def _one_map(task: tuple[int, str, int]) -> dict[str, object]:
    size, pattern, number = task
    rng = np.random.default_rng([list(PATTERNS).index(pattern), number])
    areas = random_areas(size, rng)
    truth = true_risks(pattern, areas, areas.neighbors, rng)
    study = mapcore.run("compare", attrs.evolve(areas, observed=rng.poisson(areas.exposure * truth)), seed=number)
    scores = study.tables["methods"]
    errors = np.array(
        [np.average((f.areas["estimate"] - truth) ** 2, weights=areas.exposure) for f in study.fits.values()]
    )
    return {"pattern": pattern, "excess": errors[0] / errors.min() - 1, "best_ties": scores["tie"][errors.argmin()]}
