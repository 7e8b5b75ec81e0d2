"""`space-time` and the binomial family against the long runs of `conformance/references/space_time_pymc.py`."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import mapcore
from mapcore import Areas, Case

from . import FOLDER
from .long_runs import CRITERIA, EXCEEDANCE, MEANS, Runs, against_run, as_sampled, stored, suppressed

PYMC_RUNS = FOLDER / "data" / "space_time_pymc.json"


@functools.cache
def _south_east() -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Thirty counties of example:simulated-trend in its last six years, and their neighbours. Some rise fast."""
    areas = mapcore.read("example:simulated-trend", covariate="poverty")
    assert areas.time is not None and areas.coordinates is not None
    distance = np.hypot(*(areas.coordinates - [-77.8, 35]).T)
    near = distance <= np.unique(distance)[29]
    columns = {"id": areas.time.area, "year": 2015 + areas.time.period, "longitude": areas.coordinates[:, 0]}
    table = pd.DataFrame({**columns, "observed": areas.observed, "population": areas.population, **areas.covariates})
    counties = areas.take(near).in_period(0)
    assert counties.neighbors is not None
    links = dict(zip(counties.ids, (list(counties.ids[row > 0]) for row in counties.neighbors.toarray()), strict=True))
    return table[near & (table["year"] >= 2019)].reset_index(drop=True), links


def south_east() -> Areas:
    table, links = _south_east()
    return mapcore.read(table, time="year", neighbors=links)


def changing_covariate() -> Areas:
    """Poverty rises in some counties and falls in others."""
    table, links = _south_east()
    drift = np.sin(table.index // 6) * (table["year"] - 2021) / 2
    table = table.assign(poverty=(table["poverty"] + drift).round(1))
    return mapcore.read(table, time="year", neighbors=links, covariate="poverty")


def under_ten_hidden() -> Areas:
    """With expected counts in place of populations."""
    areas = south_east().standardized()
    return suppressed(areas, areas.observed < 10, 0, 9)


def split_map() -> Areas:
    """Two components and an island."""
    table, links = _south_east()
    part = (table.groupby("id")["longitude"].first() > -77.8).astype(int)
    part["37129"] = 2
    links = {area: [other for other in others if part[other] == part[area]] for area, others in links.items()}
    return mapcore.read(table, time="year", neighbors=links)


def with_gaps() -> Areas:
    """No rows for 2021, nor for one in eleven of the other cells."""
    table, links = _south_east()
    return mapcore.read(table[(table["year"] != 2021) & (table.index % 11 != 7)], time="year", neighbors=links)


def few_trials() -> Areas:
    """One trial for 800 people, so that proportions are far from 0. Counts of 1 to 4 are hidden."""
    table, links = _south_east()
    trials = np.ceil(table["population"] / 800)
    table = table.assign(population=trials, observed=np.minimum(table["observed"], trials))
    areas = mapcore.read(table, time="year", neighbors=links)
    return suppressed(areas, (areas.observed >= 1) & (areas.observed <= 4), 1, 4)


def non_white_births() -> Areas:
    return mapcore.read("example:sids", observed="NWBIR74", population="BIR74")


_UNIFORM: dict[str, Any] = {"mixing_prior": "uniform"}
RUNS: Runs = {
    "ar1, a changing covariate": ("space-time", changing_covariate, _UNIFORM | {"interaction": "ar1", "forecast": 2}),
    "iid, counts under 10 hidden": ("space-time", under_ten_hidden, _UNIFORM | {"interaction": "iid"}),
    "spatial, split map": (
        "space-time",
        split_map,
        _UNIFORM | {"interaction": "spatial", "component_levels": False, "forecast": 1},
    ),
    "linear, gaps": ("space-time", with_gaps, _UNIFORM | {"interaction": "linear", "forecast": 1}),
    "none, another prior": ("space-time", south_east, _UNIFORM | {"interaction": "none", "sigma_limit": 0.3}),
    "ar1, binomial": ("space-time", few_trials, _UNIFORM | {"interaction": "ar1", "family": "binomial"}),
    "non-white births, binomial": ("bym2", non_white_births, _UNIFORM | {"family": "binomial"}),
}

_ENDS = {"tolerance": 0.2, "reason": "In posterior standard deviations. The ends of a long tail are noisy in MCMC."}


def cases() -> Iterator[Case]:
    """Each case is a fit, so all that has the same tolerance is in one case."""
    interval = ["estimate", "lower", "upper"]
    for name, (method, data, options) in RUNS.items():
        run = functools.partial(stored, PYMC_RUNS, name)
        fields: dict[str, Any] = {"name": name, "method": method, "data": data, "options": as_sampled(data, options)}
        fields["reference"] = f"a long run of PyMC {run()['versions']['pymc']}"
        ends, exceeding = {"areas": ["lower", "upper", "sd"], "parameters": interval}, ["areas"]
        if method == "space-time":
            ends |= {"trend": [*interval, "sd"], "persistent": [*interval, "sd"]}
            ends |= {"changes": interval, "map_change": interval}
            exceeding += ["trend", "persistent", "changes"]
        yield against_run("means", run, {"areas": ["estimate"]}, **fields, **MEANS)
        yield against_run("intervals, parameters and tables", run, ends, **fields, **_ENDS)
        yield against_run("exceedance", run, {part: ["exceedance"] for part in exceeding}, **fields, **EXCEEDANCE)
        yield against_run("DIC and WAIC", run, {"criteria": ["dic", "waic"]}, **fields, **CRITERIA)
