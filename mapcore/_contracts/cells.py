"""One index for cells, areas by named axes; and the one way to mask cells, and to lay them out on a map.

A row of `Areas` is a cell, and a row of a result's table rests on some. Strata divide every cell alike, so they are
the last axis of its values. Groups and periods that are fitted apart are an `Atlas`, whose results are stacked.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from mapcore._base.arrays import Array
from mapcore._contracts.areas import Areas
from mapcore._contracts.layout import AREA_COLUMNS, TIME
from mapcore._contracts.time import Span, Time

AREA = "id"
# The place along an axis of a row that spans all of it, such as the whole map's. As an index, it is the last.
_ALL = -1


class Axis(NamedTuple):
    """`places` has each cell's place among the `levels`."""

    levels: pd.Index
    places: Array


@attrs.frozen(kw_only=True, eq=False)
class Cells:
    """`ids` are the cells' own, such as A@2020. `axes` are by the name of their column in results, the areas first."""

    ids: pd.Index
    axes: Mapping[str, Axis]

    @classmethod
    def of(cls, areas: Areas) -> Self:
        ids = _index(areas.ids)
        if (time := areas.time) is None:
            return cls(ids=ids, axes={AREA: Axis(ids, np.arange(len(ids)))})
        places, levels = pd.factorize(time.area)
        return cls(ids=ids, axes={AREA: Axis(_index(levels), places), TIME: Axis(_index(time.labels), time.period)})

    def labels(self, axis: str) -> Array:
        """Each cell's level."""
        levels, places = self.axes[axis]
        return levels.to_numpy()[places]

    def rows_of(self, table: pd.DataFrame, key: Collection[str]) -> "Rows":
        """Where the rows of a table lie. Its column of areas may hold the ids of cells."""
        places = {name: np.full(len(table), _ALL) for name in self.axes}
        for name, axis in self.axes.items():
            if name in key and name != AREA:
                places[name] = axis.levels.get_indexer(_index(table[name]))
        if column := next((name for name in AREA_COLUMNS if name in key), None):
            ids = _index(table[column])
            places[AREA], cell = self.axes[AREA].levels.get_indexer(ids), self.ids.get_indexer(ids)
            places = {name: np.where(cell >= 0, axis.places[cell], places[name]) for name, axis in self.axes.items()}
        return Rows(self, tuple(places.values()))

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with its area's id in place of each cell's, and after that a column for each further axis."""
        column = next((name for name in AREA_COLUMNS if name in table), None)
        if column is None or len(self.axes) == 1:
            return table
        cell = self.ids.get_indexer(_index(table[column]))
        if not (is_cell := cell >= 0).any():
            return table
        further = {name: np.where(is_cell, self.labels(name)[cell], table.get(name)) for name in list(self.axes)[1:]}
        table = table.drop(columns=list(further), errors="ignore")
        table[column] = table[column].mask(is_cell, self.labels(AREA)[cell])
        for offset, (name, labels) in enumerate(further.items(), start=1):
            table.insert(list(table).index(column) + offset, name, labels)
        return table


@attrs.frozen(eq=False)
class Rows:
    """The rows of a table, by their `places` along each axis of the `cells`."""

    cells: Cells
    places: tuple[Array, ...]

    @property
    def are_cells(self) -> Array:
        """Which rows are of one cell, or of one of its strata, and pool no others."""
        return np.all([places != _ALL for places in self.places], axis=0)

    @property
    def are_placed(self) -> Array:
        """Which rows lie on some axis, so that it is known which cells they pool."""
        return np.any([places != _ALL for places in self.places], axis=0)

    @property
    def are_repeated(self) -> Array:
        """Which rows share their place with another, so that something else divides them."""
        return pd.DataFrame(np.column_stack(self.places)).duplicated(keep=False).to_numpy()

    def totals(self, values: Array) -> Array:
        """For each row, the sum over the cells that it may rest on."""
        axes = self.cells.axes.values()
        sums = np.zeros([len(axis.levels) + 1 for axis in axes])
        sums[tuple(axis.places for axis in axes)] = values
        for number in range(sums.ndim):
            np.moveaxis(sums, number, 0)[_ALL] = sums.sum(axis=number)
        return sums[self.places]

    def resting_on(self, marked: Array) -> Array:
        """Which rows may rest on a cell of this mask."""
        return self.totals(marked) > 0


def _index(labels: Any) -> pd.Index:
    return pd.Index(labels, dtype=object)


def masked(areas: Areas, rows: Array, whole: Mapping[str, Any], by_stratum: Mapping[str, Any] | None = None) -> Areas:
    """The areas with other values of "observed", "exposure" and "bounds" in the cells of a mask.

    Their strata get `by_stratum`, by default the same. Strata whose counts are not known get none.
    """

    def changes(holder: Any, values: Mapping[str, Any]) -> dict[str, Any]:
        changed = {}
        for name, new in values.items():
            old = getattr(holder, name)
            if old is None and holder.observed is not None and not np.isnan(new).all():
                old = np.full((*holder.observed.shape, 2), np.nan)
            if old is not None:
                changed[name] = np.where(_along_rows(rows, old), new, old)
        return changed

    own = changes(areas, whole)
    if "exposure" in own:
        own["population" if areas.expected is None else "expected"] = own.pop("exposure")
    strata = areas.strata
    if strata is not None:
        strata = attrs.evolve(strata, **changes(strata, whole if by_stratum is None else by_stratum))
    return attrs.evolve(areas, strata=strata, **own)


def _along_rows(mask: Array, values: Array) -> Array:
    return mask.reshape(-1, *[1] * (values.ndim - 1))


def laid_out(
    cells: Areas, rows: Array, places: Areas, labels: Sequence[str], spans: Sequence[Span], ahead: int = 0
) -> Areas:
    """Every one of the `places` in every period. `rows` has, for each in turn, its row of the `cells` or -1."""
    rows, count = rows.ravel(), len(labels)
    area, period = np.repeat(places.ids, count), np.tile(np.arange(count), len(places))

    def of_cells(values: Array | None) -> Any:
        return None if values is None else np.where(_along_rows(rows >= 0, values), values[rows], np.nan)

    def of_places(values: Array | None) -> Any:
        return None if values is None else np.repeat(values, count, axis=0)

    def within_periods(links: sparse.csr_array | None) -> sparse.csr_array | None:
        return None if links is None else sparse.kron(links, sparse.eye_array(count), "csr")

    strata = cells.strata
    if strata is not None:
        strata = attrs.evolve(strata, **{n: of_cells(getattr(strata, n)) for n in ("observed", "exposure", "bounds")})
    return attrs.evolve(
        cells,
        ids=area + np.array([f"@{label}" for label in labels], object)[period],
        time=Time(area=area, period=period, labels=labels, spans=spans, ahead=ahead),
        strata=strata,
        covariates={name: of_cells(values) for name, values in cells.covariates.items()},
        **{name: of_cells(getattr(cells, name)) for name in ("observed", "expected", "population", "bounds")},
        **{name: of_places(getattr(places, name)) for name in ("names", "within", "coordinates", "geometry")},
        neighbors=within_periods(places.neighbors),
        weights=within_periods(places.weights),
        lonlat=places.lonlat,
        crs=places.crs,
    )


def places_of(areas: Areas) -> Areas:
    """The areas of the map, without counts."""
    return (areas if areas.time is None else areas.in_period(int(areas.time.period.min()))).without_counts()
