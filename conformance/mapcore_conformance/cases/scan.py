"""The scan against SaTScan and rflexscan on North Carolina, and against trying every window on small maps."""

import itertools
import json
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import mapcore
from mapcore import Areas, Case, Fit

from . import CLOSED_FORM, FOLDER

_DATA = FOLDER / "data"
_SIDE, _PERIODS = 14, 6


def cases() -> Iterator[Case]:
    for run in json.loads((_DATA / "nc_sids_scans.json").read_text())["runs"]:
        yield from _published(run["program"], run["options"], run["clusters"])
    for model, direction, analysis in [
        ("poisson", "high", "retrospective"),
        ("poisson", "low", "prospective"),
        ("bernoulli", "both", "retrospective"),
        ("permutation", "high", "prospective"),
        ("permutation", "both", "retrospective"),
    ]:
        options = {"model": model, "direction": direction, "analysis": analysis}
        yield Case(
            name=f"a small map over time, {model}, {direction}, {analysis}",
            method="scan",
            data=_small_map,
            options=options | {"replicates": 9},
            reference="every circle in every span",
            expected=partial(by_brute_force, model=model, direction=direction, analysis=analysis),
            actual=most_likely,
            **CLOSED_FORM,
        )
    yield Case(
        name="nine cases in five areas, p",
        method="scan",
        data=lambda: Areas(ids=list("ABCDE"), observed=[4, 1, 2, 1, 1], expected=[2, 3, 4, 5, 6], coordinates=_ROW),
        options={"replicates": 9999},
        reference="all 715 ways to place the cases",
        expected=_exact_p,
        actual=lambda fit: {"p": fit.tables["clusters"]["p_value"][0]},
        comparison="absolute",
        tolerance=0.01,
        reason="Four standard errors of a p-value near 0.06 from 9,999 replicates.",
    )


def _north_carolina() -> Areas:
    return mapcore.read(_DATA / "nc_sids.csv", x="lon", y="lat", neighbors=_DATA / "nc_sids.gal")


def _published(program: str, options: dict[str, Any], clusters: Sequence[dict[str, Any]]) -> Iterator[Case]:
    def expected(areas: Areas) -> dict[str, Any]:
        number = {member: k for k, one in enumerate(clusters, start=1) for member in one["members"].split()}
        return {"llr": [one["llr"] for one in clusters], "cluster": [number.get(name, 0) for name in areas.ids]}

    def actual(fit: Fit) -> dict[str, Any]:
        number = fit.areas["cluster"].fillna(0)
        return {"llr": fit.tables["clusters"]["llr"][: len(clusters)], "cluster": number * (number <= len(clusters))}

    name = "North Carolina, " + ", ".join(f"{key} {value}" for key, value in options.items() if value)
    shared = {"method": "scan", "data": _north_carolina, "options": options, "reference": program}
    yield Case(
        name=name,
        expected=expected,
        actual=actual,
        comparison="absolute",
        tolerance=1e-4,
        reason="SaTScan holds populations as 32-bit numbers. A member of another cluster would differ by 1 or more.",
        **shared,  # type: ignore[arg-type]
    )
    yield Case(
        name=f"{name}, p",
        expected=lambda _: {"arcsine of root p": np.arcsin(np.sqrt([one["p"] for one in clusters]))},
        actual=lambda fit: {
            "arcsine of root p": np.arcsin(np.sqrt(fit.tables["clusters"]["p_value"][: len(clusters)]))
        },
        comparison="absolute",
        tolerance=0.09,
        reason="Four standard errors of the difference between two runs of 999 replicates, at any p on this scale.",
        **shared,  # type: ignore[arg-type]
    )


def _small_map() -> Areas:
    rng = np.random.default_rng(15)
    x, y = rng.uniform(200, 900, (2, _SIDE, 1))
    people = rng.integers(20, 200, (_SIDE, _PERIODS))
    risk = 0.05 * np.where((x < 500) & (np.arange(_PERIODS) >= 3), 1.8, 1)
    columns = {"id": np.arange(_SIDE)[:, None], "time": np.arange(_PERIODS) + 2011, "x": x, "y": y}
    columns |= {"observed": rng.binomial(people, risk), "population": people}
    frame = pd.DataFrame({name: np.broadcast_to(values, people.shape).ravel() for name, values in columns.items()})
    return mapcore.read(frame, time="time", crs="planar")


def most_likely(fit: Fit) -> dict[str, Any]:
    row = fit.tables["clusters"].iloc[0]
    return {"inside": fit.areas["cluster"].fillna(0).eq(1).to_numpy(float), **row[["llr", "observed", "expected"]]}


def by_brute_force(areas: Areas, model: str, direction: str, analysis: str = "retrospective") -> dict[str, Any]:
    """The most likely cluster, from the definitions. Distances must not tie."""
    assert areas.coordinates is not None
    cases, people, total = areas.observed, areas.exposure, areas.observed.sum()
    period = np.zeros(len(areas), int) if areas.time is None else areas.time.period
    place = np.unique(areas.coordinates, axis=0, return_inverse=True)[1].ravel()
    expected = people * total / people.sum()
    if model == "permutation":
        expected = np.bincount(place, cases)[place] * np.bincount(period, cases)[period] / total
    count = period.max() + 1
    spans = [(a, b) for a, b in itertools.combinations(range(count + 1), 2) if b - a <= max(count // 2, 1)]
    best = {"llr": 0.0}
    for centre in np.unique(areas.coordinates, axis=0):
        distances = np.linalg.norm(areas.coordinates - centre, axis=1)
        for radius, (first, beyond) in itertools.product(np.unique(distances), spans):
            inside = (distances <= radius) & (first <= period) & (period < beyond)
            c, e, n = cases[inside].sum(), expected[inside].sum(), people[inside].sum()
            is_sought = (c > e and c >= 2 and direction != "low") or (c < e and direction != "high")
            is_allowed = expected[distances <= radius].sum() <= total / 2 * (1 + 1e-12)
            if not (is_sought and is_allowed and (beyond == count or analysis != "prospective")):
                continue
            llr = special.rel_entr(c, e) + special.rel_entr(total - c, total - e)
            if model == "bernoulli":
                llr = _binomial(c, n) + _binomial(total - c, people.sum() - n) - _binomial(total, people.sum())
            if llr > best["llr"] + 1e-9:
                best = {"inside": inside.astype(float), "llr": llr, "observed": c, "expected": e}
    return best


def _binomial(cases: float, people: float) -> float:
    return float(special.xlogy(cases, cases / people) + special.xlogy(people - cases, 1 - cases / people))


_ROW = [[0, 0], [1, 0], [3, 0], [7, 0], [15, 0]]


def _exact_p(areas: Areas) -> dict[str, float]:
    def highest(counts: Any) -> float:
        moved = Areas(ids=areas.ids, observed=counts, expected=areas.expected, coordinates=_ROW)
        return float(by_brute_force(moved, "poisson", "high")["llr"])

    total, found = int(areas.observed.sum()), highest(areas.observed)
    ways = [np.bincount(way, minlength=5) for way in itertools.combinations_with_replacement(range(5), total)]
    chances = stats.multinomial.pmf(ways, total, areas.exposure / areas.exposure.sum())
    return {"p": chances @ [highest(way) >= found - 1e-9 for way in ways]}
