"""What both engines take, and what they give back."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from mapcore import Parameter
from mapcore.numerics import Array, Design
from mapcore.posterior import Posterior

from .levels import Levels
from .likelihood import Likelihood
from .priors import Prior


@attrs.frozen(kw_only=True, eq=False)
class Model:
    """log risk = design.matrix @ coefficients + random effect + the component's level, if there are `levels`.

    The engines hold the areas in the order of their ids, so that no result, drawn or computed, depends on the order
    of the rows. `rows` puts them back. `level_sd` is the value at which the Laplace engine holds that hyperparameter.
    """

    likelihood: Likelihood
    design: Design
    prior: Prior
    coefficient_sd: float
    rows: Array
    levels: Levels | None = None
    level_sd: float = 0.0

    @property
    def coefficient_precision(self) -> Array:
        """The intercept's prior is flat."""
        return np.append(0, np.full(len(self.design.names), self.coefficient_sd**-2))

    @property
    def names(self) -> list[str]:
        """Of the coefficients and then the hyperparameters."""
        return [*self.design.labels({"risk", *self.prior.names}), *self.prior.names]

    def original(self, coefficients: Array) -> Array:
        """Rows of coefficients, in the units of the covariates and the exposure."""
        original = coefficients @ self.design.to_original.T
        original[..., 0] += self.likelihood.log_rate
        return original

    def named_draws(self, coefficients: Array, points: Array, log_risks: Array) -> dict[str, Array]:
        """Draws as the user gets them. The last axis of each array runs over its coordinates."""
        scalars = [*np.moveaxis(self.original(coefficients), -1, 0), *self.prior.values(np.moveaxis(points, -1, 0))]
        risks = np.exp(np.minimum(log_risks[..., self.rows] + self.likelihood.log_rate, 300))
        return dict(zip(self.names, scalars, strict=True)) | {"risk": risks}


@attrs.frozen(kw_only=True, eq=False)
class Inference:
    """`levels` has a row for each level: its mean, standard deviation and interval.

    `widening` is the factor by which the widened prior would raise the median area's standard deviation, if known.
    """

    posterior: Posterior
    parameters: Sequence[Parameter]
    draws: Mapping[str, Array]
    summary: Mapping[str, Any]
    converged: bool
    notes: Sequence[str]
    levels: Array | None = None
    widening: float | None = None
    area_notes: Mapping[str, Array] = attrs.field(factory=dict)
