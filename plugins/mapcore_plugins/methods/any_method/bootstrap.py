"""Intervals that include the uncertainty of a fitted prior: the bootstrap of Laird and Louis (1987).

Each replicate draws new risks from the prior and new counts from those, and fits the prior again. The posterior
of the real counts is then averaged over the refitted priors.
"""

import functools
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from mapcore import Areas, InputError, Note, Parameter, Result, Settings, run_tasks
from mapcore.numerics import Array
from mapcore.posterior import Mixture, Posterior, Prior
from mapcore.toolkit import counted

# It gives the result, and with joint age effects the factor of each stratum.
Fitting = Callable[[Areas], tuple[Result, Array | None]]
Replicate = tuple[Posterior, Sequence[Parameter]]


def bootstrapped(fit: Fitting, areas: Areas, result: Result, settings: Settings) -> Result:
    """The estimates stay those of the fit; their standard deviations, intervals and exceedance change."""
    assert result.prior is not None and result.posterior is not None
    task = functools.partial(_replicate, fit, settings, areas, result.prior)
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


def _replicate(fit: Fitting, settings: Settings, areas: Areas, prior: Prior, number: int) -> Replicate | None:
    rng = np.random.default_rng([settings.seed, number])
    simulated = areas.with_counts(prior.simulate(areas, rng), rng)
    try:
        result, effects = None if settings.joint_age else prior.refit(simulated), None
        if result is None:
            result, effects = fit(simulated)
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
