"""`space-time` on many maps: beside nutpie on the same model, and its growth with the periods. Needs pymc.

MAPCORE_BENCH_DATA may name CSV files, separated as in PATH, to use beside nutpie too. Each has the columns id, time,
observed and expected for every area and period, and perhaps pm10. Its map must be in the GAL file of the same name.
"""

import os
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import MAPS, Figure, faster, map_files, over_maps, peak_memory, seconds, spread_of
from scipy.sparse.csgraph import connected_components

import mapcore

# For each of the maps: the sd and the correlation of the areas' departures, and the sd of a step of the trend.
COURSES = (
    *((0.12, 0.6, 0.03), (0, 0, 0.03), (0.12, 0.98, 0.03), (0, 0, 0)),
    *((0.12, 0.6, 0), (0.12, 0, 0.03), (0.12, 0.6, 0.03), (0.12, 0.6, 0.03)),
)
EVERY = range(len(MAPS))


def period_files(size: int, periods: int, number: int, cases: float | None = None) -> tuple[str, str]:
    """One of the synthetic maps with its course over time. `cases` is a cell's mean, by default about 8."""
    (table, graph), rng = map_files(size, *MAPS[number]), np.random.default_rng(number)
    areas, (sd, correlation, step) = pd.read_csv(table), COURSES[number]
    expected = areas["expected"] if cases is None else cases * rng.lognormal(-0.05, 0.3, size)
    level, departures, frames = 0.0, rng.normal(0, sd, size), []
    for period in range(periods):
        level += rng.normal(0, step)
        departures = correlation * departures + np.sqrt(1 - correlation**2) * rng.normal(0, sd, size)
        observed = rng.poisson(expected * areas["true_risk"] * np.exp(level + departures))
        frames.append(areas[["id"]].assign(time=1981 + period, observed=observed, expected=expected))
    path = Path(table).with_name(f"periods{size}-{periods}-{number}.csv")
    pd.concat(frames).to_csv(path, index=False)
    return str(path), graph


def read(table: str | Path, graph: str | Path, **flags: list[str]) -> mapcore.Areas:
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
        for name, covariate in areas.covariates.items():
            effects += pm.Normal(name, 0, 10) * (covariate - covariate.mean()) / covariate.std()
        risk = pm.Deterministic("risk", pt.exp(effects))
        pm.Poisson("observed", areas.exposure * risk, observed=areas.observed)
    compiled = nutpie.compile_pymc_model(model, var_names=["risk"])
    start = time.perf_counter()
    trace = nutpie.sample(compiled, chains=2, tune=1000, draws=1000, seed=1, save_warmup=False, progress_bar=False)
    return time.perf_counter() - start, trace.posterior["risk"].mean(("chain", "draw")).to_numpy()


def race(areas: mapcore.Areas) -> tuple[float, float, float]:
    """Our time, nutpie's, and the root mean square gap between the means, in posterior standard deviations."""
    fit = partial(mapcore.fit, "space-time", areas, mixing_prior="uniform", component_levels=False)
    (sampling, means), ours = nutpie_seconds(areas), fit().areas
    return seconds(fit), sampling, np.sqrt((((ours["estimate"] - means) / ours["sd"]) ** 2).mean())


def beside_nutpie() -> Iterator[Figure]:
    ours, theirs, gaps = np.transpose([race(read(*period_files(271, 5, number, 80))) for number in EVERY])
    what = "`space-time`, 271 areas × 5 periods"
    yield over_maps(f"{what}, beside nutpie's sampling", (theirs / ours).tolist(), "times as fast", min, every=10)
    # This sampler mixes badly where the areas or the periods do not differ, so only the median is judged.
    yield over_maps(f"{what}, against nutpie's means", gaps.tolist(), "sd apart (root mean square)", median=0.05)


def real_data() -> Iterator[Figure]:
    for table in map(Path, filter(None, os.environ.get("MAPCORE_BENCH_DATA", "").split(os.pathsep))):
        covariates = list(pd.read_csv(table, nrows=0).filter(["pm10"]))
        ours, theirs, gap = race(read(table, table.with_suffix(".gal"), covariate=covariates))
        yield faster(f"`space-time`, {table.stem}", ours, "nutpie's sampling", theirs, 15)
        # 2,000 draws have an error of their own of about 0.02.
        yield Figure(
            f"`space-time`, {table.stem}, against nutpie's means", f"{gap:.3f} sd apart", "under 0.05", gap < 0.05
        )


def growth(size: int) -> Iterator[Figure]:
    def timed(periods: int) -> np.ndarray:
        maps = (read(*period_files(size, periods, number)) for number in EVERY)
        return np.array([seconds(partial(mapcore.fit, "space-time", areas), 1) for areas in maps])

    # This one compiles.
    mapcore.fit("space-time", read(*period_files(30, 4, 0)))
    what, shorter, times = f"`space-time`, {size:,} areas × 20 periods", timed(10), timed(20)
    yield over_maps(what, times.tolist(), "s")
    yield spread_of(what, times.tolist())
    yield over_maps(f"{what}, against 10 periods", (times / shorter).tolist(), "times", median=2.5)
    files = (period_files(size, 20, number) for number in EVERY)
    memory = [peak_memory("space-time", table, "--neighbors", graph, "--time", "time") for table, graph in files]
    yield over_maps(f"{what}, as a command", memory, "GB", every=1)


def spatial(size: int, periods: int) -> Figure:
    maps = (read(*period_files(size, periods, number)) for number in EVERY)
    times = [seconds(partial(mapcore.fit, "space-time", areas, interaction="spatial"), 1) for areas in maps]
    return over_maps(f"`--interaction spatial`, {size:,} areas × {periods} periods", times, "s")


def figures() -> Iterator[Figure]:
    yield from growth(3000)
    yield spatial(200, 10)
    # Last, so that the others are measured even without pymc.
    yield from real_data()
    yield from beside_nutpie()
