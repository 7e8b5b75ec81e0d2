"""Intervals that include the uncertainty of a fitted prior: the bootstrap of Laird and Louis (1987).

Each replicate draws new risks from the prior and new counts from those, and fits the prior again. The posterior
of the real counts is then averaged over the refitted priors.
"""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from mapcore._base.arrays import Array
from mapcore._base.messages import InputError, MethodError, counted
from mapcore._base.parameter import Parameter
from mapcore._contracts.areas import Areas
from mapcore._contracts.method import Result
from mapcore._contracts.notes import Note
from mapcore._run.estimator import Estimator
from mapcore._tasks.parallel import run_tasks
from mapcore.posterior import Mixture, Posterior, Prior

Replicate = tuple[Posterior, Sequence[Parameter]]


def bootstrapped(estimator: Estimator, areas: Areas, result: Result) -> Result:
    """The estimates stay those of the fit; their standard deviations, intervals and exceedance change."""
    settings = estimator.settings
    if result.prior is None or result.posterior is None:
        raise MethodError(f"{estimator.title} takes --bootstrap, so it must return a posterior and its prior.")
    task = functools.partial(_replicate, estimator, areas, result.prior)
    replicates = [r for r in run_tasks(task, range(settings.bootstrap), settings, "Bootstrap") if r is not None]
    if len(replicates) < max(2, settings.bootstrap / 2):
        raise InputError(
            "Most bootstrap replicates could not be fitted: there are too few cases. Leave out --bootstrap."
        )
    lost = settings.bootstrap - len(replicates)
    dropped = [f"Left out {counted(lost, 'bootstrap replicate')} with no cases or no convergence."] if lost else []
    return attrs.evolve(
        result,
        posterior=Mixture(parts=[posterior for posterior, _ in replicates]),
        estimate=result.posterior.mean() if result.estimate is None else result.estimate,
        sd=None,
        lower=None,
        upper=None,
        parameters=_with_spread(result.parameters, [parameters for _, parameters in replicates], settings.level),
        summary={**result.summary, "replicates": len(replicates)},
        notes=[*result.notes, *(Note(text, code="replicates-lost") for text in dropped)],
    )


def _replicate(estimator: Estimator, areas: Areas, prior: Prior, number: int) -> Replicate | None:
    rng = np.random.default_rng([estimator.settings.seed, number])
    simulated = areas.with_counts(prior.simulate(areas, rng), rng)
    try:
        result, effects = None if estimator.settings.joint_age else prior.refit(simulated), None
        if result is None:
            result, effects = estimator(simulated)
    except InputError:
        return None
    if not result.converged or result.prior is None:
        return None
    return result.prior.posterior(areas if effects is None else areas.standardized(effects)), result.parameters


def _with_spread(fitted: Sequence[Parameter], replicates: list[Sequence[Parameter]], level: float) -> list[Parameter]:
    """Percentile intervals for the parameters that have none, unless the replicates have other parameters."""
    names = [parameter.name for parameter in fitted]
    if not names or any([parameter.name for parameter in replicate] != names for replicate in replicates):
        return list(fitted)
    values: Array = np.array([[parameter.estimate for parameter in replicate] for replicate in replicates], float)
    ends = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
    return [
        parameter if parameter.lower is not None else attrs.evolve(parameter, lower=lower, upper=upper)
        for parameter, lower, upper in zip(fitted, *ends, strict=True)
    ]
