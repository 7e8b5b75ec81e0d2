"""How often the 95% band of a curve holds the true one: averaged along it, and at its worst point.

Maps have 200 areas, or 60 in 6 periods, with 8 cases a cell and independent log risks of sd 0.15 besides the curve.
"""

from collections.abc import Callable, Iterator

import make_map
import numpy as np
import pandas as pd
from harness import Figure

import mapcore

# With so many, the standard error of an average coverage is under 2 points.
MAPS = 100
SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "flat": np.zeros_like,
    "straight": lambda x: 0.8 * x,
    "U": lambda x: 2.5 * (x - 0.5) ** 2,
    "wave": lambda x: 0.3 * np.sin(2 * np.pi * x),
    "threshold": lambda x: 1.5 * np.maximum(x - 0.6, 0),
    "step": lambda x: 0.4 * (x > 0.5),
}


def covered(shape: str, seed: int, method: str = "bym2", family: str = "poisson", hidden: bool = False) -> np.ndarray:
    rng, (size, periods) = np.random.default_rng([22, seed]), (60, 6) if method == "space-time" else (200, 1)
    x, people = rng.beta(2, 2, (periods, size)), np.ceil(400 * rng.lognormal(-0.18, 0.6, size))
    odds = 0.02 * np.exp(SHAPES[shape](x) - SHAPES[shape](x).mean() + rng.normal(0, 0.15, size))
    counts = rng.binomial(people.astype(int), odds / (1 + odds)) if family == "binomial" else rng.poisson(people * odds)
    cells = {"id": np.arange(size), "t": np.arange(periods)[:, None], "share": x, "population": people}
    cells["observed"] = np.where(hidden & (counts < 5), "<5", counts.astype(str))
    frame = pd.DataFrame({name: np.broadcast_to(values, x.shape).ravel() for name, values in cells.items()})
    links = make_map.delaunay_graph(rng.uniform(size=(size, 2)))
    areas = mapcore.read(frame, smooth="share", neighbors=links, time="t" if periods > 1 else None)
    curve = mapcore.fit(method, areas, family=family).tables["curves"]
    truth = np.exp(SHAPES[shape](curve["at"].to_numpy()) - SHAPES[shape](x).mean())
    return ((curve["lower"] <= truth) & (truth <= curve["upper"])).to_numpy()


def figures() -> Iterator[Figure]:
    settings: list[tuple[str, dict]] = [(shape, {}) for shape in SHAPES]
    others = ({"family": "binomial"}, {"hidden": True}, {"method": "leroux"}, {"method": "space-time"})
    for shape, options in settings + [("wave", options) for options in others]:
        held = np.array([covered(shape, seed, **options) for seed in range(MAPS)])
        error = held.mean(axis=1).std(ddof=1) / np.sqrt(MAPS)
        measured = f"{held.mean():.1%} ± {error:.1%}; {held.mean(axis=0).min():.0%} at the worst point"
        yield Figure(f"Curve: {shape} {options or ''}", measured, "90%", held.mean() >= 0.9)
