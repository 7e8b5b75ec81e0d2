"""The exact engine: nutpie's No-U-Turn sampler, on the same model."""

import functools
import importlib.util
import warnings

import numpy as np

from mapcore import InputError, Note, Parameter, Settings, run_tasks
from mapcore.numerics import Array
from mapcore.posterior import Draws

from .density import Density
from .model import Inference, Model, OverTime
from .options import EngineOptions


def _run_chain(density: Density, options: EngineOptions, seed: int, chain: int) -> dict[str, Array]:
    with warnings.catch_warnings(action="ignore"):
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

    rng = np.random.default_rng([seed, chain])
    start = rng.uniform(-0.5, 0.5, density.size)
    # Chains begin at different peaks where there may be several, so that R-hat can tell if they stay apart.
    peak = density.model.starts[chain % len(density.model.starts)]
    start[: len(peak)] += peak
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
        draws=options.draws,
        tune=options.tune,
        chains=1,
        seed=int(rng.integers(2**62)),
        save_warmup=False,
        progress_bar=False,
        target_accept=0.9,
    )
    drawn = {name: trace.posterior[name].to_numpy()[0] for name in shapes}
    return drawn | {"diverging": trace.sample_stats["diverging"].to_numpy()[0]}


def infer(model: Model, options: EngineOptions, settings: Settings) -> Inference:
    if importlib.util.find_spec("nutpie") is None:
        raise InputError("--engine mcmc needs nutpie. Install mapcore with its extra 'mcmc', or use --engine laplace.")
    run = functools.partial(_run_chain, Density(model), options, settings.seed)
    chains = run_tasks(run, range(options.chains), settings, "Sampling")
    found = {name: np.array([chain.pop(name) for chain in chains]) for name in list(chains[0])}
    draws = model.named_draws(found["coefficients"], found["point"], found["predictors"])

    parameters, tails = [], [(1 - settings.level) / 2, (1 + settings.level) / 2]
    for name in model.names:
        lower, upper = np.quantile(draws[name], tails)
        parameters.append(Parameter(name, draws[name].mean(), sd=draws[name].std(ddof=1), lower=lower, upper=upper))
    predictors, divergences = found["predictors"], int(found["diverging"].sum())
    blocks = ((chain, np.full(len(chain), 1 / found["diverging"].size)) for chain in predictors)
    warning = Note(
        f"{divergences} of the draws ended in a divergence, so the sampler may have missed part of the posterior.",
        code="divergences",
    )
    summary = {**model.likelihood.criteria(blocks, predictors.mean(axis=(0, 1))), "divergences": divergences}
    levels = None
    if model.levels is not None:
        drawn, summary["sd_between_levels"] = (
            np.concatenate(found["levels"]),
            model.levels.sd(found["point"][..., -1]).mean(),
        )
        levels = np.column_stack([drawn.mean(axis=0), drawn.std(axis=0, ddof=1), *np.quantile(drawn, tails, axis=0)])
    return Inference(
        posterior=Draws(draws=draws["risk"].reshape(-1, len(model.rows))),
        parameters=parameters,
        draws=draws,
        levels=levels,
        over_time=_over_time(model, predictors),
        summary=summary,
        converged=divergences <= 0.01 * found["diverging"].size,
        notes=[warning] if divergences else [],
    )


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
