"""The data contract: counts in areas, validated once."""

import functools
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

import attrs
import numpy as np
from scipy import sparse

from mapcore._base.arrays import (
    Array,
    check_bounds,
    check_range,
    check_shape,
    frozen,
    frozen_objects,
    frozen_or_none,
)
from mapcore._base.limits import check_limit
from mapcore._base.messages import InputError, listing
from mapcore._contracts.notes import Note, as_note
from mapcore._contracts.strata import Strata, rebuild
from mapcore._contracts.time import Time
from mapcore._contracts.weights import are_uneven, between_areas, doubts
from mapcore.numerics import Counts, contiguity
from mapcore.numerics._geometry import has_polygons

_PER_AREA = ("ids", "names", "observed", "expected", "population", "bounds", "within", "coordinates", "geometry")


def _texts(values: Iterable[Any]) -> Array:
    return frozen(list(map(str, values.tolist() if isinstance(values, np.ndarray) else values)), object)


def _names(names: str | Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _covariates(columns: Mapping[str, Any]) -> Mapping[str, Array]:
    return MappingProxyType({str(name): frozen(values) for name, values in columns.items()})


def _notes(texts: Iterable[str]) -> tuple[Note, ...]:
    return tuple(map(as_note, texts))


def _links(matrix: Any) -> sparse.csr_array | None:
    """A read-only matrix of ones, with no area as its own neighbour."""
    if matrix is None:
        return None
    links = sparse.csr_array(matrix, dtype=float, copy=True)
    links.sum_duplicates()
    starts = np.repeat(np.arange(links.shape[0]), np.diff(links.indptr))
    links.data = ((links.data != 0) & (links.indices != starts)).astype(float)
    return _read_only(links)


def _weights(matrix: Any) -> sparse.csr_array | None:
    if matrix is None:
        return None
    weights = sparse.csr_array(matrix, dtype=float, copy=True)
    weights.sum_duplicates()
    if not (np.isfinite(weights.data) & (weights.data >= 0)).all():
        raise InputError("The weights of neighbours must be finite, and 0 or more.")
    return _read_only(weights)


def _read_only(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.eliminate_zeros()
    for part in (matrix.data, matrix.indices, matrix.indptr):
        part.flags.writeable = False
    return matrix


@attrs.frozen(kw_only=True, eq=False, repr=False, slots=False)
class Areas:
    """Counts in areas. Every array is a read-only copy in the order of `ids`, with NaN for missing.

    `mapcore.read` builds one from files or frames, and joins their parts by id.

    `expected`, `population`: the exposure; give exactly one.
    `case_control`: the population is a sample of cases and controls, so that only odds ratios have meaning.
    `cases_only`: there are cases over time and no people. The expected counts are then all 1, and mean nothing.
    `baselines`: the reference level of each category. Its other levels are covariates of 0 and 1, named COLUMN=LEVEL.
    `smooth`: the covariates whose effects may be curved.
    `within`: the name of each area's wider region, which is empty if it is unknown.
    `bounds`: in two columns, the least and most that each suppressed count can be.
    `time`: if given, each row is one area in one period. Its id is ID@PERIOD, and its neighbours are in that period.
    `neighbors`: a sparse matrix whose row i marks the neighbours of area i. Polygons imply queen neighbours.
    `weights`: the same with the weights that the source of the neighbours gave, if any. An area may weigh itself.
    `coordinates`: x and y; longitude and latitude if `lonlat`.
    `geometry`: shapely objects in the system `crs`.
    `notes`, `sources`: what reading reported, and the files it read, which are never overwritten.
    `accounts`: for each table that was read, its rows, cases and people, used or left out, as `inspect` has them.
        Beside suppressed counts, `cases_stated` is the file's own total.
    """

    ids: Array = attrs.field(converter=_texts)
    observed: Array = attrs.field(converter=frozen)
    expected: Array | None = attrs.field(default=None, converter=frozen_or_none)
    population: Array | None = attrs.field(default=None, converter=frozen_or_none)
    case_control: bool = False
    cases_only: bool = False
    names: Array | None = attrs.field(default=None, converter=attrs.converters.optional(_texts))
    covariates: Mapping[str, Array] = attrs.field(factory=dict, converter=_covariates)
    baselines: Mapping[str, str] = attrs.field(factory=dict)
    smooth: tuple[str, ...] = attrs.field(default=(), converter=_names)
    within: Array | None = attrs.field(default=None, converter=attrs.converters.optional(_texts))
    bounds: Array | None = attrs.field(default=None, converter=frozen_or_none)
    strata: Strata | None = None
    time: Time | None = None
    _neighbors: sparse.csr_array | None = attrs.field(default=None, converter=_links)
    weights: sparse.csr_array | None = attrs.field(default=None, converter=_weights)
    coordinates: Array | None = attrs.field(default=None, converter=frozen_or_none)
    lonlat: bool = False
    geometry: Array | None = attrs.field(default=None, converter=frozen_objects)
    crs: str | None = None
    notes: tuple[Note, ...] = attrs.field(default=(), converter=_notes)
    sources: tuple[Path, ...] = ()
    accounts: tuple[Mapping[str, Any], ...] = ()

    def __attrs_post_init__(self) -> None:
        size = len(self.ids)
        # A copy with fewer covariates has no curves for the others.
        object.__setattr__(self, "smooth", tuple(name for name in self.smooth if name in self.covariates))
        if size == 0:
            raise InputError("There are no areas. Give a table with one row for each area.")
        check_limit("areas", size, "There are", "Split the map.")
        if len(set(self.ids)) < size:
            repeated = [name for name, times in Counter(self.ids).items() if times > 1]
            raise InputError(f"The ids {listing(repeated, repr)} are repeated. Give each area its own id.")
        if (self.expected is None) == (self.population is None):
            raise InputError("Give either expected counts or populations, and not both.")
        for name in _PER_AREA:
            check_shape(name, getattr(self, name), (size, 2) if name in ("bounds", "coordinates") else (size,))
        check_shape("time", self.time and self.time.area, (size,))
        check_shape("neighbors", self._neighbors, (size, size))
        check_shape("weights", self.weights, (size, size))
        check_range("The count", self.observed, self._describe)
        check_range("The exposure", self.exposure, self._describe)
        for name, values in self.covariates.items():
            check_shape(f"The covariate '{name}'", values, (size,))
            check_range(f"The covariate '{name}'", values, self._describe, signed=True)
        if self.bounds is not None:
            check_bounds(self.observed, self.bounds, self._describe)
        if self.coordinates is not None:
            self._check_coordinates(self.coordinates)
        if self.strata is not None:
            self._check_strata(self.strata)

    def _check_coordinates(self, coordinates: Array) -> None:
        check_range("A coordinate", coordinates, self._describe, signed=True)
        outside = np.flatnonzero((np.abs(coordinates) > [360, 90]).any(axis=1))
        if self.lonlat and outside.size:
            raise InputError(
                f"The coordinates of {listing(outside, self._describe)} cannot be longitude and latitude. "
                "Check that --x and --y are not swapped, or name their system with --crs."
            )

    def _check_strata(self, strata: Strata) -> None:
        check_shape("strata", strata.exposure[:, 0], self.ids.shape)
        for cells, totals in ((strata.exposure, self.exposure), (strata.observed, self.observed)):
            if cells is None:
                continue
            wrong = np.flatnonzero(~np.isclose(cells.sum(axis=1), totals, atol=0, equal_nan=True))
            if wrong.size:
                raise InputError(f"The strata do not add up to the totals in {listing(wrong, self._describe)}.")

    def _describe(self, row: int) -> str:
        return f"row {row + 1} (id {self.ids[row]})"

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        parts = ["population" if self.expected is None else "expected", *self.covariates]
        optional = ("within", "bounds", "strata", "time", "_neighbors", "coordinates", "geometry")
        parts += [name.lstrip("_") for name in optional if getattr(self, name) is not None]
        return f"<Areas: {len(self):,} with observed, {', '.join(parts)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        fields = {field.alias: getattr(self, field.name) for field in attrs.fields(type(self))}
        return rebuild, (type(self), fields | {"covariates": dict(self.covariates)})

    @property
    def exposure(self) -> Array:
        """The expected counts or the populations, whichever there are."""
        exposure = self.population if self.expected is None else self.expected
        assert exposure is not None
        return exposure

    @property
    def has_data(self) -> Array:
        """Which areas have an exposure above zero, and a count or bounds on one."""
        return (self.exposure > 0) & (~np.isnan(self.observed) | self.suppressed)

    @property
    def suppressed(self) -> Array:
        """Which areas have only bounds on their count."""
        return np.zeros(len(self), bool) if self.bounds is None else self.bounds[:, 0] >= 0

    @property
    def least_counts(self) -> Array:
        """Each count, or the least that it can be if it is suppressed."""
        return self.observed if self.bounds is None else np.fmax(self.observed, self.bounds[:, 0])

    def weighted_links(self) -> sparse.csr_array:
        """The weights between areas, without their own, for `--weights given`. It refuses if there are none."""
        return between_areas(self.weights, self.neighbors)

    def weight_notes(self, used: bool) -> list[Note]:
        """What a method that takes weights should say: that it ignores them, or what is doubtful about them."""
        if used:
            links = self.weighted_links()
            return doubts(links, 0 if self.neighbors is None else self.neighbors.nnz, self.coordinates, self.lonlat)
        message = "The neighbours have weights, which are ignored. If they are not distances, use --weights given."
        return [Note(message, code="weights-ignored", flag="--weights")] * are_uneven(self.weights)

    @functools.cached_property
    def neighbors(self) -> sparse.csr_array | None:
        # Contiguity can take longer than a fit, so it waits until a method asks.
        if self._neighbors is None and self.geometry is not None and self.time is None and has_polygons(self.geometry):
            return _links(contiguity(self.geometry))
        return self._neighbors

    def standardized(self, rates: Array | float | None = None) -> Self:
        """The same areas with expected counts: their exposure times `rates`, one for each stratum or one for all.

        Without `rates`, expected counts stay, and populations get the pooled rate of each stratum or of all.
        """
        if rates is None and self.expected is not None:
            return self
        if self.strata is None:
            rate = self.pooled_rate(self.has_data) if rates is None else rates
            return attrs.evolve(self, population=None, expected=self.exposure * rate)
        cells = self.strata.exposure * (self.strata.pooled_rates() if rates is None else rates)
        strata = attrs.evolve(self.strata, exposure=cells)
        return attrs.evolve(self, population=None, expected=cells.sum(axis=1), strata=strata)

    def pooled_rate(self, rows: Array) -> float:
        """Cases over exposure in the areas of a mask, with a suppressed count at its mean between its bounds."""
        bounds = None if self.bounds is None else self.bounds[rows]
        return Counts.from_arrays(self.observed[rows], self.exposure[rows], bounds).pooled_rate()

    def without_counts(self) -> Self:
        """The map alone, with nothing that could give a count away."""
        blank = np.full(len(self), np.nan)
        population = blank if self.case_control else self.population
        return attrs.evolve(
            self, observed=blank, population=population, bounds=None, strata=None, notes=(), accounts=()
        )

    def with_counts(self, observed: Array, rng: np.random.Generator) -> Self:
        """The same areas with simulated whole counts, where they have data.

        Counts are split at random over the strata, and suppressed in the same ranges as the real ones.
        """
        new, strata = self.has_data, self.strata
        observed = np.where(new, observed, 0).astype(float)
        if strata is not None and strata.bounds is not None and self._hides_totals_only(strata.bounds):
            strata = attrs.evolve(strata, observed=None, bounds=None)
        if strata is None or strata.observed is None:
            observed, bounds = _suppressed_alike(observed, self.bounds)
        else:
            shares = np.where(new[:, None], strata.exposure, 1)
            cells = rng.multinomial(observed.astype(int), shares / shares.sum(axis=1, keepdims=True)).astype(float)
            cells, cell_bounds = _suppressed_alike(cells, strata.bounds)
            cells[~new] = strata.observed[~new]
            if cell_bounds is not None:
                cell_bounds[~new] = np.nan
            strata = attrs.evolve(strata, observed=cells, bounds=cell_bounds)
            observed, bounds = strata.total_counts()
        if bounds is not None:
            bounds[~new] = np.nan
        return attrs.evolve(self, observed=np.where(new, observed, self.observed), bounds=bounds, strata=strata)

    def _hides_totals_only(self, cell_bounds: Array) -> bool:
        """Whether the bounds are on whole areas, and say nothing of any stratum."""
        if self.bounds is None or not (rows := self.suppressed).any():
            return False
        return bool((self.bounds[rows, 1] <= cell_bounds[rows, :, 1].T).all())

    def take(self, rows: Any) -> Self:
        """The areas that a mask or an array of positions selects, with the links among them."""
        rows = np.arange(len(self))[rows]
        changes = {name: getattr(self, name)[rows] for name in _PER_AREA if getattr(self, name) is not None}
        changes["covariates"] = {name: values[rows] for name, values in self.covariates.items()}
        if self.strata is not None:
            changes["strata"] = self.strata.take(rows)
        if self.time is not None:
            changes["time"] = self.time.take(rows)
        if self._neighbors is not None:
            changes["neighbors"] = self._neighbors[rows][:, rows]
        if self.weights is not None:
            changes["weights"] = self.weights[rows][:, rows]
        return attrs.evolve(self, **changes)

    def in_period(self, period: int) -> Self:
        """The rows of one period, as areas without time."""
        assert self.time is not None
        rows = np.flatnonzero(self.time.period == period)
        return attrs.evolve(self.take(rows), ids=self.time.area[rows], time=None)


def _suppressed_alike(counts: Array, real_bounds: Array | None) -> tuple[Array, Array | None]:
    if real_bounds is None:
        return counts, None
    bounds = np.full(real_bounds.shape, np.nan)
    for least, most in np.unique(real_bounds[real_bounds[..., 0] >= 0], axis=0):
        bounds[(least <= counts) & (counts <= most)] = least, most
    return np.where(np.isnan(bounds[..., 0]), counts, np.nan), bounds
