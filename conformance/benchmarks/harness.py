"""What the benchmarks share: synthetic maps, clocks, and a way to call R."""

import functools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import make_map
import numpy as np

import mapcore

_FOLDER = tempfile.TemporaryDirectory()
# The sd of the log risks' smooth part, their independent part, and their covariate's.
KINDS = {"mixed": (0.3, 0.15, 0.1), "flat": (0, 0, 0), "spatial": (0.3, 0, 0), "independent": (0, 0.3, 0)}
# The engine is timed on all of these. The last three kinds put a hyperparameter at an edge.
MAPS = (
    (1, "mixed"),
    (3, "mixed"),
    (817, "mixed"),
    (4, "flat"),
    (5, "flat"),
    (6, "spatial"),
    (7, "spatial"),
    (8, "independent"),
)


class Figure(NamedTuple):
    """A figure with a `target` misses it unless `met` is true."""

    what: str
    measured: str
    target: str = ""
    met: bool | None = None


@functools.cache
def map_files(size: int, seed: int = 1, kind: str = "mixed") -> tuple[str, str]:
    """The table and the GAL file of a synthetic map."""
    prefix = Path(_FOLDER.name) / f"map{size}-{seed}-{kind}"
    make_map.main(size, seed, prefix, *KINDS[kind])
    return f"{prefix}.csv", f"{prefix}.gal"


def read_map(size: int, seed: int = 1, kind: str = "mixed", **flags: Any) -> mapcore.Areas:
    table, graph = map_files(size, seed, kind)
    return mapcore.read(table, neighbors=graph, crs="planar", **flags)


def random_areas(size: int, rng: np.random.Generator) -> mapcore.Areas:
    """The neighbours and expected counts of make_map.py, with no cases yet."""
    graph, expected = make_map.delaunay_graph(rng.uniform(size=(size, 2))), rng.lognormal(np.log(5), 1, size)
    return mapcore.Areas(ids=range(size), observed=np.zeros(size), expected=expected, neighbors=graph)


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The least of several runs, which leaves out imports and compilation. Peers are timed the same way."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def faster(what: str, ours: float, peer: str, theirs: float, times: float) -> Figure:
    measured = f"{theirs / ours:.1f} times as fast as {peer} ({ours:.3g} s against {theirs:.3g} s)"
    return Figure(what, measured, "as fast" if times == 1 else f"{times:g} times", theirs / ours >= times)


def over_maps(
    what: str, values: Sequence[float], unit: str, worst: Callable[..., float] = max, **limits: float
) -> Figure:
    """The median and the worst, which is the least of ratios of speed. `limits` may bound `median` and `every`."""
    found = {"median": float(np.median(values)), "every": worst(values)}
    measured = (
        f"median {found['median']:.3g}, worst {found['every']:.3g} {unit} ({' '.join(f'{v:.3g}' for v in values)})"
    )
    target = "; ".join(
        f"{name} {'at most' if worst is max else 'at least'} {limit:g}" for name, limit in limits.items()
    )
    return Figure(what, measured, target, all(worst(found[name], limit) == limit for name, limit in limits.items()))


def spread_of(what: str, times: Sequence[float]) -> Figure:
    ratio = max(times) / min(times)
    return Figure(f"{what}: slowest against fastest", f"{ratio:.1f} times", "at most 2.5", ratio <= 2.5)


def command_memory(method: str, size: int, *flags: str, limit: float) -> Figure:
    table, graph = map_files(size)
    arguments = [method, table, "--neighbors", graph, "--crs", "planar", *flags]
    return fit_memory(f"`{method}` command, {size:,} areas", *arguments, limit=limit)


def fit_memory(what: str, *flags: str, limit: float) -> Figure:
    """Peak memory and time of a whole `mapcore fit` in a new process, with reading and writing. `limit` is in GB."""
    start, gigabytes = time.perf_counter(), peak_memory(*flags)
    measured = f"{gigabytes:.2f} GB ({time.perf_counter() - start:.0f} s)"
    return Figure(what, measured, f"under {limit:g} GB", gigabytes < limit)


def peak_memory(*flags: str) -> float:
    """Of a whole `mapcore fit` in a new process, in GB."""
    arguments = ["fit", *flags, "-o", f"{_FOLDER.name}/out.csv"]
    # VmHWM, unlike getrusage, does not inherit the peak of this process.
    code = (
        "import atexit, sys; from mapcore._cli import main;"
        "atexit.register(lambda: print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])); main()"
    )
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True)
    return int(done.stdout) * 1024 / 1e9


def r_numbers(code: str) -> list[float]:
    """The numbers that R code prints."""
    done = subprocess.run(["Rscript", "-"], input=code, capture_output=True, text=True, check=True)
    return [float(word) for word in done.stdout.split()]
