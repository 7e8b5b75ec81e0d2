"""Growth, memory and yield of aggregate, and the accuracy of a large cartogram."""

from collections.abc import Iterator
from functools import partial

import attrs
import shapely
from harness import Figure, command_memory, read_map, seconds

import mapcore


def figures() -> Iterator[Figure]:
    maps = [read_map(size) for size in (8500, 85_000)]
    small, large = (seconds(partial(mapcore.fit, "aggregate", areas)) for areas in maps)
    what, growth = "`aggregate`, 85,000 areas", large / small
    yield Figure(what, f"{large:.2g} s, {growth:.1f} times the time at 8,500", "at most 15 times", growth <= 15)
    summary = mapcore.fit("aggregate", maps[1]).summary
    share = summary["regions"] * summary["min_exposure"] / maps[1].exposure.sum()
    yield Figure(what, f"{share:.0%} of the regions that the exposure allows", "at least 75%", share >= 0.75)
    yield command_memory("aggregate", 85_000, limit=1)
    for method in ("quadrat", "random-partition"):
        yield command_memory(method, 85_000, limit=1)
    yield _cartogram(3000)


def _cartogram(size: int) -> Figure:
    areas = read_map(size)
    points = shapely.multipoints(areas.coordinates)
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(points, ordered=True)), points.envelope)
    fits = []
    taken = seconds(lambda: fits.append(mapcore.fit("cartogram", attrs.evolve(areas, geometry=cells))), repeats=1)
    errors = fits[0].tables["cartogram"]["size_error"].abs()
    measured = f"{taken:.0f} s; median error {errors.median():.1g}; {(errors <= 0.02).mean():.1%} of areas within 2%"
    return Figure(f"`cartogram`, {size:,} areas", measured, "median within 2%", errors.median() <= 0.02)
