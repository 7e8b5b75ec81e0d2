"""What both engines take, and what they give back."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from mapcore import Parameter
from mapcore.numerics import Array, Design
from mapcore.posterior import Posterior

from .levels import Levels
from .likelihood import Likelihood
from .priors import Noise, Prior


@attrs.frozen(kw_only=True, eq=False)
class Contrasts:
    """Summaries over time to report besides the cells.

    `over_periods`: two rows of weights on an area's predictors, which give their mean and their slope.
    `of_areas`: each cell's share of its period.
    """

    over_periods: Array
    of_areas: Array


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Model:
    """linear predictor = design.matrix @ coefficients + random effects + the component's level, if there are `levels`.

    The engines hold the cells by period, and within it in the order of the areas' ids, so that no result, drawn or
    computed, depends on the order of the rows. `rows` puts them back. A point has the prior's coordinates, and then
    any one of the levels.
    """

    likelihood: Likelihood
    design: Design
    prior: Prior
    coefficient_sd: float
    rows: Array
    levels: Levels | None = None
    contrasts: Contrasts | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """Periods and areas."""
        size = len(self.prior.field.degrees)
        return len(self.design.matrix) // size, size

    @functools.cached_property
    def covariates(self) -> Array:
        return np.ascontiguousarray(self.design.matrix[:, 1:].T).reshape(1, -1, *self.shape)

    @property
    def coefficient_precision(self) -> Array:
        """The intercept's prior is flat."""
        return np.append(0, np.full(len(self.design.names), self.coefficient_sd**-2))

    @property
    def names(self) -> list[str]:
        """Of the coefficients and then the hyperparameters."""
        return [*self.design.labels({"risk", *self.prior.names}), *self.prior.names]

    @property
    def starts(self) -> Array:
        return np.array([(*start, *[-0.5] * (self.levels is not None)) for start in self.prior.starts])

    @functools.cached_property
    def box(self) -> Array:
        """Rows of the least and the greatest coordinates."""
        extra = self.levels is not None
        return np.array([(*self.prior.lower, *[-7.0] * extra), (*self.prior.upper, *[30.0] * extra)])

    def of_prior(self, points: Array) -> Array:
        """Rows of points as the prior takes them."""
        return np.moveaxis(points[..., : len(self.prior.names)], -1, 0)

    @functools.cached_property
    def _noise(self) -> Noise:
        weight = self.likelihood.slope_and_weight(np.zeros(len(self.design.matrix)))[1].reshape(self.shape) + 1e-9
        return Noise(
            *(float(part.sum() / (part**2).sum()) for part in (weight.sum(axis=0), weight.sum(axis=1), weight))
        )

    def features(self, points: Array) -> Array:
        return np.hstack(
            [self.prior.features(self.of_prior(points), self._noise).T, points[:, len(self.prior.names) :]]
        )

    def log_prior(self, points: Array) -> Array:
        return self.prior.log_density(self.of_prior(points)) - (points[:, len(self.prior.names) :] ** 2).sum(axis=1) / 2

    def original(self, coefficients: Array) -> Array:
        """Rows of coefficients, in the units of the covariates and the exposure."""
        original = coefficients @ self.design.to_original.T
        original[..., 0] += self.likelihood.offset
        return original

    def named_draws(self, coefficients: Array, points: Array, predictors: Array) -> dict[str, Array]:
        """Draws as the user gets them. The last axis of each array runs over its coordinates."""
        scalars = [*np.moveaxis(self.original(coefficients), -1, 0), *self.prior.values(self.of_prior(points))]
        risks = self.likelihood.link.risk(predictors[..., self.rows] + self.likelihood.offset)
        return dict(zip(self.names, scalars, strict=True)) | {"risk": risks}


@attrs.frozen(kw_only=True, eq=False)
class OverTime:
    """`trend`: each period's mean risk. `persistent`: the risk at the mean of each area's predictors.

    `slopes`: each area's, and last the whole map's. `steeper`: the probability that an area's is above the map's.
    """

    trend: Posterior
    persistent: Posterior
    slopes: Posterior
    steeper: Array


@attrs.frozen(kw_only=True, eq=False)
class Inference:
    """`levels` has a row for each level: its mean, standard deviation and interval.

    The Laplace engine also gives its `points`, their `weights`, and at each the cells' `moments`: mean and sd.
    """

    posterior: Posterior
    parameters: Sequence[Parameter]
    draws: Mapping[str, Array]
    summary: Mapping[str, Any]
    converged: bool
    notes: Sequence[str]
    levels: Array | None = None
    over_time: OverTime | None = None
    area_notes: Mapping[str, Array] = attrs.field(factory=dict)
    points: Array | None = None
    weights: Array | None = None
    moments: tuple[Array, Array] | None = None
