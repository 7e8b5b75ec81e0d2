"""The transitional Poisson regression of Biggeri et al. (2003), section 2.1, equation (1).

The paper gives no intervals. Those of the regression line alone would seldom hold an area's risk, so the
variation of the risks about the line is estimated too. It changes no estimate.
"""

import functools

import attrs
import numpy as np
from scipy import optimize

from mapcore import Areas, InputError, Note, Parameter, Result, Settings
from mapcore.numerics import Array
from mapcore.posterior import Discrete, Posterior

from . import TransitionalOptions
from .coefficients import Errors, with_check_of_coefficients
from .neighbors import NeighborRatios
from .priors import Refitted, around
from .regression_search.forward import regression
from .regression_search.newton import covariance
from .regressions import Mixture, Regressions, State
from .uncertainty import full_posterior

# A line that moves a log risk further than this is as good as vertical.
_LOG_RANGE = 100.0


@attrs.frozen(kw_only=True, eq=False)
class Line(Refitted):
    """Risks that are gamma about `mean`, with squared coefficient of variation `tau2`."""

    mean: Array
    tau2: float

    def simulate(self, areas: Areas, rng: np.random.Generator) -> Array:
        rows, counts = np.argsort(areas.ids), np.empty(len(areas))
        factors = rng.gamma(1 / self.tau2, self.tau2, len(areas)) if self.tau2 else 1
        counts[rows] = rng.poisson((self.mean * areas.exposure)[rows] * factors)
        return counts

    def posterior(self, areas: Areas) -> Posterior:
        """The method predicts an area from its neighbours, so its own count does not enter."""
        if self.tau2:
            return around(self.mean, self.tau2)
        return Discrete(points=self.mean[:, None], probabilities=np.ones((len(areas), 1)))


def fit(areas: Areas, options: TransitionalOptions, settings: Settings) -> Result:
    if areas.covariates and not options.intercept:
        raise InputError("With covariates the intercept cannot be fixed at 0. Leave out --no-intercept or --covariate.")
    ratios = NeighborRatios.of(areas)
    result = _fit(ratios, Errors.of(areas, ratios, settings.level, is_poisson=True), options, areas)
    return attrs.evolve(result, full_posterior=functools.partial(full_posterior, areas, ratios.predictor))


def _fit(ratios: NeighborRatios, errors: Errors, options: TransitionalOptions, areas: Areas) -> Result:
    model = Regressions(areas, predictor=ratios.predictor, covariates=errors.design.matrix[:, 1:])
    if options.intercept:
        _check_finite(model)
        line = regression(model)
        poisson = covariance(model, line)[1:, 1:]
    else:
        line, poisson = _through_origin(model)
    state = model.state(line)
    tau2 = _variation(model, state, len(poisson) - (not options.intercept))
    # The sandwich form: variation about the line makes the line itself less sure.
    first = model.counts.starts
    leverage = poisson @ (np.vstack([model.varying, model.common])[:, first] * state.fitted[0, first])
    design, mean = model.design(), model.risks(line)[:, 0]
    line_variance = ((design @ (poisson + tau2 * leverage @ leverage.T)) * design).sum(axis=1)

    back = np.hstack([ratios.to_original(), np.outer([1, 0], errors.design.to_original[0, 1:])])
    intercept, slope = back @ np.append(line.points[0], line.shared)
    sds = np.sqrt(np.diag(back @ poisson @ back.T))
    parameters = [
        Parameter("intercept", intercept + np.log(model.unit), sd=sds[0])
        if options.intercept
        else Parameter("intercept", 0.0),
        Parameter("slope", slope, sd=sds[1] if model.has_slopes else None),
        Parameter("tau2", tau2),
    ]
    no_variation = Note("Found no variation between areas beyond chance and the regression.", code="no-variation")
    result = Result(
        posterior=around(mean, tau2 + line_variance),
        prior=Line(mean=mean, tau2=tau2, again=functools.partial(_fit, ratios, errors, options)),
        parameters=[*parameters, *errors.parameters(line.shared, [parameter.name for parameter in parameters])],
        summary={"loglik": line.loglik},
        converged=line.converged,
        notes=[*ratios.notes, *([] if tau2 else [no_variation])],
        area_notes=ratios.area_notes,
    )
    return with_check_of_coefficients(result, np.diag(poisson)[len(model.varying) :])


def _through_origin(model: Regressions) -> tuple[Mixture, Array]:
    """The paper's line, with an intercept of 0 after internal standardisation, and its covariance.

    The intercept keeps the variance of the overall rate, which the standardisation estimates.
    """
    counts = model.counts

    def line(slope: float) -> Mixture:
        return Mixture(points=np.array([[0, slope][: len(model.varying)]]), masses=np.ones(1), shared=np.empty(0))

    def score(slope: float) -> float:
        state = model.state(line(slope))
        return float(state.weights[0] * (counts.count - state.fitted[0]) @ model.varying[1])

    slope = 0.0
    if model.has_slopes:
        reach = _LOG_RANGE / np.abs(model.varying[1]).max()
        if not score(-reach) > 0 > score(reach):
            raise InputError("The slope is infinite. There are too few cases for transitional. Use eb-gamma.")
        slope = optimize.brentq(score, -reach, reach, xtol=1e-14, maxiter=500)
    state = model.state(line(slope))
    chances, residual = state.weights[0], counts.count - state.fitted[0]
    # Louis (1982): what the bounds hide is taken off.
    information = counts.total(chances * (state.fitted[0] - residual**2)) + counts.total(chances * residual) ** 2
    variances = 1 / (model.varying[:, counts.starts] ** 2 @ information)
    return attrs.evolve(line(slope), loglik=float(state.log_mixture.sum()), converged=True), np.diag(variances)


def _check_finite(model: Regressions) -> None:
    if not model.has_slopes:
        return
    first = model.counts.starts
    predictor = model.varying[1, first]
    with_cases = predictor[model.counts.count[first] > 0]
    if with_cases.min() > predictor.max() - 1e-9 or with_cases.max() < predictor.min() + 1e-9:
        raise InputError(
            "The slope is infinite: all known cases lie where the neighbours' ratio is at one extreme. "
            "There are too few cases for transitional. Use eb-gamma."
        )


def _variation(model: Regressions, state: State, coefficients: int) -> float:
    """The `tau2` at which Pearson's statistic, with variances fitted + tau2 fitted^2, equals its degrees of freedom."""
    fitted, freedom = np.maximum(state.fitted[0], 1e-12), model.size - coefficients
    pearson = state.weights[0] * (model.counts.count - fitted) ** 2 / fitted
    if freedom < 1 or pearson.sum() <= freedom * (1 + 1e-9):
        return 0.0
    most = 2 * (pearson / fitted).sum() / freedom
    return float(
        optimize.brentq(lambda tau2: (pearson / (1 + tau2 * fitted)).sum() - freedom, 0, most, xtol=1e-20, maxiter=500)
    )
