"""A parametric bootstrap test of K components against K + 1.

The likelihood ratio has no chi-square distribution here, since K components lie on the boundary of K + 1.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mapcore import Areas, InputError, Result, Settings, run_tasks
from mapcore.numerics import Array

from .priors import Classes
from .regression_search.forward import forward
from .regressions import Mixture, Regressions
from .results import path_table

# Statistics that differ by less are equal: both are often exactly 0.
_TIE = 1e-6
# The forward search and the exchange seldom leave anything for random starts to find, and replicates are many.
_FEWER_STARTS = 10


def tested_path(
    areas: Areas,
    covariates: Array | None,
    last: int | None,
    replicates: int,
    starts: int,
    settings: Settings,
    again: Callable[[Areas], Result],
) -> dict[str, Any]:
    """The table of sizes with each one's p-value, up to `last` or else to the first that is not rejected."""
    model = Regressions(areas, covariates=covariates)
    path: dict[int, Mixture] = {}
    p_values: dict[int, float] = {}
    for null, larger in _pairs(model, starts, settings.seed):
        size, statistic = len(null), 2 * (larger.loglik - null.loglik)
        path |= {size: null, len(larger): larger}
        p_values[size] = 1.0
        if statistic > _TIE:
            prior = Classes(risks=model.risks(null), masses=null.masses, again=again)
            task = functools.partial(
                _simulated_statistic, areas, covariates, prior, starts // _FEWER_STARTS, settings.seed
            )
            simulated = np.array(run_tasks(task, range(replicates), settings, f"Testing {size} against {size + 1}"))
            p_values[size] = (1 + (simulated >= statistic - _TIE).sum()) / (1 + replicates)
        if size >= last if last else p_values[size] > 1 - settings.level + 1e-12:
            break
    table = path_table(model, path)
    return table | {"p_value": [p_values.get(size, np.nan) for size in table["components"]]}


def _pairs(model: Regressions, starts: int, seed: int) -> Iterator[tuple[Mixture, Mixture]]:
    """Each size's best mixture and the next. The last is paired with itself, since nothing improves on it."""
    mixtures = forward(model, starts, seed)
    null = next(mixtures)
    for larger in mixtures:
        if len(larger) > len(null):
            yield null, larger
        null = larger
    yield null, null


def _simulated_statistic(
    areas: Areas, covariates: Array | None, prior: Classes, starts: int, seed: int, number: int
) -> float:
    size = len(prior.masses)
    rng = np.random.default_rng([seed, number, size])
    try:
        model = Regressions(areas.with_counts(prior.simulate(areas, rng), rng), covariates=covariates)
    except InputError:
        # Without cases, no mixture is better than another.
        return 0.0
    gains = (larger.loglik - null.loglik for null, larger in _pairs(model, starts, seed) if len(null) >= size)
    return 2 * next(gains, 0.0)
