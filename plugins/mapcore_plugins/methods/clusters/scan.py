"""From areas to the most likely clusters."""

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from mapcore import Areas, InputError, Parameter, Result, Settings
from mapcore.numerics import Array

from . import ScanOptions, kernels, outcome
from .baseline import Baseline
from .dispersion import Variation
from .findings import check_counts, judged
from .plane import Points
from .search import Search
from .windows import MOST_FLEXIBLE, MOST_WINDOWS, Surroundings, circles

_SIDES = {"high": kernels.HIGH, "low": kernels.LOW, "both": kernels.HIGH | kernels.LOW}
# Windows times spans times replicates. That many take some minutes.
_MOST_WORK = 2e12
# Clusters are listed until even the dullest replicate clearly beats them.
_NEARLY = 0.75


def fit(areas: Areas, options: ScanOptions, settings: Settings) -> Result:
    check_counts(areas, "scan")
    model = options.model or ("bernoulli" if areas.case_control else "permutation" if areas.cases_only else "poisson")
    _check(areas, options, model)
    rows = np.argsort(areas.ids.astype(str))[:, None] if areas.time is None else areas.time.grid().T
    if (rows < 0).any():
        raise InputError("scan needs a row for each area in each period. Give one without data a missing count.")
    in_time = rows.shape[1] > 1 and options.analysis != "spatial"
    grid = rows[:, :, None] if in_time else rows[:, None]
    places = areas.take(rows[:, 0])
    places = places if places.time is None else attrs.evolve(places, ids=places.time.area, time=None)
    baseline = (
        Baseline.poisson(areas, grid, options.adjust_trend and in_time)
        if model == "poisson"
        else getattr(Baseline, model)(areas, grid)
    )

    search, points = _search(places, baseline, options)
    variation = Variation.of(baseline) if options.null == "overdispersed" else None
    maxima = search.null_maxima(options.replicates, variation, settings)
    members = np.split(search.merge.indices, search.merge.indptr[1:-1])
    centres = np.array([own[0] for own in members])
    found = list(
        search.clusters(
            places.ids[centres].astype(str), _NEARLY * maxima.min(), in_time and options.analysis != "prospective"
        )
    )
    found = [
        one._replace(centre=centres[one.centre], places=np.concatenate([members[k] for k in one.places]))
        for one in found
    ]
    if options.analysis == "prospective":
        # A window without data in the last period is no sign that anything lasts.
        found = [one for one in found if areas.has_data[rows[one.places, -1]].any()]
    labels = areas.time.labels if areas.time is not None and in_time else None
    table = outcome.table(found, places, points, baseline, maxima, labels, options.analysis == "prospective")
    cluster = np.zeros(baseline.cases.shape, int)
    for number, one in enumerate(found, start=1):
        cluster[one.places, one.first : one.beyond] = number
    significant = int((table["p_value"] <= 1 - settings.level + 1e-12).sum())
    doubts = outcome.doubts(areas, baseline, np.where(cluster <= significant, cluster, 0), options, model)
    in_doubt = any(note.code == "overdispersed" for note in doubts)
    verdicts = [f" {judged(p, k < significant, in_doubt)}" for k, p in enumerate(table["p_value"])]
    table["finding"] += pd.array(verdicts, dtype=str)

    by_row = np.zeros(len(areas), int)
    by_row[grid] = cluster[..., None]
    spreads = {} if variation is None else {"spread": variation.of_areas, "spread_over_time": variation.of_cells}
    return attrs.evolve(
        outcome.background(areas, grid, baseline),
        columns={"cluster": pd.arrays.IntegerArray(by_row, by_row == 0)},
        tables={"clusters": table},
        parameters=[Parameter(name, spread.mean) for name, spread in spreads.items() if spread is not None],
        summary={
            "model": model,
            "significant": significant,
            "null_llr_mean": maxima.mean(),
            "null_llr_sd": maxima.std(),
        },
        notes=[*baseline.notes, *outcome.findings(table, significant), *doubts],
    )


def _check(areas: Areas, options: ScanOptions, model: str) -> None:
    timely = {
        "--analysis": options.analysis not in (None, "spatial"),
        "--max-duration": options.max_duration,
        "--adjust-trend": options.adjust_trend,
    }
    for flag, given in timely.items():
        if given and (areas.time is None or len(areas.time.labels) < 2 or options.analysis == "spatial"):
            raise InputError(f"{flag} is for a scan over time. Give --time, with two periods or more.")
    if areas.cases_only and model != "permutation":
        raise InputError(
            f"The data have cases alone, and --model {model} needs people too. Give them, or use --model permutation."
        )
    if areas.case_control and model != "bernoulli":
        raise InputError("Cases and controls need --model bernoulli.")
    for flag, given in {"--null overdispersed": options.null != "poisson", "--restricted": options.restricted}.items():
        if given and model != "poisson":
            raise InputError(f"{flag} is for --model poisson.")
    if options.adjust_trend and model == "bernoulli":
        raise InputError("--adjust-trend is for --model poisson.")
    if options.restricted and areas.time is not None and len(areas.time.labels) > 1 and options.analysis != "spatial":
        raise InputError("--restricted is for a scan in space. Give --analysis spatial, or leave it out.")
    if options.shape == "flexible" and areas.neighbors is None:
        raise InputError("Flexible windows need neighbours. Give --neighbors, or polygons with --geometry.")
    if options.shape == "flexible" and (options.max_areas or 0) > MOST_FLEXIBLE:
        raise InputError(f"A flexible window has at most {MOST_FLEXIBLE} areas. Lower --max-areas.")


def _spans(periods: int, options: ScanOptions) -> Array:
    longest = min(options.max_duration or max(periods // 2, 1), periods)
    ends = [periods] if options.analysis == "prospective" else range(1, periods + 1)
    return np.array([(end - length, end) for length in range(1, longest + 1) for end in ends if end >= length])


def _search(areas: Areas, baseline: Baseline, options: ScanOptions) -> tuple[Search, Points]:
    """Places are in the order of their coordinates, which settles ties. Areas at one point are one."""
    assert areas.coordinates is not None
    points, is_circle = Points.of(areas.coordinates, areas.lonlat), options.shape == "circle"
    _, first, place = np.unique(points.xyz + 0.0, axis=0, return_index=True, return_inverse=True)
    if len(first) < 2:
        raise InputError("All areas are at one point. Check their coordinates.")
    merge = sparse.csr_array((np.ones(len(areas)), (place.ravel(), np.arange(len(areas)))))
    spans, sizes = _spans(baseline.cases.shape[1], options), merge @ baseline.expected.sum(axis=1)
    most = (options.max_share or (0.5 if is_circle else 1)) * sizes.sum()
    radius = np.inf if options.max_radius is None else options.max_radius
    limit = min(MOST_WINDOWS, _MOST_WORK / len(spans) / max(options.replicates, 100))
    windows = surroundings = None
    if is_circle:
        windows = circles(points.take(first), sizes, most, radius, options.max_areas or len(first), limit)
    else:
        assert areas.neighbors is not None
        links = merge @ (areas.neighbors + areas.neighbors.T) @ merge.T
        surroundings = Surroundings.of(points.take(first), links, radius, options.max_areas or 10)
        windows = None if options.restricted else surroundings.windows(np.ones(len(first), bool), sizes, most, limit)
    if windows is not None and not len(windows.places):
        raise InputError("Every area alone is above --max-share, so there is no window to try. Raise it.")
    return Search(
        baseline=baseline,
        merge=merge,
        points=points.take(first),
        spans=spans,
        sides=_SIDES[options.direction],
        windows=windows,
        surroundings=surroundings,
        mid_p=options.mid_p,
        most_expected=most,
    ), points
