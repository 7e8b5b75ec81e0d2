"""Lay cells out on a map: every area in every period."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from mapcore._base.arrays import Array
from mapcore._base.periods import Span
from mapcore._contracts.areas import Areas
from mapcore._contracts.time import every_cell


def laid_out(
    cells: Areas, rows: Array, places: Areas, labels: Sequence[str], spans: Sequence[Span], ahead: int = 0
) -> Areas:
    """`rows` has, for each of the `places` and each period, its row of the `cells` or -1."""
    rows, (time, ids) = rows.ravel(), every_cell(places.ids, labels, spans, ahead)

    def of_cells(values: Array | None) -> Any:
        return (
            None
            if values is None
            else np.where((rows >= 0).reshape(-1, *[1] * (values.ndim - 1)), values[rows], np.nan)
        )

    def of_places(values: Array | None) -> Any:
        return None if values is None else np.repeat(values, len(labels), axis=0)

    def within_periods(links: sparse.csr_array | None) -> sparse.csr_array | None:
        return None if links is None else sparse.kron(links, sparse.eye_array(len(labels)), "csr")

    strata = cells.strata
    if strata is not None:
        strata = attrs.evolve(strata, **{n: of_cells(getattr(strata, n)) for n in ("observed", "exposure", "bounds")})
    return attrs.evolve(
        cells,
        ids=ids,
        time=time,
        strata=strata,
        covariates={name: of_cells(values) for name, values in cells.covariates.items()},
        **{name: of_cells(getattr(cells, name)) for name in ("observed", "expected", "population", "bounds")},
        **{name: of_places(getattr(places, name)) for name in ("names", "coordinates", "geometry")},
        neighbors=within_periods(places.neighbors),
        weights=within_periods(places.weights),
        lonlat=places.lonlat,
        crs=places.crs,
    )


def places_of(areas: Areas) -> Areas:
    """The areas of the map, without counts."""
    return (areas if areas.time is None else areas.in_period(int(areas.time.period.min()))).without_counts()
