"""A fit in progress, and the one function that takes it through a list of steps."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs

from mapcore._base.arrays import Array
from mapcore._contracts.areas import Areas
from mapcore._contracts.atlas import Atlas
from mapcore._contracts.method import Method, Result
from mapcore._contracts.notes import Note, collecting
from mapcore._contracts.options import Settings
from mapcore._results.fit import Fit
from mapcore._run.estimator import Estimator

Step = Callable[["Job"], None]
FitPart = Callable[[Estimator, Areas], Fit]


@attrs.frozen(kw_only=True, eq=False)
class Prepared:
    """`areas` are all the areas, with the exposure in use; `given` are those that the method sees.

    The masks cover all areas. `used`: their data enter the fit. `passed`: they are among `given`.
    `estimable`: what the method returns for them means something. `notes` are about the data, and may name counts.
    """

    areas: Areas
    given: Areas
    used: Array
    passed: Array
    estimable: Array
    area_notes: dict[str, Array]
    notes: tuple[Note, ...] = ()


@attrs.frozen(kw_only=True, eq=False)
class Imputed:
    """`means` has each bounded count at its expectation. The method gets the bounds themselves if it `uses_bounds`,
    whole counts that vary as real ones would if it `uses_spread`, and otherwise the means."""

    means: Areas
    uses_bounds: bool
    uses_spread: bool


@attrs.define(kw_only=True, eq=False)
class Job:
    """What the steps hand on to each other.

    `data`: as they came. `areas`: as the next step is to take them; of an atlas, its map.
    `known`: the counts as the result may know them, with bounds for those that are suppressed or concealed.
    `regions`: each area's, from 0 or else -1, and their concealed totals, where they are the unit of disclosure.
    `threshold`: the overall rate, for a method that cannot find it itself.
    `plug_in`: the method's own result, once its uncertainty has been replaced by the full one.
    `is_trial`: another fit only consults this one, so nothing in it is concealed, imputed or withheld.
    """

    estimator: Estimator
    data: Areas | Atlas
    steps: Sequence[Step]
    notes: list[Note]
    is_trial: bool = False
    is_finished: bool = False
    areas: Areas
    known: Areas
    regions: tuple[Array, Areas] | None = None
    imputed: Imputed | None = None
    prepared: Prepared = attrs.field(init=False)
    threshold: float | None = None
    result: Result = attrs.field(init=False)
    plug_in: Result | None = None
    fit: Fit = attrs.field(init=False)

    @property
    def method(self) -> Method:
        return self.estimator.method

    @property
    def settings(self) -> Settings:
        return self.estimator.settings

    @property
    def cases(self) -> Array:
        """The count that each estimate rests on, or the least that it can be."""
        cases = self.known.least_counts.copy()
        if self.result.cases is not None:
            cases[self.prepared.passed] = self.result.cases
        return cases

    def trial(self, areas: Areas) -> Fit:
        """The same fit to other counts, in silence."""
        with collecting(quiet=True):
            return run_steps(self.steps, self.estimator, areas, is_trial=True)

    def again(self, **settings: Any) -> Fit:
        """The same fit with other settings, in silence."""
        with collecting(quiet=True):
            return run_steps(self.steps, self.estimator.with_settings(**settings), self.data)


def run_steps(steps: Sequence[Step], estimator: Estimator, data: Areas | Atlas, is_trial: bool = False) -> Fit:
    areas = data.map if isinstance(data, Atlas) else data
    with collecting() as notes:
        job = Job(estimator=estimator, data=data, steps=steps, notes=notes, is_trial=is_trial, areas=areas, known=areas)
        for step in steps:
            if not job.is_finished:
                step(job)
    return job.fit


class ForEach:
    """A step that takes each part of the data through its own steps. `apart` splits the data, and stacks the fits."""

    def __init__(self, apart: Callable[[Job, FitPart], Fit], *steps: Step) -> None:
        self._apart, self._steps = apart, steps

    def __call__(self, job: Job) -> None:
        job.fit = self._apart(job, self._fit_part)

    def _fit_part(self, estimator: Estimator, areas: Areas) -> Fit:
        return run_steps(self._steps, estimator, areas)
