"""The nonparametric prior of Clayton and Kaldor (1987), section 2.3, and its finite and smoothed forms."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from mapcore import Areas, InputError, Parameter, Result, Settings
from mapcore.numerics import Array, Design

from . import STARTS, NpmlOptions, real_share
from .coefficients import with_check_of_coefficients
from .kernel import Kernel
from .likelihood_ratio import tested_path
from .priors import Classes
from .regression_search.newton import covariance
from .regressions import Regressions, known_counts
from .results import NO_VARIATION, classified, find, regression_result, with_interval_note
from .roughening import roughened
from .search import PROVEN, search
from .uncertainty import full_posterior


def fit(areas: Areas, options: NpmlOptions, settings: Settings) -> Result:
    is_auto = options.components == "auto"
    if options.starts is not None and is_auto and not (areas.covariates or options.test_components):
        raise InputError("--starts does not apply: this maximum is proved. Leave it out, or give --components.")
    if options.test_components and settings.joint_age:
        raise InputError(
            "--test-components cannot estimate age effects in each replicate. Leave out --joint-age, or run the "
            "test on the expected counts that a fit with --joint-age gives."
        )
    result = with_interval_note(_fit(options, settings, areas, prove=True), options, settings)
    result = attrs.evolve(result, full_posterior=functools.partial(full_posterior, areas))
    if not options.test_components:
        return result
    assert isinstance(result.prior, Classes)
    covariates = Design.of(areas.covariates, areas.has_data).matrix[:, 1:]
    last = None if is_auto else result.summary["components"]
    starts = STARTS if options.starts is None else options.starts
    table = tested_path(areas, covariates, last, options.test_components, starts, settings, result.prior.again)
    return attrs.evolve(result, tables={**result.tables, "components": table})


def _fit(options: NpmlOptions, settings: Settings, areas: Areas, *, prove: bool = False) -> Result:
    again = functools.partial(_fit, options, settings)
    if options.components == "auto" and not areas.covariates:
        result, factors = _plain(areas, again), np.ones(len(areas))
    else:
        result, factors = _regression(areas, options, settings, again, prove)
    assert isinstance(result.prior, Classes)
    share = Parameter(real_share.NAME, real_share.real_share(areas, result.prior))
    if options.roughen and result.summary["components"] > 1:
        result = roughened(areas, result, factors, options.roughen, again)
    return attrs.evolve(result, parameters=[*result.parameters, share])


def _plain(areas: Areas, again: Callable[[Areas], Result]) -> Result:
    kernel = Kernel(known_counts(areas, np.flatnonzero(areas.has_data)))
    solution = search(kernel)
    points = solution.prior.points * kernel.unit
    prior = Classes(risks=points, masses=solution.prior.masses, again=again)
    variance = _pooled_variance(kernel) if len(points) == 1 else np.nan
    return attrs.evolve(
        classified(areas, prior, {"point": points}, variance),
        summary={
            "loglik": solution.prior.loglik + kernel.log_scale,
            "max_gradient": solution.max_gradient,
            "components": len(points),
            "iterations": solution.iterations,
        },
        converged=solution.max_gradient <= PROVEN,
        notes=[NO_VARIATION] if len(points) == 1 else [],
    )


def _pooled_variance(kernel: Kernel) -> float:
    """Of the log of the pooled rate, from the observed information, to which a suppressed count adds less."""
    level, slope, bend = kernel.with_slopes(np.ones(1))
    return float(1 / ((slope / level) ** 2 - bend / level).sum())


def _regression(
    areas: Areas, options: NpmlOptions, settings: Settings, again: Callable[[Areas], Result], prove: bool
) -> tuple[Result, Array]:
    """The result, and the factor by which its covariates multiply each area's risk."""
    design = Design.of(areas.covariates, areas.has_data)
    model = Regressions(areas, covariates=design.matrix[:, 1:])
    found = find(model, options, settings.seed, 0, prove=prove)
    mixture, levels = found.mixture, found.mixture.points[:, 0]
    factors = np.exp(np.clip(design.matrix[:, 1:] @ mixture.shared, -200, 200))
    points = model.unit * np.exp(levels) * ~mixture.riskless
    prior = Classes(risks=model.risks(mixture) if areas.covariates else points, masses=mixture.masses, again=again)
    if not areas.covariates:
        return regression_result(areas, model, found, prior, {"point": points}, "prior"), factors

    support = {"point": points, "intercept": levels + np.log(model.unit) + design.to_original[0, 1:] @ mixture.shared}
    result = regression_result(areas, model, found, prior, support, "prior with these coefficients")
    # Design expects an intercept first. The last component's stands in, and is dropped.
    spread = covariance(model, mixture)[-len(design.names) - 1 :, -len(design.names) - 1 :]
    taken = [real_share.NAME, *(parameter.name for parameter in result.parameters)]
    coefficients = design.parameters(np.append(0, mixture.shared), spread, settings.level, taken)[1:]
    result = attrs.evolve(result, parameters=[*result.parameters, *coefficients])
    return with_check_of_coefficients(result, np.diag(spread)[1:]), factors
