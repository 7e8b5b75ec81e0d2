"""Run `check` on the method that is shown. It takes about twenty fits, so a large map is checked on a part."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from mapcore import Areas, Candidate, Fit, InputError, MethodError, Settings
from mapcore.numerics import Array

from .clusters import SCAN
from .commands import run_quietly

# A model over time costs far more for each cell.
_MOST_AREAS, _MOST_CELLS, _MOST_PERIODS = 3500, 1200, 30


def checked(
    areas: Areas, candidate: Candidate, fit: Fit, wanted: bool, settings: Settings
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """How the checks went, and their table."""
    places = areas.ids if areas.time is None else areas.time.area
    size = len(set(places))
    periods = len(areas) // size
    taken = size if areas.time is None and size <= _MOST_AREAS else min(_MOST_CELLS // periods, size)
    obstacles = {
        "They were turned off.": not wanted,
        "There are no estimates to check.": fit.areas["estimate"].isna().all(),
        "A search for clusters has no model to check.": candidate.method.name == SCAN,
        "A sampler is too slow to refit here: run mapcore check.": "r_hat" in fit.parameters,
        "There are too many periods to refit here: run mapcore check.": periods > _MOST_PERIODS,
    }
    if reason := next((reason for reason, applies in obstacles.items() if applies), ""):
        return {"skipped": reason}, {}
    if taken < size:
        areas = areas.take(pd.Index(places).isin(places[_in_order(areas)[:taken]]))
    try:
        study = run_quietly("check", areas, [candidate], settings)
    except (InputError, MethodError) as error:
        return {"skipped": str(error)}, {}
    return {"areas": taken, "of": size}, {"checks": study.tables["checks"]}


def _in_order(areas: Areas) -> Array:
    """A row of each area, outward from the largest so that a part keeps its neighbours; or else shuffled."""
    rows = np.argsort(areas.ids.astype(str))
    start = rows[np.where(areas.has_data, areas.exposure, 0)[rows].argmax()]
    if areas.time is not None:
        rows = rows[areas.time.period[rows] == areas.time.period[start]]
    if areas.neighbors is None:
        return np.random.default_rng(0).permutation(rows)
    steps = csgraph.dijkstra(areas.neighbors, directed=False, indices=start, unweighted=True)
    return rows[np.argsort(steps[rows], kind="stable")]
