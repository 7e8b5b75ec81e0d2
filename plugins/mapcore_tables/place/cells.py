"""Put cells on their map, by way of their areas."""

from collections.abc import Callable

import attrs
import numpy as np

from mapcore import Areas
from mapcore.toolkit import on_map


def by_area(cells: Areas) -> Areas:
    """One row for each area. Its cases serve only to say how many a refusal concerns."""
    if cells.time is None:
        return cells
    cases = np.nansum(cells.least_counts.reshape(-1, len(cells.time.labels)), axis=1)
    return attrs.evolve(cells.in_period(0), observed=cases, bounds=None, strata=None)


def placed(cells: Areas, place: Callable[[Areas], Areas]) -> Areas:
    """`place` keeps the order of the areas, and may add some after them."""
    areas = place(by_area(cells))
    return areas if cells.time is None else attrs.evolve(on_map(cells, areas), notes=areas.notes)
