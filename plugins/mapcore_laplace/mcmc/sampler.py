"""The exact engine: nutpie's No-U-Turn sampler, on the same model."""

import functools
import importlib.util
import warnings

import numpy as np

from mapcore import InputError, Note, Settings, run_tasks
from mapcore.numerics import Array
from mapcore.posterior import Draws
from mapcore_laplace.inference import Inference, OverTime
from mapcore_laplace.mcmc.density import Density
from mapcore_laplace.model import Model
from mapcore_laplace.options import EngineOptions, draws_of


def _run_chain(density: Density, options: EngineOptions, seed: int, chain: int) -> dict[str, Array]:
    with warnings.catch_warnings(action="ignore"):
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

    rng = np.random.default_rng([seed, chain])
    start = rng.uniform(-0.5, 0.5, density.size)
    # Chains begin at different modes where there may be several, so that R-hat can tell if they stay apart.
    mode = density.model.starts[chain % len(density.model.starts)]
    start[: len(mode)] += mode
    shapes = {name: values.shape for name, values in density.expand(start).items()}
    compiled = from_pyfunc(
        density.size,
        lambda: density,
        lambda *_: density.expand,
        [np.dtype(float)] * len(shapes),
        list(shapes.values()),
        list(shapes),
        make_initial_point_fn=lambda _: start,
    )
    trace = nutpie.sample(
        compiled,
        draws=draws_of(options),
        tune=options.tune,
        chains=1,
        seed=int(rng.integers(2**62)),
        save_warmup=False,
        progress_bar=False,
        # Where a curve bends much, the data fix its standard normal sources tightly, and steps must be small.
        target_accept=0.98 if len(density.model.columns) > density.model.linear else 0.9,
    )
    drawn = {name: trace.posterior[name].to_numpy()[0] for name in shapes}
    return drawn | {"diverging": trace.sample_stats["diverging"].to_numpy()[0]}


def infer(model: Model, options: EngineOptions, settings: Settings) -> Inference:
    if importlib.util.find_spec("nutpie") is None:
        raise InputError("--engine mcmc needs nutpie. Install mapcore with its extra 'mcmc', or use --engine laplace.")
    run = functools.partial(_run_chain, Density(model), options, settings.seed)
    chains = run_tasks(run, range(options.chains), settings, "Sampling")
    found = {name: np.array([chain.pop(name) for chain in chains]) for name in list(chains[0])}
    draws = model.named_draws(found["effects"], found["point"], found["predictors"])
    predictors, divergences = found["predictors"], int(found["diverging"].sum())
    blocks = ((chain, np.full(len(chain), 1 / found["diverging"].size)) for chain in predictors)
    warning = Note(
        f"{divergences} of the draws ended in a divergence, so the sampler may have missed part of the posterior.",
        code="divergences",
    )
    summary = {**model.likelihood.criteria(blocks, predictors.mean(axis=(0, 1))), "divergences": divergences}
    return Inference(
        posterior=Draws(draws=draws["risk"].reshape(-1, len(model.rows))),
        effects=_summaries(np.concatenate(found["effects"]), settings.level),
        hyperparameters=_summaries(model.values(np.concatenate(found["point"])).T, settings.level),
        draws=draws,
        over_time=_over_time(model, predictors),
        summary=summary,
        converged=divergences <= 0.01 * found["diverging"].size,
        notes=[warning] if divergences else [],
    )


def _summaries(draws: Array, level: float) -> Array:
    ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return np.column_stack([draws.mean(axis=0), draws.std(axis=0, ddof=1), *ends])


def _over_time(model: Model, predictors: Array) -> OverTime | None:
    if model.contrasts is None:
        return None
    link, (mean, slope) = model.likelihood.link, model.contrasts.over_periods
    cells = predictors.reshape(-1, *model.shape) + model.likelihood.offset
    trend = np.array([(model.contrasts.of_areas * link.risk(drawn)).sum(axis=1) for drawn in cells])
    slopes = np.column_stack([slope @ cells, link.predictor(trend) @ slope])
    return OverTime(
        trend=Draws(draws=trend),
        persistent=Draws(draws=link.risk(mean @ cells)),
        slopes=Draws(draws=slopes),
        steeper=(slopes[:, :-1] > slopes[:, -1:]).mean(axis=0),
    )
