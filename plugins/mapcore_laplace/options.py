"""The options that the families share. This module loads no numerics."""

from typing import Literal

import attrs

from mapcore import Layout, option

TABLES = {
    "curves": Layout(
        key=("covariate", "at"), risks=(), caption="each covariate's effect, against its average over the areas"
    ),
    "region_effects": Layout(key="region", risks=(), caption="each wider region's own effect"),
    "levels": Layout(key="component", risks=(), caption="each component's level, on the log scale"),
}
_SAMPLED = {"engine": "mcmc"}


@attrs.frozen(kw_only=True)
class EngineOptions:
    family: Literal["poisson", "binomial"] = option(
        "poisson", "With binomial, the population is the number of trials, and each estimate is a proportion."
    )
    engine: Literal["laplace", "mcmc"] = option(
        "laplace", "A nested Laplace approximation, or the exact and much slower sampler of the extra 'mcmc'."
    )
    draws: int | None = option(
        None, "Joint posterior draws to keep. With mcmc: in each chain, by default 2000.", at_least=8, below=1e7
    )
    chains: int = option(4, "With mcmc: the number of chains.", at_least=1, below=1025, only_with=_SAMPLED)
    tune: int = option(
        1000,
        "With mcmc: tuning steps at the start of each chain.",
        at_least=20,
        below=1e6,
        times_areas=1e9,
        only_with=_SAMPLED,
    )
    coefficient_sd: float = option(
        10.0,
        "Prior standard deviation of each covariate's effect, per standard deviation of that covariate.",
        above=0,
        prior=True,
        only_with="covariates",
    )
    region_effect: bool = option(
        False, "Give each wider region of --within an effect of its own.", only_with="region_effects"
    )
    component_levels: bool = option(
        True, "Give each separate part of the map a level of its own. Islands get none.", only_with="levels"
    )


@attrs.frozen(kw_only=True)
class Bym2Options(EngineOptions):
    sigma_limit: float = option(
        1.0, "The standard deviation of the log risks exceeds this with prior probability 0.01.", above=0, prior=True
    )
    mixing_prior: Literal["pc", "uniform"] = option(
        "pc", "Prior of phi, the spatial share of the variance: penalised complexity, or uniform.", prior=True
    )
    mixing_below_half: float = option(
        2 / 3,
        "With pc: the probability that phi is below 0.5, before the prior is cut off just short of 1.",
        above=0,
        below=1,
        prior=True,
        only_with={"mixing_prior": "pc"},
    )


def mixing(options: Bym2Options) -> float | None:
    """The prior of phi, as the term takes it."""
    return options.mixing_below_half if options.mixing_prior == "pc" else None


def draws_of(options: EngineOptions) -> int | None:
    return 2000 if options.engine == "mcmc" and options.draws is None else options.draws


def gives_draws(options: EngineOptions) -> bool:
    return bool(options.draws) or options.engine == "mcmc"
