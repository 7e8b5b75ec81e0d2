"""bym2 beside nutpie on the same model and map, its first run, and its growth to 85,000 areas. Needs pymc.

If MAPCORE_RELEASE_PYTHON names a Python that has release 3d76eb7 installed, that release is timed too.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial

import attrs
import numpy as np
import qdldl
from harness import Figure, command_memory, faster, map_files, read_map, seconds
from scipy import sparse

import mapcore


def nutpie_seconds(areas: mapcore.Areas) -> tuple[float, float, np.ndarray]:
    """The times to compile and to sample, with two chains side by side, and the posterior means."""
    import nutpie
    import pymc as pm

    laplacian = np.diag(areas.neighbors.sum(axis=1)) - areas.neighbors.toarray()
    variances = np.diag(np.linalg.inv(laplacian + 1 / len(areas))) - 1 / len(areas)
    pairs = sparse.triu(areas.neighbors, format="coo")
    with pm.Model() as model:
        field = pm.ZeroSumNormal("field", sigma=1e3, shape=len(areas))
        pm.Potential("smooth", -((field[pairs.row] - field[pairs.col]) ** 2).sum() / 2)
        sigma, phi = pm.Exponential("sigma", -np.log(0.01)), pm.Uniform("phi")
        spatial = pm.math.sqrt(phi / np.exp(np.log(variances).mean())) * field
        effect = sigma * (spatial + pm.math.sqrt(1 - phi) * pm.Normal("noise", shape=len(areas)))
        risk = pm.Deterministic("risk", pm.math.exp(pm.Normal("intercept", 0, 30) + effect))
        pm.Poisson("observed", areas.exposure * risk, observed=areas.observed)
    start = time.perf_counter()
    compiled = nutpie.compile_pymc_model(model)
    ready = time.perf_counter()
    trace = nutpie.sample(compiled, chains=2, tune=1000, draws=1000, seed=1, save_warmup=False, progress_bar=False)
    return ready - start, time.perf_counter() - ready, trace.posterior["risk"].mean(("chain", "draw")).to_numpy()


def first_runs(*arguments: str) -> str:
    """A whole command in a new process, with an empty cache of compiled code and then again."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "mapcore", "fit", "bym2", *arguments]
        run = partial(
            subprocess.run, command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True
        )
        return f"{seconds(run, 1):.1f} s the first time, then {seconds(run, 2):.1f} s"


def against_release(ours: float) -> Figure:
    what, python = "`bym2`, 3,000 areas, beside release 3d76eb7", os.environ.get("MAPCORE_RELEASE_PYTHON")
    if not python:
        return Figure(what, "not run: MAPCORE_RELEASE_PYTHON is not set")
    code = (
        "import sys, timeit, mapcore; areas = mapcore.read(sys.argv[1], neighbors=sys.argv[2], crs='planar');"
        "print(min(timeit.repeat(lambda: mapcore.fit('bym2', areas), number=1, repeat=5)))"
    )
    # Without -I, PYTHONPATH or the working directory could give it this checkout's mapcore.
    done = subprocess.run([python, "-I", "-c", code, *map_files(3000)], capture_output=True, text=True, check=True)
    return faster(what, ours, "the release", float(done.stdout), 3)


def refactorisation_seconds(areas: mapcore.Areas) -> float:
    """For a matrix with the pattern of the map. It is a unit of time that moves with the machine."""
    precision = sparse.diags_array(areas.neighbors.sum(axis=1) + 1) - areas.neighbors
    upper = sparse.csc_matrix(sparse.triu(precision))
    return seconds(partial(qdldl.Solver(upper, upper=True).update, upper, upper=True))


def in_pieces(areas: mapcore.Areas, across: int) -> mapcore.Areas:
    """The map cut by a square grid."""
    cells = np.floor(across * areas.coordinates / (areas.coordinates.max() + 1)) @ [across, 1]
    return attrs.evolve(areas, neighbors=areas.neighbors * (cells[:, None] == cells))


def beside_nutpie(areas: mapcore.Areas, ours: float) -> Iterator[Figure]:
    compiling, sampling, means = nutpie_seconds(areas)
    fitted = mapcore.fit("bym2", areas, mixing_prior="uniform").areas
    gap = np.sqrt((((fitted["estimate"] - means) / fitted["sd"]) ** 2).mean())
    # 2,000 draws have an error of their own of about 0.02.
    yield Figure("`bym2` against nutpie's means", f"{gap:.3f} sd apart (root mean square)", "under 0.05", gap < 0.05)
    yield faster("`bym2`, 3,000 areas", ours, "nutpie's sampling", sampling, 100)
    yield Figure("PyMC's compilation of that model", f"{compiling:.0f} s")


def figures() -> Iterator[Figure]:
    areas = read_map(3000)
    small = seconds(partial(mapcore.fit, "bym2", areas))
    yield against_release(small)
    table, graph = map_files(3000)
    yield Figure("`bym2` command, 3,000 areas", first_runs(table, "--neighbors", graph, "--crs", "planar"))
    yield Figure("`bym2` command, 56 areas", first_runs("example:lip"))

    pieces = partial(mapcore.fit, "bym2", in_pieces(areas, 20))
    measured = f"{seconds(pieces, 2):.2f} s; {seconds(partial(pieces, component_levels=False), 2):.2f} s without levels"
    yield Figure("`bym2`, 3,000 areas in about 400 components", measured)

    areas = read_map(85_000)
    large, unit = seconds(partial(mapcore.fit, "bym2", areas), 1), refactorisation_seconds(areas)
    measured = f"{large:.1f} s, the time of {large / unit:.0f} refactorisations by qdldl"
    yield Figure("`bym2`, 85,000 areas", measured, "at most 80", large / unit <= 80)
    yield command_memory("bym2", 85_000, limit=1)
    # Last, so that the others are measured even without pymc.
    yield from beside_nutpie(read_map(3000), small)
