"""Search for clusters with `scan`, at a bounded cost, and against a null that suits the map."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

import mapcore
from mapcore import Areas, Candidate, Fit, InputError, Settings

SCAN = "scan"
_MANY_CELLS, _REPLICATES, _FEWER_REPLICATES = 5000, 999, 199
# Windows; and windows times spans times replicates. Each takes about a second.
_MOST_WINDOWS, _MOST_WORK = 1e6, 2e9
_SMALLEST_LIMIT = 5
_COLUMNS = ["cluster", "areas", "start", "end", "observed", "expected", "relative_risk", "p_value"]


def searched(
    areas: Areas, named: tuple[Candidate, Fit] | None, wanted: bool, settings: Settings
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """How the search went, and its tables. `named` is the user's own scan, which takes the place of the report's."""
    try:
        if named is None:
            candidate = _affordable(areas, wanted, settings)
            named = candidate, _fit(candidate, areas, settings)
        return _judged(*named, areas, settings)
    except (InputError, mapcore.MethodError) as error:
        return {"skipped": str(error)}, {}


def _affordable(areas: Areas, wanted: bool, settings: Settings) -> Candidate:
    """It raises the reason if there is no such scan."""
    periods = 1 if areas.time is None else len(areas.time.labels)
    size, spans = len(areas) // periods, periods * (periods + 1) // 2
    replicates = _REPLICATES if len(areas) <= _MANY_CELLS else _FEWER_REPLICATES
    most = int(min(_MOST_WINDOWS, _MOST_WORK / spans / replicates) / size)
    obstacles = {
        "The search was turned off.": not wanted or SCAN not in mapcore.methods(),
        "The search needs the areas' shapes or coordinates.": areas.coordinates is None,
        "The search needs every count, and some are suppressed.": areas.suppressed.any(),
        "The search could give small counts away.": settings.suppress_below is not None,
        "The search cannot allow for curved effects.": bool(areas.smooth),
        "The search needs whole counts.": (areas.observed % 1 > 0).any(),
        "The data are too large for a quick search: add -m scan.": most < min(_SMALLEST_LIMIT, size),
        "This --level needs more --replicates: add -m scan with them.": (1 - settings.level) * (replicates + 1) < 0.999,
    }
    for reason, applies in obstacles.items():
        if applies:
            raise InputError(reason)
    options = {"replicates": replicates, "max_areas": most if most < size else None}
    if periods > 1:
        # With scan's own limit of half the periods, a lasting excess would count as two clusters.
        options |= {"adjust_trend": True, "max_duration": periods}
    return Candidate(label=SCAN, method=mapcore.methods()[SCAN], options=options)


def _fit(candidate: Candidate, areas: Areas, settings: Settings) -> Fit:
    # Only its clusters are wanted, and it has no intervals for these options to judge.
    fit = candidate.try_fit(areas, attrs.evolve(settings, fdr=None, reliability=None, threshold=None))
    if not isinstance(fit, Fit):
        raise fit
    return fit


def _judged(
    candidate: Candidate, fit: Fit, areas: Areas, settings: Settings
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Where risks vary all over the map, the usual null finds a cluster for that alone. The wider null then judges."""
    if "clusters" not in fit.tables:
        raise InputError("The search gave no result.")
    options, codes = fit.summary["options"], {note.code for note in fit.summary["notes"]}
    listed = fit.tables["clusters"][_COLUMNS][: fit.summary["significant"]]
    standing, null = len(listed), options["null"]
    if "overdispersed" in codes and len(listed):
        wider = {**candidate.options, "null": "overdispersed", "model": "poisson"}
        again = _fit(attrs.evolve(candidate, options=wider), areas, settings)
        standing, null = again.summary["significant"], "overdispersed"
        if fit.summary["model"] != "poisson":
            fit, listed = again, again.tables["clusters"][_COLUMNS][:standing]
        # The windows are the same, and its table stops at those that every replicate beats.
        listed = listed.assign(p_value=again.tables["clusters"]["p_value"].reindex(listed.index, fill_value=1.0))
    numbers = fit.areas["cluster"].to_numpy(float, na_value=np.inf)
    ids = areas.ids if areas.time is None else areas.time.area
    members = pd.DataFrame({"cluster": numbers, "id": ids})[numbers <= len(listed)].drop_duplicates()
    search = {
        "null": null,
        "trend_unadjusted": "trend-not-adjusted" in codes,
        "covariates": list(areas.covariates),
        "citation": candidate.method.citation,
        **{name: options[name] for name in ("direction", "shape", "max_areas", "replicates", "adjust_trend")},
    }
    return search, {
        "clusters": listed.assign(stands_out=listed["cluster"] <= standing),
        "cluster_areas": members.astype({"cluster": int}).sort_values("cluster", kind="stable", ignore_index=True),
    }
