"""The log-normal model of Clayton and Kaldor (1987), section 2.2.

Their quadratic approximation makes each area a normal observation of its log risk. Their EM algorithm,
(9) to (11), converges to the maximum of that normal likelihood, which is found directly here.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np
from scipy import optimize

from mapcore import Areas, Note, Parameter, Result, Settings
from mapcore.numerics import Array
from mapcore.posterior import Posterior

from . import NO_VARIATION
from .averaging import Section, is_wanted, with_averaged_intervals
from .full_lognormal import LogNormalAverage, independent_field
from .normal_prior import NormalFit, NormalPrior, Observations

_SPARSE_COUNT = 3


def fit(areas: Areas, options: object, settings: Settings) -> Result:
    data = Observations.of(areas)
    sigma2, iterations = independent_variance(data)
    found = independent(data, sigma2)
    result = normal_result(areas, data, found, NormalPrior.fitted(data, found, sigma2), settings)
    if is_wanted(settings):
        average = LogNormalAverage(areas, data.design, [independent_field], np.sqrt(sigma2))
        result = with_full_uncertainty(result, data, average.posterior, average.weights, average.sections, settings)
    return attrs.evolve(result, summary={"iterations": iterations})


def with_full_uncertainty(
    result: Result,
    data: Observations,
    posterior: Callable[[], Posterior],
    weights: Array,
    sections: Sequence[Section],
    settings: Settings,
) -> Result:
    first = len(result.parameters) - data.design.matrix.shape[1]
    regression = with_averaged_intervals(result.parameters[first:], data.design, weights, sections, settings.level)
    return attrs.evolve(result, full_posterior=posterior, parameters=[*result.parameters[:first], *regression])


def independent(data: Observations, sigma2: float) -> NormalFit:
    matrix = data.design.matrix
    weight = data.precision / (1 + sigma2 * data.precision)
    covariance = np.linalg.inv(matrix.T @ (matrix * weight[:, None]))
    coefficients = covariance @ (matrix.T @ (weight * data.value))
    deviance = np.log1p(sigma2 * data.precision).sum() + weight @ (data.value - matrix @ coefficients) ** 2
    return NormalFit(loglik=-deviance / 2, coefficients=coefficients, covariance=covariance)


def independent_variance(data: Observations) -> tuple[float, int]:
    """The maximum likelihood variance, and the steps it took: the best of every root of the score, and 0."""

    def score(sigma2: float) -> float:
        weight = data.precision / (1 + sigma2 * data.precision)
        residual = data.value - data.design.matrix @ independent(data, sigma2).coefficients
        return float(((weight * residual) ** 2).sum() - weight.sum())

    least, most = 0.01 / data.precision.max(), np.ptp(data.value[data.precision > 0]) ** 2 + 1
    grid = [0.0, *np.exp(np.arange(np.log(least), np.log(most) + 1))]
    scores = [score(sigma2) for sigma2 in grid]
    while scores[-1] > 0:
        grid.append(3 * grid[-1])
        scores.append(score(grid[-1]))
    candidates = [(0.0, 0)] if scores[0] <= 0 else []
    for i in np.flatnonzero(np.diff(np.greater(scores, 0).astype(int)) < 0):
        root, report = optimize.brentq(score, grid[i], grid[i + 1], xtol=1e-13 * grid[i + 1], full_output=True)
        candidates.append((root, report.iterations))
    return max(candidates, key=lambda candidate: independent(data, candidate[0]).loglik)


def normal_result(
    areas: Areas, data: Observations, found: NormalFit, prior: NormalPrior, settings: Settings, **others: float
) -> Result:
    """The estimate is the posterior median, which on the log scale is the paper's exp(b)."""
    notes = [NO_VARIATION] if prior.sigma2 == 0 else []
    is_sparse = (areas.observed[areas.has_data] < _SPARSE_COUNT).mean() > 0.5
    if is_sparse and (data.unit is None or not is_wanted(settings)):
        fault = "biases the estimates upward" if data.unit is None else "gives poor intervals"
        notes.append(
            Note(
                f"Most areas have fewer than {_SPARSE_COUNT} cases. The normal approximation then {fault}. "
                "eb-gamma and npml use the exact likelihood.",
                code="approximation-in-doubt",
            )
        )
    posterior, unit = prior.posterior(areas), data.unit or 1
    estimate, hyperparameters = posterior.quantile(0.5), others | {"sigma2": prior.sigma2 * unit**2}
    return Result(
        posterior=posterior,
        prior=prior,
        estimate=estimate,
        parameters=[
            *(Parameter(name, value) for name, value in hyperparameters.items()),
            *data.design.parameters(
                found.coefficients * unit, found.covariance * unit**2, settings.level, hyperparameters
            ),
        ],
        notes=notes,
        area_notes={"the normal model gives a rate below 0: set to 0": estimate == 0},
    )
