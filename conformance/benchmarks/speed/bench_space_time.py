"""`space-time` beside nutpie on the same model and map, and its growth with areas and periods. Needs pymc.

MAPCORE_BENCH_DATA may name a CSV file to use beside nutpie, with the columns id, time, observed, expected and pm10 for
every area and period. Its map must be in the GAL file of the same name, and have no islands.
"""

import os
import time
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Figure, faster, fit_memory, map_files, seconds
from scipy.sparse.csgraph import connected_components

import mapcore


def period_files(size: int, periods: int, cases: float | None = None) -> tuple[str, str]:
    """A synthetic map with a random walk and lasting departures. `cases` is a cell's mean, by default about 8."""
    (table, graph), rng = map_files(size), np.random.default_rng(1)
    areas = pd.read_csv(table)
    expected = areas["expected"] if cases is None else cases * rng.lognormal(-0.05, 0.3, size)
    level, departures, frames = 0.0, rng.normal(0, 0.12, size), []
    for period in range(periods):
        level, departures = level + rng.normal(0, 0.03), 0.6 * departures + 0.8 * rng.normal(0, 0.12, size)
        pm10 = rng.normal(12, 2, size).round(2)
        risk = areas["true_risk"] * np.exp(level + departures + 0.03 * (pm10 - 12))
        columns = {"time": 1981 + period, "observed": rng.poisson(expected * risk), "expected": expected, "pm10": pm10}
        frames.append(areas[["id"]].assign(**columns))
    path = Path(table).with_name(f"periods{size}-{periods}.csv")
    pd.concat(frames).to_csv(path, index=False)
    return str(path), graph


def read(table: str | Path, graph: str | Path, **flags: str) -> mapcore.Areas:
    return mapcore.read(table, neighbors=graph, time="time", **flags)


def intrinsic_spectrum(links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of the intrinsic field's covariance, scaled in each component."""
    covariance = np.linalg.pinv(np.diag(links.sum(axis=1)) - links, 1e-10, hermitian=True)
    labels = connected_components(links)[1]
    scales = np.exp(np.bincount(labels, np.log(covariance.diagonal())) / np.bincount(labels))
    values, vectors = np.linalg.eigh(covariance / scales[labels])
    return np.where(values > 1e-9, values, 0), vectors


def nutpie_seconds(areas: mapcore.Areas) -> tuple[float, np.ndarray]:
    """The time to sample with two chains side by side, and the posterior means.

    Areas and periods are centred, since the data fix them well, and carry the intercept. The interaction is not.
    """
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    periods, rate = len(areas.time.labels), -np.log(0.01)
    values, vectors = intrinsic_spectrum(areas.in_period(0).neighbors.toarray())
    walk_values, walk_vectors = intrinsic_spectrum(np.eye(periods, k=1) + np.eye(periods, k=-1))
    pm10 = areas.covariates["pm10"]
    with pm.Model() as model:
        sigma, sigma_time, sigma_interaction = (pm.Exponential(name, rate) for name in ("area", "time", "interaction"))
        phi, rho = pm.Uniform("phi"), pm.Uniform("rho", -1, 1)
        area = pm.Flat("areas", shape=len(values))
        weights = pt.dot(area - pm.Flat("intercept"), vectors)
        pm.Potential("bym2", pm.logp(pm.Normal.dist(0, sigma * pt.sqrt(phi * values + 1 - phi)), weights).sum())
        walk = pt.dot(walk_vectors[:, 1:], pm.Normal("walk", 0, sigma_time * np.sqrt(walk_values[1:])))
        shocks = pm.Normal("shocks", shape=(periods, len(values)))
        rows = [shocks[0]]
        for period in range(1, periods):
            rows.append(rho * rows[-1] + pt.sqrt(1 - rho**2) * shocks[period])
        effects = (area + walk[:, None] + sigma_interaction * pt.stack(rows)).T.ravel()
        risk = pm.Deterministic("risk", pt.exp(effects + pm.Normal("slope", 0, 10) * (pm10 - pm10.mean()) / pm10.std()))
        pm.Poisson("observed", areas.exposure * risk, observed=areas.observed)
    compiled = nutpie.compile_pymc_model(model, var_names=["risk"])
    start = time.perf_counter()
    trace = nutpie.sample(compiled, chains=2, tune=1000, draws=1000, seed=1, save_warmup=False, progress_bar=False)
    return time.perf_counter() - start, trace.posterior["risk"].mean(("chain", "draw")).to_numpy()


def beside_nutpie() -> Iterator[Figure]:
    table = os.environ.get("MAPCORE_BENCH_DATA")
    areas = read(*((table, Path(table).with_suffix(".gal")) if table else period_files(271, 5, 80)), covariate="pm10")
    fit = partial(mapcore.fit, "space-time", areas, mixing_prior="uniform", component_levels=False)
    (sampling, means), ours = nutpie_seconds(areas), fit().areas
    gap = np.sqrt((((ours["estimate"] - means) / ours["sd"]) ** 2).mean())
    # 2,000 draws have an error of their own of about 0.02.
    measured = f"{gap:.3f} sd apart (root mean square)"
    yield Figure("`space-time` against nutpie's means", measured, "under 0.05", gap < 0.05)
    what = f"`space-time`, {len(areas.in_period(0)):,} areas × {len(areas.time.labels)} periods"
    yield faster(what, seconds(fit), "nutpie's sampling", sampling, 10)


def growth(size: int) -> Iterator[Figure]:
    files = {periods: period_files(size, periods) for periods in (10, 20, 40)}
    maps = {periods: read(*pair) for periods, pair in files.items()}
    single = seconds(partial(mapcore.fit, "bym2", maps[20].in_period(0)))
    times = {periods: seconds(partial(mapcore.fit, "space-time", areas), 2) for periods, areas in maps.items()}
    what, ratio = f"`ar1`, {size:,} areas × 20 periods", times[20] / single
    measured = f"{times[20]:.1f} s, {ratio:.0f} times `bym2` on one period"
    yield Figure(what, measured, "at most 60 times", ratio <= 60)
    for fewer, more in pairwise(times):
        ratio = times[more] / times[fewer]
        measured = f"{ratio:.1f} times ({times[fewer]:.1f} s to {times[more]:.1f} s)"
        yield Figure(f"`ar1`, from {fewer} to {more} periods", measured, "at most 2.5 times", ratio <= 2.5)
    table, graph = files[20]
    yield fit_memory(f"{what}, as a command", "space-time", table, "--neighbors", graph, "--time", "time", limit=1)


def spatial(size: int, periods: int) -> Figure:
    areas, start = read(*period_files(size, periods)), time.perf_counter()
    converged = mapcore.fit("space-time", areas, interaction="spatial").summary["converged"]
    measured = f"{time.perf_counter() - start:.0f} s"
    return Figure(f"`spatial`, {size:,} areas × {periods} periods", measured, "converges", converged)


def figures() -> Iterator[Figure]:
    yield from growth(3000)
    yield spatial(500, 20)
    # Last, so that the others are measured even without pymc.
    yield from beside_nutpie()
