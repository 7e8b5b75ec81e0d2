"""How often the scan finds a cluster where there is none, and where there is one, under each null."""

from collections.abc import Iterator

import numpy as np
from harness import Figure

import mapcore

_MAPS, _REPLICATES = 400, 99
# Areas, median expected count, sd of the log risks, and the relative risk of the tenth of the areas around one.
_KINDS = [
    (100, 5, 0, 1),
    (300, 0.5, 0, 1),
    (100, 5, 0.3, 1),
    (100, 50, 0.3, 1),
    (30, 20, 0.3, 1),
    (300, 2, 0.3, 1),
    (100, 5, 0, 1.7),
    (100, 5, 0.3, 2.5),
    (100, 50, 0.3, 2.5),
]


def figures() -> Iterator[Figure]:
    for size, typical, spread, risk in _KINDS:
        rng, count = np.random.default_rng([size, int(10 * typical)]), _MAPS if risk == 1 else _MAPS // 4
        usual, warned, robust = np.mean([_trial(rng, size, typical, spread, risk) for _ in range(count)], axis=0)
        what = f"{size} areas, {typical:g} cases each, risk sd {spread:g}" + f", a cluster at {risk:g}" * (risk > 1)
        measured = f"Poisson null {usual:.1%}, with a warning on {warned:.0%}; overdispersed null {robust:.1%}"
        error = 2 * np.sqrt(0.05 * 0.95 / count)
        if risk > 1:
            yield Figure(what, measured)
        elif spread:
            yield Figure(what, measured, "overdispersed: at most 8%", robust <= 0.08)
        else:
            yield Figure(what, measured, f"Poisson: 5% ± {error:.1%}", abs(usual - 0.05) <= error)


def _trial(rng: np.random.Generator, size: int, typical: float, spread: float, risk: float) -> list[bool]:
    """Whether each null finds a cluster, which must overlap any real one; and between them, whether one warns."""
    xy, expected = rng.uniform(200, 900, (size, 2)), rng.lognormal(np.log(typical), 0.9, size)
    inside = np.linalg.norm(xy - xy[0], axis=1).argsort().argsort() < size // 10
    risks = rng.lognormal(0, spread, size) * np.where(inside, risk, 1)
    areas = mapcore.Areas(ids=range(size), observed=rng.poisson(expected * risks), expected=expected, coordinates=xy)
    seed = int(rng.integers(2**31))
    fits = [
        mapcore.fit("scan", areas, null=null, replicates=_REPLICATES, seed=seed)
        for null in ("poisson", "overdispersed")
    ]
    found = [(fit.areas["cluster"] <= fit.summary["significant"])[inside | (risk == 1)].any() for fit in fits]
    return [found[0], any(note.code == "overdispersed" for note in fits[0].summary["notes"]), found[1]]
