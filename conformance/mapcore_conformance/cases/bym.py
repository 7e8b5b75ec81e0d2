"""The BYM family against long runs of other samplers. The scripts in `conformance/references` make most of them."""

import functools
import json
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np
import pandas as pd

import mapcore
from mapcore import Areas, Case, Fit

from . import FOLDER, picked
from .long_runs import (
    CRITERIA,
    EXCEEDANCE,
    MEANS,
    PARAMETERS,
    Runs,
    against_run,
    as_sampled,
    part_of,
    stored,
    suppressed,
)

PYMC_RUNS = FOLDER / "data" / "bym_pymc.json"
LEVEL_RUNS = FOLDER / "data" / "bym_levels.json"


def sids() -> Areas:
    return mapcore.read("example:sids")


def sids_under_ten_hidden() -> Areas:
    """As CDC WONDER would publish it, which hides four counts in five."""
    return suppressed(areas := sids(), areas.observed < 10, 0, 9)


def split_sids() -> Areas:
    """In four components, one a pair; with two islands, two covariates, two areas without data, and hidden counts."""
    areas = mapcore.read("example:sids", covariate="NWSHARE74")
    assert areas.neighbors is not None and areas.coordinates is not None
    x, y = areas.coordinates.T
    part = np.digitize(x, [-81, -78])
    part[[0, 1, 40, 70]] = 3, 3, 4, 5
    observed = np.where(np.isin(np.arange(100), [25, 70]), np.nan, areas.observed)
    areas = attrs.evolve(
        areas,
        observed=observed,
        covariates={**areas.covariates, "north": np.round(y - 35, 1)},
        neighbors=areas.neighbors * (part[:, None] == part),
    )
    return suppressed(areas, (observed >= 1) & (observed <= 4) & (np.arange(100) % 3 == 0), 1, 4)


def split_sids_with_a_raised_part() -> Areas:
    """The west has half the births, and so twice the risk."""
    areas = split_sids()
    assert areas.coordinates is not None and areas.population is not None
    return attrs.evolve(areas, population=areas.population / np.where(areas.coordinates[:, 0] < -81, 2, 1))


def sids_in_fragments() -> Areas:
    """Cut by a grid into many small components and islands. The far west has no cases, and the far east no data."""
    areas = sids()
    assert areas.neighbors is not None and areas.coordinates is not None
    x, y = areas.coordinates.T
    part = 100 * np.floor(x) + np.floor(y / 0.6)
    observed = np.select([x < -83, x > -77], [0, np.nan], areas.observed)
    return attrs.evolve(areas, observed=observed, neighbors=areas.neighbors * (part[:, None] == part))


def sids_with_a_curve_and_regions() -> Areas:
    """Eight regions from west to east. A third of the counts from 1 to 4 are hidden."""
    areas = mapcore.read("example:sids", smooth="NWSHARE74")
    assert areas.coordinates is not None
    areas = attrs.evolve(areas, within=np.floor(areas.coordinates[:, 0].clip(-83)).astype(int).astype(str))
    return suppressed(areas, (areas.observed >= 1) & (areas.observed <= 4) & (np.arange(100) % 3 == 0), 1, 4)


_TABLES = ["curves", "region_effects"]
_NO_LEVELS = {"component_levels": False}
_OTHER_PRIORS = {"variance_shape": 2, "variance_scale": 0.2, "coefficient_sd": 0.1}
RUNS: Runs = {
    "sids": ("bym2", sids, {"mixing_prior": "uniform"}),
    "sids, counts under 10 hidden": ("bym2", sids_under_ten_hidden, {}),
    "split map": ("bym2", split_sids, _NO_LEVELS),
    "split map, other priors": ("bym", split_sids, _OTHER_PRIORS | _NO_LEVELS),
    "split map, leroux": ("leroux", split_sids, _NO_LEVELS),
    "a curve and regions": ("bym2", sids_with_a_curve_and_regions, {"region_effect": True, "uncertainty": "plug-in"}),
}
RUNS_WITH_LEVELS: Runs = {
    "levels": ("bym2", split_sids_with_a_raised_part, {}),
    "levels, other priors": ("bym", split_sids_with_a_raised_part, _OTHER_PRIORS),
    "levels, leroux": ("leroux", split_sids_with_a_raised_part, {"uncertainty": "plug-in"}),
    "levels of many fragments": ("bym2", sids_in_fragments, {}),
}

_ENDS = {"tolerance": 0.15, "reason": "In posterior standard deviations. The reference's own error is up to 0.04."}
_CLIFF = {
    "tolerance": 0.2,
    "reason": "In posterior standard deviations. A known limit of the approximation: three moments miss how sharply "
    "a hidden count's bound ends its risk, so upper limits can be a little high.",
}


def run_with_levels(name: str) -> dict[str, Any]:
    return stored(LEVEL_RUNS, name)


def level_summaries(fit: Fit) -> pd.DataFrame:
    """The table `levels`, with the column names of the parameters."""
    return pd.DataFrame(part_of(fit, "levels"))


def lip_nuts() -> dict[str, Any]:
    """100,000 draws by PyMC and nutpie, with no divergence."""
    table = pd.read_csv(FOLDER / "data" / "lip_bym2_nuts.csv")
    return {
        "areas": table.rename(columns={"mean": "estimate", "q025": "lower", "q975": "upper", "p_above_1": "exceedance"})
    }


def _carbayes() -> dict[str, Any]:
    run = json.loads((FOLDER / "data" / "lip_carbayes.json").read_bytes())
    summary = {"dic": run["modelfit"]["DIC"], "waic": run["modelfit"]["WAIC"], "tau2": run["tau2"]}
    return {"areas": {"estimate": run["mean"], "sd": run["sd"]}, "summary": summary}


def _of_risks(run: Callable[[], dict[str, Any]], **fields: Any) -> Iterator[Case]:
    ends = _CLIFF if fields["data"] is sids_under_ten_hidden else _ENDS
    yield against_run("means", run, {"areas": ["estimate"]}, **fields, **MEANS)
    yield against_run("intervals", run, {"areas": ["lower", "upper", "sd"]}, **fields, **ends)
    yield against_run("exceedance", run, {"areas": ["exceedance"]}, **fields, **EXCEEDANCE)


def cases() -> Iterator[Case]:
    lip: dict[str, Any] = {"name": "lip", "data": "example:lip"}
    yield from _of_risks(
        lip_nuts, method="bym2", options={"mixing_prior": "uniform"}, reference="a long run of PyMC", **lip
    )
    for name, (method, data, options) in RUNS.items():
        run = functools.partial(stored, PYMC_RUNS, name)
        fields: dict[str, Any] = {"name": name, "method": method, "data": data, "options": as_sampled(data, options)}
        fields["reference"] = f"a long run of PyMC {run()['versions']['pymc']}"
        yield from _of_risks(run, **fields)
        yield against_run("parameters", run, {"parameters": ["estimate", "lower", "upper"]}, **fields, **PARAMETERS)
        yield against_run("DIC and WAIC", run, {"criteria": ["dic", "waic"]}, **fields, **CRITERIA)
        if tables := {name: ["estimate", "lower", "upper"] for name in _TABLES if name in run()}:
            yield against_run("tables", run, tables, **fields, **_ENDS)
    for name, (method, data, options) in RUNS_WITH_LEVELS.items():
        run = functools.partial(run_with_levels, name)
        fields = {"name": name, "method": method, "data": data, "options": as_sampled(data, options)}
        fields["reference"] = "a long run of Hamiltonian Monte Carlo"
        yield from _of_risks(run, **fields)
        yield against_run("parameters", run, {"parameters": ["estimate", "lower", "upper"]}, **fields, **PARAMETERS)
        yield against_run("levels", run, {"levels": ["estimate", "sd", "lower", "upper"]}, **fields, **_ENDS)

    lip |= {"method": "bym", "reference": "a long run of CARBayes 6.1.1"}
    centred = "CARBayes centres the independent effects after each sweep, which pulls sigma2 down and tau2 up."
    yield against_run(
        "means",
        _carbayes,
        {"areas": ["estimate", "sd"]},
        **lip,
        tolerance=0.05,
        reason=f"In posterior standard deviations. {centred}",
    )
    lip["name"] = "lip: tau2, DIC and WAIC"
    yield Case(
        **lip,
        expected=lambda _: _carbayes()["summary"],
        actual=picked("dic", "waic", "tau2"),
        tolerance=0.025,
        reason=centred,
    )
