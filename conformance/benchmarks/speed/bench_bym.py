"""bym2 on many maps: beside nutpie and TMB, its first run, split maps, and 85,000 areas. Needs pymc, and R with TMB."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import attrs
import numpy as np
import qdldl
from harness import MAPS, Figure, map_files, over_maps, peak_memory, r_numbers, read_map, seconds, spread_of
from scipy import sparse

import mapcore

_TMB_MODEL = """#include <TMB.hpp>
template <class Type> Type objective_function<Type>::operator()() {
  DATA_VECTOR(observed); DATA_VECTOR(expected); DATA_SPARSE_MATRIX(structure);
  PARAMETER(intercept); PARAMETER(log_sigma); PARAMETER(logit_phi); PARAMETER_VECTOR(field); PARAMETER_VECTOR(noise);
  Type sigma = exp(log_sigma), phi = invlogit(logit_phi);
  vector<Type> risk = exp(intercept + sigma * (sqrt(phi) * field + sqrt(1 - phi) * noise)), rough = structure * field;
  Type log_prior = log_sigma - 4.60517 * sigma + log(phi) + log(1 - phi);
  vector<Type> mean = expected * risk;
  return (field * rough).sum() / 2 + (noise * noise).sum() / 2 - dpois(observed, mean, true).sum() - log_prior;
}
"""
# A small ridge stands in for the constraint, which would make TMB's matrix dense.
_TMB_FIT = """suppressMessages({library(TMB); library(Matrix)})
system2("Rscript", c("-e", shQuote('TMB::compile("bym2.cpp", "-O2")')), stdout = FALSE, stderr = FALSE)
dyn.load(dynlib("bym2"))
timed <- function(d, pairs, scale) {
  n <- nrow(d); links <- sparseMatrix(pairs[[1]], pairs[[2]], x = 1, dims = c(n, n)); links <- links + t(links)
  structure <- scale * (Diagonal(x = rowSums(links) + 1e-6) - links)
  data <- list(observed = d$observed, expected = d$expected, structure = structure)
  start <- list(intercept = 0, log_sigma = log(0.35), logit_phi = 0, field = numeric(n), noise = numeric(n))
  once <- function() system.time({
    model <- MakeADFun(data, start, random = c("field", "noise"), DLL = "bym2", silent = TRUE)
    nlminb(model$par, model$fn, model$gr); sdreport(model)
  })[["elapsed"]]
  cat(min(once(), once()), "")
}"""


def scale_of(areas: mapcore.Areas) -> float:
    """The geometric mean of the intrinsic field's variances."""
    laplacian = np.diag(areas.neighbors.sum(axis=1)) - areas.neighbors.toarray()
    return float(np.exp(np.log(np.diag(np.linalg.inv(laplacian + 1 / len(areas))) - 1 / len(areas)).mean()))


def nutpie_seconds(areas: mapcore.Areas) -> tuple[float, np.ndarray]:
    """The time to sample, with two chains side by side, and the posterior means."""
    import nutpie
    import pymc as pm

    pairs = sparse.triu(areas.neighbors, format="coo")
    with pm.Model() as model:
        field = pm.ZeroSumNormal("field", sigma=1e3, shape=len(areas))
        pm.Potential("smooth", -((field[pairs.row] - field[pairs.col]) ** 2).sum() / 2)
        sigma, phi = pm.Exponential("sigma", -np.log(0.01)), pm.Uniform("phi")
        spatial = pm.math.sqrt(phi / scale_of(areas)) * field
        effect = sigma * (spatial + pm.math.sqrt(1 - phi) * pm.Normal("noise", shape=len(areas)))
        risk = pm.Deterministic("risk", pm.math.exp(pm.Normal("intercept", 0, 30) + effect))
        pm.Poisson("observed", areas.exposure * risk, observed=areas.observed)
    compiled = nutpie.compile_pymc_model(model)
    ready = time.perf_counter()
    trace = nutpie.sample(compiled, chains=2, tune=1000, draws=1000, seed=1, save_warmup=False, progress_bar=False)
    return time.perf_counter() - ready, trace.posterior["risk"].mean(("chain", "draw")).to_numpy()


def first_runs(*arguments: str) -> str:
    """A whole command in a new process, with an empty cache of compiled code and then again."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "mapcore", "fit", "bym2", *arguments]
        run = partial(
            subprocess.run, command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True
        )
        return f"{seconds(run, 1):.1f} s the first time, then {seconds(run, 2):.1f} s"


def tmb_seconds(maps: list[tuple[str, str]]) -> list[float]:
    """For each map, the time to build the model, find its mode, and get standard errors. Compilation is left out."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bym2.cpp").write_text(_TMB_MODEL)
        lines = [f"setwd({json.dumps(folder)})", _TMB_FIT]
        for number, (table, graph) in enumerate(maps):
            areas = mapcore.read(table, neighbors=graph, crs="planar")
            pairs = sparse.triu(areas.neighbors, format="coo")
            np.savetxt(Path(folder, f"{number}.txt"), np.column_stack([pairs.row, pairs.col]) + 1, "%d")
            lines.append(f"timed(read.csv({json.dumps(table)}), read.table('{number}.txt'), {scale_of(areas)})")
        return r_numbers("\n".join(lines))


def refactorisation_seconds(areas: mapcore.Areas) -> float:
    """For a matrix with the pattern of the map. It is a unit of time that moves with the machine."""
    precision = sparse.diags_array(areas.neighbors.sum(axis=1) + 1) - areas.neighbors
    upper = sparse.csc_matrix(sparse.triu(precision))
    return seconds(partial(qdldl.Solver(upper, upper=True).update, upper, upper=True))


def in_threes(areas: mapcore.Areas, seed: int) -> mapcore.Areas:
    """Components of three areas. On the maps of odd seeds, each has a level of its own."""
    rng, count = np.random.default_rng(seed), len(areas) // 3
    links = sparse.kron(sparse.eye_array(count), np.eye(3, k=1) + np.eye(3, k=-1))
    risks = np.exp(np.repeat(rng.normal(0, 0.25 * (seed % 2), count), 3) + rng.normal(0, 0.15, len(areas)))
    return attrs.evolve(areas, neighbors=links, observed=rng.poisson(areas.exposure * risks))


def fit_seconds(areas: mapcore.Areas, repeats: int = 5, **options: bool) -> float:
    return seconds(partial(mapcore.fit, "bym2", areas, **options), repeats)


def with_category(areas: mapcore.Areas, levels: int) -> mapcore.Areas:
    """Its levels are scattered at random, which is the worst case for a sparse factor."""
    labels = np.random.default_rng(0).permutation(len(areas)) % levels
    covariates = {f"kind={level}": labels == level for level in range(1, levels)}
    return attrs.evolve(areas, covariates=covariates, baselines={"kind": "0"})


def small_maps() -> Iterator[Figure]:
    maps, what = [read_map(3000, *which) for which in MAPS], "`bym2`, 3,000 areas"
    times = [fit_seconds(areas) for areas in maps]
    yield over_maps(what, times, "s")
    yield spread_of(what, times)
    split = [in_threes(areas, seed) for areas, (seed, _) in zip(maps, MAPS, strict=True)]
    ratios = [fit_seconds(areas) / fit_seconds(areas, component_levels=False) for areas in split]
    yield over_maps("`bym2`, 1,000 components, against no levels", ratios, "times", every=3)
    yield over_maps(f"{what}, a covariate of 300 levels", [fit_seconds(with_category(a, 300), 1) for a in maps], "s")
    table, graph = map_files(3000)
    yield Figure("`bym2` command, 3,000 areas", first_runs(table, "--neighbors", graph, "--crs", "planar"))
    yield Figure("`bym2` command, 56 areas", first_runs("example:lip"))


def large_maps() -> Iterator[Figure]:
    times, units, memory, what = [], [], [], "`bym2`, 85,000 areas"
    for which in MAPS:
        areas, (table, graph) = read_map(85_000, *which), map_files(85_000, *which)
        times.append(fit_seconds(areas, 1))
        units.append(refactorisation_seconds(areas))
        memory.append(peak_memory("bym2", table, "--neighbors", graph, "--crs", "planar"))
    yield over_maps(what, times, "s")
    yield over_maps(what, np.divide(times, units).tolist(), "refactorisations by qdldl", every=80)
    yield spread_of(what, times)
    yield over_maps(f"{what}, as a command", memory, "GB", every=1)


def beside_peers() -> Iterator[Figure]:
    maps, what = [read_map(3000, *which) for which in MAPS], "`bym2`, 3,000 areas"
    theirs = tmb_seconds([map_files(3000, *which) for which in MAPS])
    ratios = np.divide(theirs, [fit_seconds(areas) for areas in maps]).tolist()
    yield over_maps(f"{what}, beside TMB", ratios, "times as fast", min, median=7)
    ratios, gaps = [], []
    for areas in maps:
        (sampling, means), fitted = nutpie_seconds(areas), mapcore.fit("bym2", areas, mixing_prior="uniform").areas
        ratios.append(sampling / fit_seconds(areas))
        gaps.append(np.sqrt((((fitted["estimate"] - means) / fitted["sd"]) ** 2).mean()))
    yield over_maps(f"{what}, beside nutpie's sampling", ratios, "times as fast", min, median=150, every=75)
    # 2,000 draws have an error of their own of about 0.02.
    yield over_maps("`bym2` against nutpie's means", gaps, "sd apart (root mean square)", every=0.05)


def figures() -> Iterator[Figure]:
    yield from small_maps()
    yield from large_maps()
    # Last, so that the others are measured even without the peers.
    yield from beside_peers()
