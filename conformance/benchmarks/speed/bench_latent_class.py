"""The latent class sampler against JAGS, on the lip data and on a map the size of Liu's."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Figure, r_numbers

import mapcore
from mapcore._contracts.method import resolve
from mapcore._run.request import parse_options
from mapcore_conformance.cases.latent_class import JAGS_MODEL

_SLOPES = {"a": 0.1, "b": -0.05, "c": 0.07, "d": -0.03}
_RATE, _SHAPE, _RATIOS, _MASSES = 0.002, 40, (1, 2, 4), (0.5, 0.3, 0.2)
# JAGS's clock starts after compiling, adapting and burning in, in its favour.
_JAGS = """
    model <- start(1, risks); update(model, 300, progress.bar = "none")
    time <- system.time(drawn <- rjags::jags.samples(model, watched, {iterations}, progress.bar = "none"))
    drawn <- lapply(drawn, function(x) matrix(x, nrow = dim(x)[1]))
    sizes <- lapply(drawn, function(x) apply(x, 1, posterior::ess_bulk))
    cat(time[["user.self"]], min(unlist(sizes), na.rm = TRUE), rowMeans(drawn$lambda), sizes$lambda)"""


def figures() -> Iterator[Figure]:
    lip, simulated = mapcore.read("example:lip"), _simulated(1)
    for name, areas, classes, iterations in (
        ("lip", lip, 3, 40000),
        ("798 areas, 4 covariates", simulated, 1, 2000),
        ("798 areas, 4 covariates", simulated, 3, 2000),
    ):
        # The first fit also compiles the sampler, if it is not cached.
        fit = mapcore.fit("latent-class", areas, classes=classes)
        yield from _against_jags(f"`latent-class --classes {classes}`, {name}", areas, fit, iterations)


def _simulated(seed: int, size: int = 798) -> mapcore.Areas:
    rng = np.random.default_rng(seed)
    covariates = {name: rng.normal(size=size) for name in _SLOPES}
    population = np.ceil(rng.lognormal(np.log(15000), 1, size))
    ratio = rng.choice(_RATIOS, size, p=_MASSES)
    mean = _RATE * ratio * np.exp(sum(slope * covariates[name] for name, slope in _SLOPES.items()))
    observed = rng.poisson(population * rng.gamma(_SHAPE, mean / _SHAPE))
    return mapcore.Areas(ids=range(size), observed=observed, population=population, covariates=covariates)


def _against_jags(what: str, areas: mapcore.Areas, fit: mapcore.Fit, iterations: int) -> Iterator[Figure]:
    """Speed is the least bulk effective size of any parameter or risk, per second of processor time.

    Our time has the warm-up and all the model's summaries. Neither time has the calculation of the effective sizes.
    """
    classes = fit.summary["options"]["classes"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "areas.csv"
        pd.DataFrame({"observed": areas.observed, "exposure": areas.exposure, **areas.covariates}).to_csv(path)
        read = f'areas <- read.csv("{path}"); observed <- areas$observed; exposure <- areas$exposure\n'
        read += f"covariates <- areas[-(1:3)]; classes <- {classes}"
        their_time, their_size, *risks = r_numbers(read + JAGS_MODEL + _JAGS.format(iterations=iterations))
    method, start = mapcore.methods()["latent-class"], time.process_time()
    resolve(method.fit)(areas, *parse_options(method, {"classes": classes}))
    ours, theirs = fit.summary["min_ess_bulk"] / (time.process_time() - start), their_size / their_time
    measured = f"{ours / theirs:.0f} times JAGS's effective draws per second ({ours:,.0f} against {theirs:,.4g})"
    yield Figure(what, measured, "20 times", bool(ours >= 20 * theirs))

    means, sizes = np.reshape(risks, (2, -1))
    errors = (fit.areas["estimate"] - means) / fit.areas["sd"] / np.sqrt(1 / sizes + 1 / fit.summary["min_ess_bulk"])
    worst = np.abs(errors).max()
    yield Figure(what, f"every risk within {worst:.1f} Monte Carlo errors of JAGS's", "4", bool(worst < 4))
