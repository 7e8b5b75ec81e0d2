"""How often the BYM family's default 95% intervals hold the true risk, and how many areas of flat maps get a verdict.

Risks and expected counts are log-normal, the latter with a log sd of 0.9. Each ± is a standard error over the maps.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import make_map
import numpy as np
from harness import Figure
from scipy import sparse

import mapcore

MAPS = 40


class Regime(NamedTuple):
    """`sizes` are those of the components. The last has `ratio` times the risk, and `cases` is the mean count."""

    sizes: tuple[int, ...]
    ratio: float = 1.0
    cases: float = 6.0
    risk_sd: float = 0.2
    slope: float = 0.0
    one_has_half: bool = False


SPLIT = {
    "20 of 120 at 1.6 times": Regime((100, 20), 1.6),
    "20 of 120 at 3 times": Regime((100, 20), 3),
    "20 of 120 at the same level": Regime((100, 20)),
    "halves, one at 1.6 times": Regime((60, 60), 1.6),
    "5 of 120 at 1.6 times": Regime((115, 5), 1.6),
    "2 of 120 at 1.6 times": Regime((118, 2), 1.6),
    "2 of 120 at 3 times": Regime((118, 2), 3),
    "20 at 1.6 times, beside 50 pairs": Regime((100, *[2] * 50, 20), 1.6),
}
CONNECTED = {
    "24 areas": Regime((24,), risk_sd=0.3),
    "40 areas, a strong covariate": Regime((40,), risk_sd=0.1, slope=0.4),
    "400 areas, 2.5 cases each": Regime((400,), cases=2.5, risk_sd=0.13),
    "60 areas, one with half the people": Regime((60,), risk_sd=0.3, one_has_half=True),
    "150 areas, 0.8 cases each": Regime((150,), cases=0.8, risk_sd=0.3),
}
FLAT = {
    "flat, 60 areas": Regime((60,), risk_sd=0),
    "flat, 150 areas, 0.8 cases each": Regime((150,), cases=0.8, risk_sd=0),
    "flat, split": Regime((90, 20, 5, 2, 2, 1), risk_sd=0),
}


def simulate(regime: Regime, rng: np.random.Generator) -> tuple[mapcore.Areas, np.ndarray]:
    size = sum(regime.sizes)
    graphs = [make_map.delaunay_graph(rng.uniform(size=(n, 2))) if n > 3 else 1 - np.eye(n) for n in regime.sizes]
    links = sparse.csr_array(sparse.block_diag(graphs))
    links.eliminate_zeros()
    expected, covariate = rng.lognormal(0, 0.9, size), rng.normal(size=size)
    if regime.one_has_half:
        expected[0] = expected[1:].sum()
    expected *= regime.cases / expected.mean()
    risk = np.exp(rng.normal(0, regime.risk_sd, size) + regime.slope * covariate)
    risk[-regime.sizes[-1] :] *= regime.ratio
    fields = {"expected": expected, "neighbors": links, "covariates": {"x": covariate} if regime.slope else {}}
    return mapcore.Areas(ids=range(size), observed=rng.poisson(expected * risk), **fields), risk


def measure(method: str, regime: Regime, maps: int, **options: Any) -> np.ndarray:
    """For each map: coverage in the last component and in the rest, median width in it, and the share of verdicts."""
    rows = []
    for number in range(maps):
        areas, risk = simulate(regime, np.random.default_rng([sum(regime.sizes), number]))
        fit, last = mapcore.fit(method, areas, **options), regime.sizes[-1]
        lower, upper = fit.areas["lower"].to_numpy(), fit.areas["upper"].to_numpy()
        covered = (lower <= risk) & (risk <= upper)
        rest = covered[: len(risk) - last or None]
        verdicts = (fit.verdicts() != "unclear").mean()
        rows.append([covered[-last:].mean(), rest.mean(), np.median((upper - lower)[-last:]), verdicts])
    return np.array(rows)


def _share(values: np.ndarray) -> str:
    return f"{values.mean():.1%} ± {values.std(ddof=1) / np.sqrt(len(values)):.1%}"


def figures() -> Iterator[Figure]:
    for method in ("bym2", "bym", "leroux"):
        for name, regime in SPLIT.items():
            # A part of a few areas gives few intervals on each map.
            inside, rest, width, _ = measure(method, regime, MAPS * (3 if regime.sizes[-1] < 10 else 1)).T
            before, _, narrower, _ = measure(method, regime, MAPS, component_levels=False).T
            measured = f"{_share(inside)} there and {_share(rest)} elsewhere; without levels {_share(before)} there"
            measured += f", and {narrower.mean() / width[:MAPS].mean():.2f} times as wide"
            yield Figure(f"`{method}`, {name}", measured, "90%", min(inside.mean(), rest.mean()) >= 0.9)
        for name, regime in CONNECTED.items():
            covered = measure(method, regime, MAPS)[:, 0]
            yield Figure(f"`{method}`, {name}", _share(covered), "90%", covered.mean() >= 0.9)
        for name, regime in FLAT.items():
            verdicts = measure(method, regime, MAPS)[:, 3]
            yield Figure(f"`{method}`, {name}", f"{_share(verdicts)} get a verdict", "5%", verdicts.mean() <= 0.05)
