"""How often the default 95% intervals of `space-time` hold the truth: in cells, one period ahead, and in its tables.

Unless a regime says otherwise, data come from the model that is fitted, with `sigma` 0.25, `phi` 0.6, `sigma_time` 0.1,
`sigma_interaction` 0.15 and `rho_time` 0.7. Exposures are log-normal. Each ± is a standard error over the maps. All of
a map's forecasts share one step of the walk, so it takes many maps to measure their coverage.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import make_map
import numpy as np
import pandas as pd
from harness import Figure
from scipy import special

import mapcore


class Regime(NamedTuple):
    """`truth` is the interaction in the data, `cases` a cell's mean count, and `rise` a slope in place of the walk."""

    maps: int
    areas: int = 40
    periods: int = 6
    truth: str = "ar1"
    fitted: str = "ar1"
    cases: float = 15.0
    rise: float = 0.0
    family: str = "poisson"


REGIMES = {
    "`none`": Regime(100, truth="none", fitted="none"),
    "`linear`": Regime(80, periods=8, truth="linear", fitted="linear"),
    "`iid`": Regime(80, truth="iid", fitted="iid"),
    "`ar1`": Regime(80),
    "`ar1`, a larger map": Regime(30, areas=150, periods=12),
    "`spatial`": Regime(50, truth="spatial", fitted="spatial"),
    "`ar1`, 1 case a cell": Regime(60, areas=60, periods=8, cases=1),
    "`ar1`, a steady rise of 4% a period": Regime(60, periods=10, rise=0.04),
    "`ar1`, a straight line in each area": Regime(60, periods=8, truth="linear"),
    "`ar1`, binomial about 0.3": Regime(60, family="binomial"),
}


def intrinsic_root(links: np.ndarray) -> np.ndarray:
    """A square root of the covariance of the scaled intrinsic field on a connected map."""
    values, vectors = np.linalg.eigh(np.diag(links.sum(axis=1)) - links)
    root = vectors[:, 1:] / np.sqrt(values[1:])
    return root / np.exp(np.log((root**2).sum(axis=1)).mean() / 2)


def interactions(regime: Regime, root: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    steps, shocks = np.arange(regime.periods + 1), rng.normal(size=(regime.areas, regime.periods + 1))
    if regime.truth == "none":
        return 0 * shocks
    if regime.truth == "linear":
        return shocks[:, :1] * (steps - steps[:-1].mean()) / steps[:-1].std()
    rho = 0 if regime.truth == "iid" else 0.7
    shocks = root @ shocks[1:] if regime.truth == "spatial" else shocks
    return shocks @ np.linalg.cholesky(rho ** np.abs(steps[:, None] - steps)).T


def linear_predictors(regime: Regime, links: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A row for each area, and a column for each period and the next."""
    root, known = intrinsic_root(links), regime.periods
    area = np.sqrt(0.6) * root @ rng.normal(size=regime.areas - 1) + np.sqrt(0.4) * rng.normal(size=regime.areas)
    step = 0.1 * np.linalg.norm(np.diff(intrinsic_root(np.eye(known, k=1) + np.eye(known, k=-1)), axis=0)[0])
    walk = np.cumsum(np.full(known + 1, regime.rise) if regime.rise else rng.normal(0, step, known + 1))
    return 0.25 * area[:, None] + walk - walk[:-1].mean() + 0.15 * interactions(regime, root, rng)


def simulate(regime: Regime, rng: np.random.Generator) -> tuple[mapcore.Areas, dict[str, np.ndarray]]:
    """The data, and the true value of all that is measured."""
    links = make_map.delaunay_graph(rng.uniform(size=(regime.areas, 2))).toarray()
    predictors, exposure = linear_predictors(regime, links, rng), rng.lognormal(0, 0.7, (regime.areas, 1))
    exposure *= regime.cases / exposure.mean()
    if regime.family == "binomial":
        inverse, column, exposure = special.expit, "population", np.ceil(exposure / 0.3).astype(int)
        predictors += special.logit(0.3)
        observed = rng.binomial(exposure, inverse(predictors[:, :-1]))
    else:
        inverse, column = np.exp, "expected"
        observed = rng.poisson(exposure * inverse(predictors[:, :-1]))
    area, period = np.indices(observed.shape).reshape(2, -1)
    table = pd.DataFrame({"id": area, "year": 2001 + period, "observed": observed.ravel(), column: exposure[area, 0]})
    neighbors = {str(row): list(map(str, np.flatnonzero(others))) for row, others in enumerate(links)}
    known = predictors[:, :-1]
    truths = {
        "cells": inverse(known).ravel(),
        "forecasts": inverse(predictors[:, -1]),
        "`trend`": np.average(inverse(known), axis=0, weights=exposure[:, 0]),
        "`persistent`": inverse(known.mean(axis=1)),
        "`changes`": 100 * np.expm1(np.polyfit(np.arange(regime.periods), known.T, 1)[0]),
    }
    return mapcore.read(table, time="year", neighbors=neighbors), truths


def measure(regime: Regime, rng: np.random.Generator) -> dict[str, float]:
    """One map's coverages, whether its fit converged, and how long it took."""
    areas, truths = simulate(regime, rng)
    start = time.process_time()
    fit = mapcore.fit("space-time", areas, interaction=regime.fitted, family=regime.family, forecast=1)
    found = {"seconds": time.process_time() - start, "converged": fit.summary["converged"]}
    ahead = ~fit.areas["time"].astype(str).isin(areas.time.labels)
    tables = [fit.areas[~ahead], fit.areas[ahead], fit.tables["trend"][:-1], fit.tables["persistent"]]
    tables.append(fit.tables["changes"].rename(columns=lambda name: name.removeprefix("change_")))
    for (name, truth), table in zip(truths.items(), tables, strict=True):
        found[name] = ((table["lower"] <= truth) & (truth <= table["upper"])).mean()
    return found


def _share(values: pd.Series) -> str:
    return f"{values.mean():.1%} ± {values.sem():.1%}"


def figures() -> Iterator[Figure]:
    for seed, (name, regime) in enumerate(REGIMES.items()):
        # The first fit of a kind may compile, which is not slowness.
        measure(regime, np.random.default_rng(seed))
        maps = pd.DataFrame([measure(regime, np.random.default_rng([seed, number])) for number in range(regime.maps)])
        for part in ("cells", "forecasts"):
            yield Figure(f"{name}: {part}", _share(maps[part]), "92% to 97%", 0.92 <= maps[part].mean() <= 0.97)
        shares = (f"{table} {_share(maps[table])}" for table in ("`trend`", "`persistent`", "`changes`"))
        yield Figure(f"{name}: tables", ", ".join(shares))
        usual, failed = maps["seconds"].median(), (~maps["converged"]).sum()
        measured = (
            f"{failed} did not converge; {(maps['seconds'] > 3 * usual).sum()} took over 3 times the median of "
            f"{usual:.2f} s, and the slowest {maps['seconds'].max():.2f} s"
        )
        what = f"{name}: {regime.maps} maps of {regime.areas} areas × {regime.periods} periods"
        yield Figure(what, measured, "all converge", failed == 0)
