"""What both engines give back."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from mapcore.numerics import Array
from mapcore.posterior import Posterior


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
    """`effects` and `hyperparameters` are the model's, each with a row of mean, standard deviation and interval.

    The Laplace engine also gives its `points`, their `weights`, and at each the cells' `moments`: mean and sd.
    """

    posterior: Posterior
    effects: Array
    hyperparameters: Array
    draws: Mapping[str, Array]
    summary: Mapping[str, Any]
    converged: bool
    notes: Sequence[str]
    over_time: OverTime | None = None
    area_notes: Mapping[str, Array] = attrs.field(factory=dict)
    points: Array | None = None
    weights: Array | None = None
    moments: tuple[Array, Array] | None = None
