"""Besag and Newell (1991): around each area, how few cases are expected in the least circle that holds k of them?

A centre's p-value, P(Poisson(e) >= k), rises with the circle's expected count e, so circles are compared by e.
"""

import functools
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from scipy import special

from mapcore import Areas, Fit, InputError, Note, Parameter, Result, Settings, run_tasks
from mapcore.numerics import Array

from . import BesagNewellOptions
from .findings import check_counts, described, judged, monte_carlo, outline, relative_risk
from .ordered import Ordered, is_rare
from .outcome import findings
from .plane import Points
from .windows import nearest_within

# The areas of all circles together; and those times the replicates, which take some minutes.
_MOST_MEMBERS, _MOST_WORK = 20_000_000, 5e10


def fit(areas: Areas, options: BesagNewellOptions, settings: Settings) -> Result:
    check_counts(areas, "besag-newell")
    if (k := options.cases) > (total := areas.observed.sum()):
        raise InputError(f"--cases is {k:,}, and the whole map has {total:,.0f}. Lower it.")
    ordered, most = Ordered.by_place(areas), min(_MOST_MEMBERS, _MOST_WORK / options.replicates)
    circles = _least_circles(ordered.points, ordered.cases, k, most)
    expected = np.array([ordered.expected[circle].sum() for circle in circles])
    # A circle that expects no more than this would stand out, if it were the only one tried.
    critical = special.gammaincinv(k, 1 - settings.level)

    reach = _Reach.of(ordered.points, ordered.expected, max(critical, expected.min()), most)
    batches = np.array_split(np.arange(options.replicates), min(max(settings.jobs, 10), options.replicates))
    task = functools.partial(_replicates, ordered, reach, k, critical, settings.seed)
    least, counts = np.concatenate(run_tasks(task, batches, settings, "Replicates")).T

    centres, cluster = _disjoint(circles, expected, critical)
    p_values = monte_carlo(-np.log(expected[centres]), -np.log(least))
    significant, count = int(is_rare(p_values, settings.level).sum()), int((expected <= critical).sum())
    doubts = ordered.doubts(np.where(cluster <= significant, cluster, 0), "scan --null overdispersed allows for that.")
    table = _table(ordered, [circles[centre] for centre in centres], p_values, k)
    table["finding"] += [f" {judged(p, n < significant, bool(doubts))}" for n, p in enumerate(p_values)]
    uncorrected = Note(
        f"Each area's own p-value is not corrected for the {len(areas):,} circles tried: {count:,} are at most "
        f"{1 - settings.level:.2g}, and chance alone gives {counts.mean():,.1f} on average. The p-values of the "
        "clusters are corrected.",
        code="not-corrected",
    )
    cluster = cluster[ordered.back]
    return Result(
        estimate=special.gammainc(k, expected)[ordered.back],
        expected=ordered.expected[ordered.back],
        columns={"cluster": pd.arrays.IntegerArray(cluster, cluster == 0)},
        tables={"clusters": table},
        parameters=[
            Parameter("p_value", p_values[0]),
            Parameter("centers", count),
            Parameter("null_centers", counts.mean(), sd=counts.std()),
            Parameter("p_centers", float(monte_carlo(np.array(count), counts))),
        ],
        summary={"significant": significant},
        notes=[
            *ordered.baseline.notes,
            *findings(table, significant),
            uncorrected,
            *doubts,
            *_blind_spots(ordered.expected, critical, k),
        ],
    )


def _least_circles(points: Points, cases: Array, k: int, most: float) -> list[Array]:
    """For each centre its nearest areas, itself first, up to the one that brings the cases to k."""
    sizes: list[int] = []
    for _, short in nearest_within(points, cases, k - 0.5, np.inf, len(points)):
        sizes += (short + 1).tolist()
        _check_size(sum(sizes), most)
    # The first search does not look past the last area, with which others may tie.
    rows = (row for found, _ in nearest_within(points, np.zeros(len(points)), 1, np.inf, max(sizes)) for row in found)
    return [row[:size].astype(np.int32) for row, size in zip(rows, sizes, strict=True)]


def _check_size(members: int, most: float) -> None:
    if members > most:
        raise InputError(
            f"The circles would hold over {most:,.0f} areas in all, the limit with these replicates. "
            "Lower --cases or --replicates, or use larger areas."
        )


@attrs.frozen(eq=False)
class _Reach:
    """Each centre's nearest `places` up to a limit, end to end from `starts`, with their running `expected` counts."""

    starts: Array
    places: Array
    expected: Array

    @classmethod
    def of(cls, points: Points, expected: Array, limit: float, most: float) -> Self:
        parts, members = [], 0
        for found, sizes in nearest_within(points, expected, limit * (1 + 1e-9), np.inf, len(points)):
            _check_size(members := members + sizes.sum(), most)
            within = np.arange(found.shape[1]) < sizes[:, None]
            parts.append((sizes, found[within], np.cumsum(expected[found], axis=1)[within]))
        sizes, places, running = map(np.concatenate, zip(*parts, strict=True))
        return cls(np.append(0, np.cumsum(sizes)), places, running)

    def expected_at(self, cases: Array, k: int) -> Array:
        """The expected counts of those circles that come to k cases within the limit."""
        running = np.cumsum(cases[self.places])
        before = np.where(self.starts[:-1] > 0, running[self.starts[:-1] - 1], 0)
        last = np.searchsorted(running, before + k)
        return self.expected[last[last < self.starts[1:]]]


def _replicates(ordered: Ordered, reach: _Reach, k: int, critical: float, seed: int, numbers: Array) -> Array:
    """For each, the least expected count of a circle, and how many are at most the critical one."""
    found = (reach.expected_at(ordered.replicate(seed, number), k) for number in numbers)
    return np.array([(expected.min(initial=np.inf), (expected <= critical).sum()) for expected in found])


def _disjoint(circles: Sequence[Array], expected: Array, critical: float) -> tuple[list[int], Array]:
    """The centres of the best circle and of the next that overlap none before; and each area's number among them."""
    centres: list[int] = []
    cluster = np.zeros(len(circles), int)
    # Several centres can give one circle, whose sums differ by rounding.
    for centre in np.argsort(np.log(expected).round(10), kind="stable").tolist():
        if centres and expected[centre] > critical:
            break
        if not cluster[circles[centre]].any():
            centres.append(centre)
            cluster[circles[centre]] = len(centres)
    return centres, cluster


def _table(ordered: Ordered, circles: Sequence[Array], p_values: Array, k: int) -> pd.DataFrame:
    observed, expected = (np.array([v[circle].sum() for circle in circles]) for v in (ordered.cases, ordered.expected))
    centres, edges = np.array([circle[[0, -1]] for circle in circles]).T
    points, names = ordered.points, ordered.names
    table = pd.DataFrame(
        {
            "cluster": np.arange(len(circles)) + 1,
            "center": pd.array(ordered.areas.ids[centres], dtype=str),
            "areas": list(map(len, circles)),
            "radius": points.arc(np.sqrt(points.squared_chords(centres, edges))),
            "observed": observed,
            "expected": expected,
            "relative_risk": relative_risk(observed, expected, ordered.cases.sum()),
            "p_value": p_values,
            "p_uncorrected": special.gammainc(k, expected),
        }
    )
    words = [described(row, names[circle].tolist()) for (_, row), circle in zip(table.iterrows(), circles, strict=True)]
    return table.assign(
        finding=pd.array(words, dtype=str),
        geometry=pd.Series([outline(ordered.areas, circle) for circle in circles], dtype=object),
    )


def _blind_spots(expected: Array, critical: float, k: int) -> list[Note]:
    """An area that alone expects nearly k cases is in no cluster, however many it has."""
    if (share := expected[expected > critical].sum() / expected.sum()) < 0.5:
        return []
    message = (
        f"Areas with {share:.0%} of the expected cases are too large for {k:,} cases to be an excess, so no cluster "
        "can be found in them. Raise --cases, or use scan."
    )
    return [Note(message, code="cases-too-few", flag="--cases")]


def bn_test_view(fit: Fit) -> dict[str, Any]:
    table, used = fit.tables["clusters"], fit.areas["estimate"].notna()
    cluster = fit.areas["cluster"].to_numpy(float, na_value=np.nan)
    clusters = {
        "locids": [" ".join(map(str, np.flatnonzero(cluster == number) + 1)) for number in table["cluster"]],
        "r": table["radius"],
        "cases": table["observed"],
        "expected": table["expected"],
        "smr": table["observed"] / table["expected"],
        "rr": table["relative_risk"],
        "pvalue": table["p_uncorrected"],
    }
    return {
        "clusters": pd.DataFrame(clusters),
        "number_of_regions": fit.summary["areas_used"],
        "total_cases": float(fit.areas["observed"][used].sum()),
        "alpha": round(1 - fit.summary["options"]["level"], 12),
    }
