"""The tests of clustering against their definitions, by brute force, and against spdep."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

from mapcore import Areas, Case
from mapcore.numerics import Array

from . import CLOSED_FORM, WITH_NEIGHBORS, against_r, picked

_SCORES = "listw <- spdep::nb2listw(nb); z <- spdep::EBImoran.mc(observed, exposure, listw, nsim = 9)$z; "
_SIMULATED: dict[str, Any] = {
    "comparison": "absolute",
    "tolerance": 0.02,
    "reason": "Four standard errors of a share of 9,999 draws, at their largest.",
}


def _village() -> Areas:
    """So few areas and cases that every possible map can be listed."""
    links = np.eye(6, k=1) + np.eye(6, k=2)
    return Areas(
        ids=list("abcdef"),
        observed=[2, 3, 1, 0, 1, 1],
        population=[110, 170, 230, 130, 290, 190],
        coordinates=[[0, 0], [1, 0.3], [1.7, 1.5], [3.1, 0.9], [4, 2.2], [5.5, 1]],
        neighbors=links + links.T,
    )


def _distances(areas: Areas) -> Array:
    assert areas.coordinates is not None
    if not areas.lonlat:
        return np.linalg.norm(areas.coordinates[:, None] - areas.coordinates, axis=2)
    lon, lat = np.radians(areas.coordinates).T
    across = np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    return 2 * 6367 * np.arcsin(np.sqrt(np.sin((lat[:, None] - lat) / 2) ** 2 + across))


def _expected(areas: Areas) -> Array:
    return areas.exposure * areas.observed.sum() / areas.exposure.sum()


def _besag_newell(k: int, areas: Areas, cases: Array) -> dict[str, Any]:
    p_values, expected = [], _expected(areas)
    for distances in _distances(areas):
        circle = next(distances <= radius for radius in sorted(distances) if cases[distances <= radius].sum() >= k)
        mean = expected[circle].sum()
        p_values.append(1 - sum(math.exp(-mean) * mean**count / math.factorial(count) for count in range(k)))
    return {"estimate": p_values}


def _tango(scale: float, kernel: str, areas: Areas, cases: Array) -> dict[str, Any]:
    total, ratio = cases.sum(), _distances(areas) / scale
    weights, q = np.exp(-4 * ratio**2 if kernel == "gaussian" else -ratio), _expected(areas) / total
    u, product = cases / total - q, weights @ (np.diag(q) - np.outer(q, q))
    t1, t2, t3 = (np.trace(np.linalg.matrix_power(product, power)) for power in (1, 2, 3))
    index, df = u @ weights @ u, t2**3 / t3**2
    chi_square = df + (total * index - t1) * math.sqrt(df / t2)
    return {
        "estimate": (weights * np.outer(u, u)).sum(axis=1),
        "index": index,
        "chi_square": chi_square,
        "df": df,
        "p_chi_square": special.gammaincc(df / 2, max(chi_square, 0) / 2),
    }


def _stone(source: str, areas: Areas, cases: Array) -> dict[str, Any]:
    """The isotonic ratio by its min-max formula."""
    order, size = np.argsort(_distances(areas)[areas.ids.tolist().index(source)]), len(areas)
    cases, expected = cases[order], _expected(areas)[order]
    ratios = np.array(
        [
            [cases[s : t + 1].sum() / expected[s : t + 1].sum() if s <= t else 0 for t in range(size)]
            for s in range(size)
        ]
    )
    falling = np.array([ratios[: i + 1, i:].max(axis=1).min() for i in range(size)])
    return {
        "estimate": falling[np.argsort(order)],
        "statistic": ratios[0].max(),
        "areas_at_maximum": int(ratios[0].argmax()) + 1,
    }


def _as_observed(definition: Callable[..., dict[str, Any]], settings: tuple[Any, ...], areas: Areas) -> dict[str, Any]:
    return definition(*settings, areas, areas.observed)


def _exact(statistic: Callable[[Areas, Array], float], areas: Areas) -> dict[str, Any]:
    """The chance of a statistic as large as the map's, summed over every way to place its cases."""
    total, shares = int(areas.observed.sum()), areas.exposure / areas.exposure.sum()
    least, chance = statistic(areas, areas.observed) - 1e-12, 0.0
    for places in itertools.combinations_with_replacement(range(len(areas)), total):
        if statistic(areas, cases := np.bincount(places, minlength=len(areas))) >= least:
            chance += math.factorial(total) * np.prod(shares**cases / special.factorial(cases))
    return {"p_value": chance}


def _exact_local(areas: Areas) -> dict[str, Any]:
    """Over every choice of neighbours."""
    assert areas.neighbors is not None
    people, rates = areas.exposure, areas.observed / areas.exposure
    mean = areas.observed.sum() / people.sum()
    variance = max(0, people @ (rates - mean) ** 2 / people.sum() - mean / people.mean())
    z, p_values = (rates - mean) / np.sqrt(variance + mean / people), []
    for area, links in enumerate(areas.neighbors.toarray()):
        gaps = np.sum(list(itertools.combinations(np.delete(z, area), int(links.sum()))), axis=1) - links @ z
        p_values.append(min(1, 2 * np.mean(gaps >= -1e-12), 2 * np.mean(gaps <= 1e-12)))
    return {"p_value": p_values}


def cases() -> Iterator[Case]:
    tango = ("estimate", "index", "chi_square", "df", "p_chi_square")
    defined: list[tuple[str, dict[str, Any], Callable[..., dict[str, Any]], tuple[str, ...]]] = [
        ("besag-newell", {"cases": 20}, _besag_newell, ("estimate",)),
        ("tango", {"scale": 50, "kernel": "exponential"}, _tango, tango),
        ("tango", {"scale": 100, "kernel": "gaussian"}, _tango, tango),
        ("stone", {"source": "37155"}, _stone, ("estimate", "statistic", "areas_at_maximum")),
    ]
    for method, options, definition, names in defined:
        yield Case(
            name=", ".join(["sids", *map(str, options.values())]),
            method=method,
            data="example:sids",
            options=options,
            reference="the definition, by brute force",
            expected=functools.partial(_as_observed, definition, tuple(options.values())),
            actual=picked(*names),
            **CLOSED_FORM,
        )
    statistics: list[tuple[str, dict[str, Any], Callable[[Areas, Array], float]]] = [
        ("besag-newell", {"cases": 4}, lambda *map_: -min(_besag_newell(4, *map_)["estimate"])),
        (
            "tango",
            {"scale": (0.5, 3)},
            lambda *map_: -min(_tango(scale, "exponential", *map_)["p_chi_square"] for scale in (0.5, 3)),
        ),
        ("stone", {"source": "a"}, lambda *map_: _stone("a", *map_)["statistic"]),
    ]
    listed: dict[str, Any] = {"name": "six areas, p-value", "data": _village, "reference": "every possible map"}
    for method, options, statistic in statistics:
        yield Case(
            method=method,
            options=options | {"replicates": 9999},
            expected=functools.partial(_exact, statistic),
            actual=picked("p_value"),
            **listed,
            **_SIMULATED,
        )
    yield Case(
        method="local-moran",
        options={"permutations": 39999},
        expected=_exact_local,
        actual=picked("p_value"),
        comparison="absolute",
        tolerance=0.02,
        reason="Four standard errors of twice a share of 39,999 draws, at their largest.",
        **listed,
    )
    code = _SCORES + "data.frame(spdep::localmoran(z, listw)[, ], row.names = NULL, check.names = FALSE)"
    yield from against_r("local-moran", "spdep::localmoran", code, WITH_NEIGHBORS, **CLOSED_FORM)
    code = _SCORES + "list(z = z, quadrant = tolower(attr(spdep::localmoran(z, listw), 'quadr')$pysal))"
    yield from against_r(
        "local-moran", "spdep::localmoran", code, ["sids"], "quadrants", actual=picked("z", "quadrant"), **CLOSED_FORM
    )
