"""Time against size for the methods that should be linear, and the memory of eb-car."""

from collections.abc import Iterator
from functools import partial

from harness import Figure, command_memory, map_files, seconds

import mapcore


def figures() -> Iterator[Figure]:
    tables = [map_files(size)[0] for size in (100_000, 1_000_000)]
    work = {"reading a CSV": [partial(mapcore.read, table) for table in tables]}
    maps = [mapcore.read(table) for table in tables]
    for method in ("crude", "smr", "probability-map", "eb-global", "eb-gamma", "eb-lognormal"):
        work[f"`{method}`"] = [partial(mapcore.fit, method, areas) for areas in maps]
    for what, runs in work.items():
        small, large = (seconds(run, 3) for run in runs)
        measured = f"{large:.2g} s, {large / small:.1f} times the time at 100,000"
        # Linear is 10; arrays that outgrow the processor's cache add to that.
        yield Figure(f"{what}, 1,000,000 areas", measured, "linear (under 15 times)", large / small < 15)
    yield command_memory("eb-car", 85_000, limit=2)
