"""The whole `mapcore report` command on a large map, with and without the comparison."""

import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from harness import Figure, map_files

AREAS = 30_000


def cpu_seconds(size: int, *flags: str) -> float:
    """Of a new process, with reading and writing."""
    table, graph = map_files(size)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        command = ["report", table, "--neighbors", graph, "--crs", "planar", "-o", f"{folder}/out.html", *flags]
        subprocess.run([sys.executable, "-m", "mapcore", *command], capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def figures() -> Iterator[Figure]:
    # This fills the cache of compiled code.
    cpu_seconds(300, "--no-compare", "--no-check")
    whole, without = cpu_seconds(AREAS), cpu_seconds(AREAS, "--no-compare")
    bare = cpu_seconds(AREAS, "--no-compare", "--no-clusters", "--no-check")
    what = f"`report` command, {AREAS:,} areas"
    yield Figure(what, f"{whole:.1f} s of CPU", "under 20 s", whole < 20)
    measured = f"{whole / without:.2f} times ({without:.1f} s)"
    yield Figure(f"{what}, against `--no-compare`", measured, "2 times", whole <= 2 * without)
    yield Figure(f"{what}, without the comparison, clusters and checks", f"{bare:.1f} s of CPU")
