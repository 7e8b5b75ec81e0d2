"""How well the model fits: Liu (2002), chapter 4."""

import functools

import attrs
import numpy as np
from scipy import optimize, special

from mapcore.numerics import Array

from .compiled import Model, Proposal, log_weights
from .model import Parameters, conditionals
from .proposal import sample

# Liu's k: the weight of closeness to the data against closeness to a replicate.
_LOSS_WEIGHT = 100
_BATCHES = 20


@attrs.frozen(kw_only=True, eq=False)
class CrossValidation:
    """Each raw ratio as predicted from the other areas. `effective_draws` is the effective size of its weights."""

    mean: Array
    sd: Array
    log_density: Array
    effective_draws: Array


def cross_validate(model: Model, parameters: Parameters) -> CrossValidation:
    """(4.3) and (4.4), with the area's own risk integrated out of the weights, which are otherwise unstable.

    Under Liu's prior the level of an empty top class has no mean, and so neither has a prediction. Each class
    therefore counts only as far as it holds one of the other areas.
    """
    sums, top = np.zeros((4, len(model.observed))), np.full(len(model.observed), -np.inf)
    for given in conditionals(model, parameters):
        before, top = top, np.maximum(top, -given.log_likelihood.min(axis=0))
        weights = np.exp(-given.log_likelihood - top)
        absent = np.log1p(-np.minimum(given.probabilities, 1 - 1e-16))
        masses = given.parameters.masses.T[..., None] * -np.expm1(absent.sum(axis=2, keepdims=True) - absent)
        shares = masses / masses.sum(axis=0) * given.prior_means
        square = (shares * given.prior_means).sum(axis=0) * (1 + 1 / given.parameters.shape[:, None])
        sums *= np.exp(before - top) ** np.array([[1], [1], [1], [2]])
        sums += [(weights * values).sum(axis=0) for values in (1, shares.sum(axis=0), square, weights)]
    mean, square = sums[1:3] / sums[0]
    return CrossValidation(
        mean=mean,
        sd=np.sqrt(mean / model.expected + np.maximum(square - mean**2, 0)),
        log_density=-top - np.log(sums[0] / len(parameters)),
        effective_draws=sums[0] ** 2 / sums[3],
    )


def deviance(observed: Array, fitted: Array) -> tuple[float, float]:
    """The penalty P and the misfit G of Gelfand and Ghosh, (4.5). Each row of `fitted` is a draw of the means."""

    def t(count: Array) -> Array:
        return special.xlogy(count, count) - count

    mean, k = fitted.mean(axis=0), _LOSS_WEIGHT
    penalty = 2 * ((t(fitted) + _poisson_excess(fitted)).mean(axis=0) - t(mean)).sum()
    misfit = 2 * (t(mean) + k * t(observed) - (k + 1) * t((mean + k * observed) / (k + 1))).sum()
    return float(penalty), float(misfit)


def _poisson_excess(means: Array) -> Array:
    """E t(y) - t(E y) for Poisson y, to 1e-5. Liu's sum is made once, on an even grid of log means."""
    low, step, values = _excess_table()
    place = np.clip((np.log(np.maximum(means, 1e-300)) - low) / step, 0, len(values) - 1)
    cell = np.minimum(place.astype(np.intp), len(values) - 2)
    return values[cell] + (place - cell) * np.diff(values)[cell]


@functools.cache
def _excess_table() -> tuple[float, float, Array]:
    logs, step = np.linspace(-16, 10, 1301, retstep=True)
    means, counts = np.exp(logs), np.arange(1, 300)[:, None]
    chances = np.exp(counts * logs - means - special.gammaln(counts + 1))
    summed = (chances * counts * np.log(counts)).sum(axis=0) - means * logs
    return logs[0], float(step), np.where(means < 100, summed, 1 / 2 + 1 / (12 * means) + 1 / (12 * means**2))


def marginal_likelihood(
    model: Model, points: Array, proposal: Proposal, rng: np.random.Generator
) -> tuple[float, float]:
    """The log marginal likelihood of 4.2.2, and its Monte Carlo standard error.

    Liu's importance sampling has no bound on its weights. Bridge sampling (Meng and Wong 1996) uses the chains' draws
    as well, and has. Its error comes from batches of draws, which allows for their autocorrelation.
    """
    posterior = log_weights(points, model, proposal)
    proposed = log_weights(sample(proposal, len(points), rng), model, proposal)

    def terms(estimate: float) -> Array:
        return special.expit(proposed - estimate) - special.expit(estimate - posterior)

    estimate = optimize.brentq(lambda at: terms(at).sum(), posterior.min() - 1e3, max(*posterior, *proposed) + 1e3)
    batches = [batch.mean() for batch in np.array_split(terms(estimate), min(_BATCHES, len(points)))]
    # The mean term falls with the estimate at this rate.
    slope = special.expit(estimate - posterior).mean()
    return float(estimate), float(np.std(batches, ddof=1) / np.sqrt(len(batches)) / slope)
