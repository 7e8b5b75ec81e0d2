"""Liu's latent class model: Poisson regression whose prior is an ordered mixture of gamma distributions."""

from typing import Literal

import attrs

from mapcore import Layout, Method, hookimpl, option

mapcore_api = 1


@attrs.frozen(kw_only=True)
class Options:
    classes: int = option(3, "Number of classes. One is the model of Christiansen and Morris.", at_least=1, below=13)
    compare_classes: int = option(
        0, "Also fit each number of classes from 1 to this, for the table 'comparison'.", at_least=0, below=13
    )
    inflation: float = option(
        10000.0, "Factor on the variance of the coefficients' data-based prior.", at_least=1, below=1e13, prior=True
    )
    modal_map: Literal["optimum", "best-draw"] | None = option(
        None, "Estimate by the joint mode of all risks: found by optimising, or as the best of 1,000 joint draws."
    )
    chains: int = option(4, "Number of Markov chains.", at_least=1, below=1025)
    draws: int = option(1000, "Draws kept from each chain.", at_least=10, below=1e7, times_areas=2.5e8)
    tune: int = option(
        500, "Warm-up draws for each chain, which are not kept.", at_least=50, below=1e6, times_areas=2.5e8
    )


@hookimpl
def mapcore_methods() -> list[Method]:
    return [
        Method(
            name="latent-class",
            question="classes",
            summary="Full Bayes regression with ordered classes of risk, which give the map its legend.",
            citation="Liu (2002), MS thesis, Worcester Polytechnic Institute, chapters 3 to 5",
            fit=f"{__name__}.fit:fit",
            options=Options,
            takes={"covariates", "effects", "seed", "dispersion"},
            tables={
                "legend": Layout(key="category", risks=("lower", "upper")),
                "probabilities": Layout(key="area"),
                "residuals": Layout(key="area", raw="raw", risks=("estimate", "sd")),
                "comparison": Layout(key="classes"),
            },
            draws=lambda _: True,
        )
    ]
