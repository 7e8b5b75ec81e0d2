"""The scan beside SaTScan, if MAPCORE_SATSCAN or the path has its batch program, and otherwise a plain loop."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numba
import numpy as np
from harness import Figure, command_memory, faster, read_map, seconds

import mapcore

_SETTINGS = {
    "CaseFile": "map.cas",
    "PopulationFile": "map.pop",
    "CoordinatesFile": "map.geo",
    "ResultsFile": "map.txt",
    "PrecisionCaseTimes": 0,
    "CoordinatesType": 0,
    "StartDate": "2000/1/1",
    "EndDate": "2000/12/31",
    "AnalysisType": 1,
    "ModelType": 0,
    "ScanAreas": 1,
    "MaxSpatialSizeInPopulationAtRisk": 50,
    "MonteCarloReps": 999,
    "PValueReportType": 1,
    "NumberParallelProcesses": 1,
    "ReportGiniClusters": "n",
}


def figures() -> Iterator[Figure]:
    areas, what = read_map(3000), "`scan`, 3,000 areas, 999 replicates, one thread"
    ours = seconds(partial(mapcore.fit, "scan", areas))
    if program := os.environ.get("MAPCORE_SATSCAN") or shutil.which("satscan") or shutil.which("SaTScanBatch64"):
        yield faster(what, ours, "SaTScan", _satscan(program, areas), 10)
    else:
        yield faster(what, ours, "a plain compiled loop", _plain(areas), 10)
    yield command_memory("scan", 85_000, "--max-areas", "850", limit=1)


def _satscan(program: str, areas: mapcore.Areas) -> float:
    assert areas.coordinates is not None
    files = {"cas": [areas.observed], "pop": [np.full(len(areas), 2000), areas.exposure], "geo": areas.coordinates.T}
    with tempfile.TemporaryDirectory() as folder:
        for extension, columns in files.items():
            np.savetxt(f"{folder}/map.{extension}", np.column_stack([np.arange(len(areas)), *columns]), "%.10g")
        flags = [word for name, value in _SETTINGS.items() for word in (f"--{name}", str(value))]
        run = partial(subprocess.run, [program, *flags], cwd=folder, capture_output=True, check=True)
        taken = seconds(run, repeats=2)
        assert "Log likelihood ratio" in Path(folder, "map.txt").read_text()
    return taken


def _plain(areas: mapcore.Areas) -> float:
    """A logarithm for every high window, in a tenth of the replicates, whose time is then counted ten times."""
    assert areas.coordinates is not None
    total = int(areas.observed.sum())
    order = np.linalg.norm(areas.coordinates[:, None] - areas.coordinates, axis=2).argsort(axis=1)
    expected = (areas.exposure * total / areas.exposure.sum())[order].cumsum(axis=1)
    maps = np.random.default_rng(0).multinomial(total, areas.exposure / areas.exposure.sum(), 100)
    return 10 * seconds(lambda: [_highest(cases, order, expected, total) for cases in maps], repeats=2)


@numba.njit
def _highest(cases: np.ndarray, order: np.ndarray, expected: np.ndarray, total: int) -> float:
    best = 0.0
    for centre in range(len(order)):
        c = 0
        for step in range(len(order)):
            c, e = c + cases[order[centre, step]], expected[centre, step]
            if e > total / 2:
                break
            if c > e:
                best = max(best, c * np.log(c / e) + (total - c) * np.log((total - c) / (total - e)))
    return best
