"""The Laplace engine: mix the conditional posteriors over the hyperparameters."""

import functools

import attrs
import numpy as np

from mapcore import Note, Settings
from mapcore.numerics import Array
from mapcore_laplace.draws import joint_draws
from mapcore_laplace.hyper.integration import Integral, integrate
from mapcore_laplace.hyper.samplers import Sample
from mapcore_laplace.inference import Inference, OverTime
from mapcore_laplace.likelihood.families import Poisson
from mapcore_laplace.likelihood.links import IDENTITY
from mapcore_laplace.marginals import Marginals, RiskPosterior
from mapcore_laplace.model import Model

# In trials against MCMC, upper limits were off by a quarter of a standard deviation or more beyond this.
_MOST_SKEWNESS = 0.35
# A log risk with a larger standard deviation has a mean risk that hangs on its far tail.
_WIDE = 1.5
_IN_DOUBT = Note(
    "Some counts are so sparse that the Laplace approximation is in doubt, above all for their upper limits "
    "and standard deviations. Check with --engine mcmc.",
    code="approximation-in-doubt",
    flag="--engine",
)


def infer(model: Model, count: int | None, settings: Settings) -> Inference:
    """`count` is the number of joint draws to keep, if any."""
    integral, likelihood = integrate(model), model.likelihood
    parts, weights = integral.parts, integral.weights
    mean, sd, skewness = parts.cells.swapaxes(0, 1)
    vague = (weights @ sd > _WIDE) & isinstance(likelihood, Poisson)
    predictors = _predictors(model, weights, mean, sd, skewness, vague)
    sample = functools.partial(joint_draws, model, integral, predictors)
    draws = sample(count, np.random.default_rng(settings.seed)) if count else {}
    shifted = {"median": predictors.median + likelihood.offset, "ceiling": predictors.ceiling + likelihood.offset}
    in_units = attrs.evolve(predictors, **shifted).columns(model.rows)
    tails = [(1 - settings.level) / 2, (1 + settings.level) / 2]
    most_skewed = np.abs(weights @ skewness).max()
    return Inference(
        posterior=RiskPosterior(in_units, likelihood.link, lambda count, rng: sample(count, rng)["risk"]),
        effects=_summaries(weights, parts.effects[:, 0], parts.effects[:, 1], parts.effects[:, 2], tails),
        hyperparameters=_hyperparameters(model, integral.sample, tails),
        draws={name: values[None] for name, values in draws.items()},
        over_time=_over_time(model, integral),
        summary={
            **likelihood.criteria(predictors.nodes(), weights @ mean),
            "integration_points": len(weights),
            "max_skewness": most_skewed,
        },
        converged=integral.converged,
        notes=[_IN_DOUBT] if most_skewed > _MOST_SKEWNESS else [],
        area_notes={"barely determined: the mean is unstable": vague[model.rows]},
        points=parts.points,
        weights=weights,
        moments=(mean, sd),
    )


def _predictors(model: Model, weights: Array, mean: Array, sd: Array, skewness: Array, vague: Array) -> Marginals:
    """Where the data set no upper limit, the exact mean of a Poisson risk is infinite, through tails of no weight.

    So a wide marginal ends at its 99.99% point. Three moments also miss the cliff that a cell's own count puts
    to a very wide one, so that ends at the cliff.
    """
    if not isinstance(model.likelihood, Poisson):
        return Marginals.with_moments(weights, mean, sd, skewness)
    logs = _with_ceiling(Marginals.with_moments(weights, mean, sd, np.minimum(skewness, 0.3)), sd)
    if not vague.any():
        return logs
    return attrs.evolve(logs, ceiling=np.minimum(logs.ceiling, np.where(vague, model.likelihood.cliff(), np.inf)))


def _with_ceiling(logs: Marginals, sd: Array) -> Marginals:
    ceiling = logs.ceiling.copy()
    # One far point of the integration can also hold most of a variance.
    if (wide := sd.max(axis=0) > np.clip(4 * logs.weights @ sd, _WIDE / 2, _WIDE)).any():
        ceiling[wide] = np.minimum(logs.columns(wide).quantile(0.9999), 200)
    return attrs.evolve(logs, ceiling=ceiling)


def _over_time(model: Model, integral: Integral) -> OverTime | None:
    if model.contrasts is None:
        return None

    def marginals(moments: Array, shift: float = 0.0) -> Marginals:
        return Marginals.with_moments(integral.weights, moments[:, 0] + shift, moments[:, 1], moments[:, 2])

    def risks(moments: Array) -> RiskPosterior:
        return RiskPosterior(
            _with_ceiling(marginals(moments, model.likelihood.offset), moments[:, 1]), model.likelihood.link
        )

    parts = integral.parts
    return OverTime(
        trend=risks(parts.trend),
        persistent=risks(parts.contrasts[:, :, 0, :-1]),
        slopes=RiskPosterior(marginals(parts.contrasts[:, :, 1]), IDENTITY),
        steeper=marginals(parts.excess[:, :, 1]).above(np.zeros(model.shape[1])),
    )


def _summaries(weights: Array, means: Array, sds: Array, skewness: Array, tails: list[float]) -> Array:
    """From three moments in each part, a row for each quantity: its mean, standard deviation and interval."""
    marginals, mean = Marginals.with_moments(weights, means, sds, skewness), weights @ means
    sd = np.sqrt(weights @ (sds**2 + (means - mean) ** 2))
    return np.column_stack([mean, sd, *map(marginals.quantile, tails)])


def _hyperparameters(model: Model, sample: Sample, tails: list[float]) -> Array:
    rows, weights = [], sample.weights
    for values in model.values(sample.points):
        mean, order = weights @ values, np.argsort(values)
        ends = np.interp(tails, np.cumsum(weights[order]) - weights[order] / 2, values[order])
        rows.append([mean, np.sqrt(weights @ (values - mean) ** 2), *ends])
    return np.array(rows)
