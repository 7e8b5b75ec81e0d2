"""What a map without clusters would show: the expected counts, and simulated maps."""

from typing import Self

import attrs
import numpy as np
from scipy import special

from mapcore import Areas, InputError, Note
from mapcore.numerics import Array, Design, maximize


@attrs.frozen(kw_only=True, eq=False)
class Baseline:
    """Arrays have a row for each area, in the order of the ids, and a column for each period.

    `expected` adds up to the cases; if `by_period`, to those of each period. `people` are the Bernoulli model's.
    `strata` are the cases by stratum, along a third axis, which the permutation model shuffles over the periods.
    """

    cases: Array
    expected: Array
    by_period: bool = False
    people: Array | None = None
    strata: Array | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def poisson(cls, areas: Areas, grid: Array, by_period: bool = False) -> Self:
        """`grid` has the row of each cell, or several along a third axis, which add up."""
        notes = []
        if areas.strata is not None and areas.expected is None:
            notes.append(
                Note(f"Expected counts are standardised by {', '.join(areas.strata.labels)}.", code="expected-counts")
            )
        expected = areas.standardized().exposure
        if (impossible := areas.ids[(expected == 0) & (areas.observed > 0)]).size:
            raise InputError(f"{impossible[0]} has cases where none are expected. Check its people.")
        period = np.zeros(len(areas), int) if areas.time is None or not by_period else areas.time.period
        if areas.covariates:
            expected = _regressed(areas, expected, period)
            notes.append(
                Note(
                    f"Expected counts are adjusted for {', '.join(areas.covariates)}, by Poisson regression.",
                    code="covariates-adjusted",
                )
            )
        expected = _scaled(expected, areas.observed, period)
        return cls(
            cases=areas.observed[grid].sum(axis=2),
            expected=expected[grid].sum(axis=2),
            by_period=by_period,
            notes=tuple(notes),
        )

    @classmethod
    def bernoulli(cls, areas: Areas, grid: Array) -> Self:
        if areas.population is None or areas.strata is not None or areas.covariates:
            raise InputError(
                "The Bernoulli model needs cases among a --population or beside --controls, with no strata or "
                "covariates. To adjust for those, use --model poisson."
            )
        cases, people = areas.observed[grid].sum(axis=2), areas.population[grid].sum(axis=2)
        if (people % 1).any() or (cases > people).any() or not cases.sum() < people.sum() < 1e9:
            raise InputError(
                "The Bernoulli model needs whole numbers of people, under a billion in all, who include the cases and "
                "some others. Use --model poisson."
            )
        return cls(cases=cases, expected=people * cases.sum() / people.sum(), people=people.astype(np.int64))

    @classmethod
    def permutation(cls, areas: Areas, grid: Array) -> Self:
        if grid.shape[1] < 2 or areas.covariates:
            raise InputError(
                "The permutation model needs --time, with two periods or more, and takes no covariates. Name those as "
                "strata."
            )
        has_cells = areas.strata is not None and areas.strata.observed is not None
        cells = (areas.strata.observed if has_cells else areas.observed[:, None])[grid].sum(axis=2)  # type: ignore[index, union-attr]
        held = areas.has_data[grid].sum(axis=2) > 0
        if (held != np.outer(held.any(axis=1), held.any(axis=0))).any():
            raise InputError(
                "The permutation model would take a cell without data for one without cases. Give those cells a count, "
                "or leave their areas out."
            )
        totals = np.maximum(cells.sum(axis=(0, 1)), 1)
        expected = (cells.sum(axis=1) / totals) @ cells.sum(axis=0).T
        return cls(cases=cells.sum(axis=2), expected=expected, strata=cells.astype(np.int64))

    def draw(self, rng: np.random.Generator, risks: Array | None = None) -> Array:
        """The same number of cases, placed at random."""
        total, shape = int(self.cases.sum()), self.cases.shape
        if self.people is not None:
            return rng.multivariate_hypergeometric(self.people.ravel(), total).reshape(shape)
        if self.strata is not None:
            area, period, stratum = (np.repeat(axis, self.strata[self.strata > 0]) for axis in np.nonzero(self.strata))
            kept, shuffled = np.argsort(stratum, kind="stable"), np.argsort(stratum + rng.random(total))
            return np.bincount(area[kept] * shape[1] + period[shuffled], minlength=self.cases.size).reshape(shape)
        means = self.expected if risks is None else self.expected * risks
        if not self.by_period:
            return rng.multinomial(total, means.ravel() / means.sum()).reshape(shape)
        return rng.multinomial(self.cases.sum(axis=0).astype(int), (means / np.maximum(means.sum(axis=0), 1e-300)).T).T


def _scaled(expected: Array, observed: Array, group: Array) -> Array:
    return expected * (np.bincount(group, observed) / np.maximum(np.bincount(group, expected), 1e-300))[group]


def _regressed(areas: Areas, expected: Array, period: Array) -> Array:
    """With a level for each `period`, which is profiled out."""
    design, cases = Design.of(areas.covariates, expected > 0).matrix[:, 1:], areas.observed

    def fitted(slopes: Array) -> Array:
        linear = design @ slopes
        return _scaled(expected * np.exp(linear - linear.max()), cases, period)

    def derivatives(slopes: Array) -> tuple[Array, Array]:
        means = fitted(slopes)
        sums = np.array([np.bincount(period, means * column) for column in design.T])
        within = (design.T * means) @ design - sums / np.maximum(np.bincount(period, means), 1e-300) @ sums.T
        return (cases - means) @ design, -within

    search = maximize(
        lambda slopes: float(special.xlogy(cases, fitted(slopes)).sum()), derivatives, np.zeros(design.shape[1])
    )
    if not search.converged:
        raise InputError(
            "The covariates' effects have no finite estimate. A category may have no cases: merge it with another."
        )
    return fitted(search.point)
