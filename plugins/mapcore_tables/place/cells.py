"""Put cells on their map, by way of their areas."""

from collections.abc import Callable

import attrs
import numpy as np

from mapcore._contracts.areas import Areas
from mapcore._contracts.cells import laid_out


def by_area(cells: Areas) -> Areas:
    """One row for each area. Its cases serve only to say how many a refusal concerns."""
    if cells.time is None:
        return cells
    cases = np.nansum(cells.least_counts.reshape(-1, len(cells.time.labels)), axis=1)
    return attrs.evolve(cells.in_period(0), observed=cases, bounds=None, strata=None)


def placed(cells: Areas, place: Callable[[Areas], Areas]) -> Areas:
    """`place` keeps the order of the areas, and may add some after them."""
    areas = place(by_area(cells))
    if (time := cells.time) is None:
        return areas
    rows = np.arange(len(areas) * len(time.labels))
    laid = laid_out(cells, np.where(rows < len(cells), rows, -1), areas, time.labels, time.spans)
    return attrs.evolve(laid, notes=areas.notes)
