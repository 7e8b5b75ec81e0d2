"""The Laplace engine: mix the conditional posteriors over the lattice of hyperparameters."""

import functools

import attrs
import numpy as np
from scipy import special

from mapcore import Note, Parameter, Settings
from mapcore.numerics import Array

from . import Options
from .gaussian import approximation
from .laplace import Conditional
from .layers import Layer, integrate_layers
from .marginals import Marginals, RiskPosterior
from .model import Inference, Model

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


def infer(model: Model, options: Options, settings: Settings) -> Inference:
    layers = integrate_layers(model)
    parts = [part for layer in layers for part in layer.lattice.parts]
    weights = np.concatenate([layer.share * layer.lattice.weights for layer in layers])
    mean, sd, skewness = (np.array([getattr(p, name) for p in parts]) for name in ("mean", "sd", "skewness"))
    vague = weights @ sd > _WIDE
    logs = _log_risks(model, weights, mean, sd, skewness, vague)
    refined = _refined(layers)
    sample = functools.partial(_sample, model, layers, refined, logs)
    draws = sample(options.draws, np.random.default_rng(settings.seed)) if options.draws else {}
    unit = model.likelihood.log_rate
    in_units = attrs.evolve(logs, median=logs.median + unit, ceiling=logs.ceiling + unit).columns(model.rows)
    tails = [(1 - settings.level) / 2, (1 + settings.level) / 2]
    rows = [*_coefficients(model, parts, weights, tails), *_hyperparameters(model, *refined[:2], tails)]
    most_skewed = np.abs(weights @ skewness).max()
    levels, of_levels = None, {}
    if model.levels is not None:
        levels = _summaries(weights, np.array([part.levels for part in parts]).swapaxes(0, 1), tails)
        of_levels["sd_between_levels"] = sum(layer.share * layer.model.level_sd for layer in layers)
    return Inference(
        posterior=RiskPosterior(in_units, lambda count, rng: sample(count, rng)["risk"]),
        parameters=[
            Parameter(name, estimate, sd=spread, lower=lower, upper=upper)
            for name, (estimate, spread, lower, upper) in zip(model.names, rows, strict=True)
        ],
        draws={name: values[None] for name, values in draws.items()},
        levels=levels,
        widening=_widening(model, layers, weights, mean, sd),
        summary={
            **model.likelihood.criteria(logs.nodes(), weights @ mean),
            "integration_points": len(parts),
            "max_skewness": most_skewed,
            **of_levels,
        },
        converged=all(layer.lattice.converged for layer in layers),
        notes=[_IN_DOUBT] if most_skewed > _MOST_SKEWNESS else [],
        area_notes={"barely determined: the mean is unstable": vague[model.rows]},
    )


def _widening(model: Model, layers: list[Layer], weights: Array, mean: Array, sd: Array) -> float:
    """By giving the same points the weights that the widened prior would."""
    points = np.concatenate([layer.lattice.points(layer.lattice.cells[: len(layer.lattice.parts)]) for layer in layers])
    wide = special.softmax(np.log(np.maximum(weights, 1e-300)) + model.prior.log_widening(points.T))
    stated, widened = (w @ (sd**2 + (mean - w @ mean) ** 2) for w in (weights, wide))
    return float(np.sqrt(np.median(widened / stated)))


def _refined(layers: list[Layer]) -> tuple[Array, Array, Array]:
    """`Lattice.refined` over all layers, with their parts numbered through."""
    found, before = [], 0
    for layer in layers:
        points, weights, nearest = layer.lattice.refined()
        found.append((points, layer.share * weights, before + nearest))
        before += len(layer.lattice.parts)
    points, weights, nearest = map(np.concatenate, zip(*found, strict=True))
    return points, weights, nearest


def _log_risks(model: Model, weights: Array, mean: Array, sd: Array, skewness: Array, vague: Array) -> Marginals:
    """Where the data set no upper limit, the exact mean risk is infinite, through tails of next to no weight.

    So a wide marginal ends at its 99.99% point. Three moments also miss the cliff that an area's own count puts
    to a very wide one, so that ends at the cliff.
    """
    logs = Marginals.with_moments(weights, mean, sd, np.minimum(skewness, 0.3))
    ceiling = np.where(vague, model.likelihood.cliff(), np.inf) if vague.any() else logs.ceiling.copy()
    if (wide := sd.max(axis=0) > _WIDE).any():
        ceiling[wide] = np.minimum(ceiling[wide], np.minimum(logs.columns(wide).quantile(0.9999), 200))
    return attrs.evolve(logs, ceiling=ceiling)


def _coefficients(model: Model, parts: list[Conditional], weights: Array, tails: list[float]) -> Array:
    means = model.original(np.array([part.coefficients for part in parts]))
    sds = np.array([part.coefficient_sd for part in parts])
    skewness = np.array([part.coefficient_skewness for part in parts])
    return _summaries(weights, np.array([means, sds, skewness]), tails)


def _summaries(weights: Array, moments: Array, tails: list[float]) -> Array:
    """From three moments in each part, a row for each quantity: its mean, standard deviation and interval."""
    means, sds, skewness = moments
    marginals, mean = Marginals.with_moments(weights, means, sds, skewness), weights @ means
    sd = np.sqrt(weights @ (sds**2 + (means - mean) ** 2))
    return np.column_stack([mean, sd, *map(marginals.quantile, tails)])


def _hyperparameters(model: Model, points: Array, weights: Array, tails: list[float]) -> Array:
    rows = []
    for values in model.prior.values(points.T):
        mean, order = weights @ values, np.argsort(values)
        ends = np.interp(tails, np.cumsum(weights[order]) - weights[order] / 2, values[order])
        rows.append([mean, np.sqrt(weights @ (values - mean) ** 2), *ends])
    return np.array(rows)


def _sample(
    model: Model,
    layers: list[Layer],
    refined: tuple[Array, Array, Array],
    logs: Marginals,
    count: int,
    rng: np.random.Generator,
) -> dict[str, Array]:
    """Independent joint draws: hyperparameters, then the normal approximation at the nearest point of the lattice.

    Each log risk is then bent to its corrected marginal, which keeps the dependence between areas.
    """
    points, weights, nearest = refined
    chosen = rng.choice(len(points), count, p=weights)
    log_risks, coefficients = np.empty((count, len(model.rows))), np.empty((count, len(model.design.to_original)))
    places = [
        (layer, *place) for layer in layers for place in zip(layer.lattice.parts, layer.lattice.cells, strict=False)
    ]
    for number in np.unique(nearest[chosen]):
        layer, part, cell = places[number]
        effects = model.prior.effects(layer.lattice.points(cell))
        gaussian = approximation(layer.model, effects, model.likelihood.derivatives(part.mode)[1])
        sd = np.sqrt(gaussian.variances())
        for row in np.flatnonzero(nearest[chosen] == number):
            of_risks, of_coefficients = gaussian.draw(rng)
            log_risks[row], coefficients[row] = logs.value(number, of_risks / sd), part.coefficients + of_coefficients
    return model.named_draws(coefficients, points[chosen], log_risks)
