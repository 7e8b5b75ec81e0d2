"""Counts and exposures split by age band and other strata."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

import attrs
import numpy as np

from mapcore._base.arrays import Array, check_bounds, check_range, check_shape, frozen, frozen_or_none
from mapcore._base.messages import InputError
from mapcore.numerics import Counts

ONLY_TOTALS = "The table has only each area's total of cases, so it cannot be standardised internally."


def _labels(labels: Mapping[str, Any]) -> Mapping[str, Array]:
    return MappingProxyType({name: frozen([str(v) for v in values], object) for name, values in labels.items()})


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Strata:
    """Tables with one row for each area and one column for each stratum.

    `labels`: for each stratifying variable, its value in each stratum.
    `age`: which of the variables is the age band, if any.
    `observed`: NaN where missing or suppressed; None if only the areas' totals are known.
    `exposure`: populations or expected counts, whichever the areas have.
    `bounds`: the least and most that each suppressed count can be, along a third axis.
    """

    labels: Mapping[str, Array] = attrs.field(converter=_labels)
    age: str | None = None
    observed: Array | None = attrs.field(converter=frozen_or_none)
    exposure: Array = attrs.field(converter=frozen)
    bounds: Array | None = attrs.field(default=None, converter=frozen_or_none)

    def __attrs_post_init__(self) -> None:
        def row(position: int) -> str:
            return f"row {position + 1} of the strata"

        if self.exposure.ndim != 2 or not self.labels:
            raise InputError("Strata need labels, and exposures with one row for each area.")
        if self.age is not None and self.age not in self.labels:
            raise InputError(f"The age variable '{self.age}' is not among the labels of the strata.")
        for name, values in self.labels.items():
            check_shape(f"The label '{name}'", values, self.exposure.shape[1:])
        check_range("An exposure", self.exposure, row)
        check_shape("observed", self.observed, self.exposure.shape)
        check_shape("bounds", self.bounds, (*self.exposure.shape, 2))
        if self.observed is not None:
            check_range("A count", self.observed, row)
            if self.bounds is not None:
                check_bounds(self.observed, self.bounds, row)

    def __repr__(self) -> str:
        return f"<Strata: {self.exposure.shape[1]} by {', '.join(self.labels)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, (type(self), attrs.asdict(self, recurse=False) | {"labels": dict(self.labels)})

    def take(self, rows: Array) -> Self:
        """The strata of the areas that `rows` selects."""
        tables = {name: getattr(self, name) for name in ("observed", "exposure", "bounds")}
        return attrs.evolve(self, **{name: t[rows] for name, t in tables.items() if t is not None})

    def total_counts(self) -> tuple[Array, Array | None]:
        """Each area's count, and its bounds where a stratum is suppressed."""
        assert self.observed is not None
        if self.bounds is None:
            return self.observed.sum(axis=1), None
        bounds = np.where(np.isnan(self.bounds), self.observed[..., None], self.bounds).sum(axis=1)
        bounds[np.isnan(self.bounds[..., 0]).all(axis=1)] = np.nan
        return self.observed.sum(axis=1), bounds

    def pooled_rates(self) -> Array:
        """Each stratum's cases over its exposure, in the areas that have data; 0 where it has no one.

        A suppressed count enters as its mean between its bounds, at the maximum likelihood rate.
        """
        if self.observed is None:
            raise InputError(f"{ONLY_TOTALS} Give --reference FILE to a method that takes it.")
        bounds = np.full((*self.observed.shape, 2), np.nan) if self.bounds is None else self.bounds
        known = ~np.isnan(self.observed) | (bounds[..., 0] >= 0)
        complete = known.all(axis=1) & (self.exposure.sum(axis=1) > 0)
        rates = np.zeros(self.exposure.shape[1])
        for stratum, (observed, exposure) in enumerate(zip(self.observed.T, self.exposure.T, strict=True)):
            rows = complete & ((exposure > 0) | (observed > 0))
            if exposure[rows].sum() > 0:
                counts = Counts.from_arrays(observed[rows], exposure[rows], bounds[rows, stratum])
                rates[stratum] = counts.pooled_rate()
        return rates


def rebuild(contract: type, fields: Mapping[str, Any]) -> Any:
    """Unpickle through the constructor, which makes the arrays read-only again."""
    return contract(**fields)
