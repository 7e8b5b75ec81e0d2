"""Run the benchmarks beside their peers, and print a Markdown table. Exits 1 if a target is missed or one breaks.

A NAME is `speed`, `accuracy`, or that of a bench_NAME.py here or in speed/. Without one, all of them run.
"""

import argparse
import importlib
import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# The longest come first, so that the jobs end together. A benchmark of speed has the machine to itself.
ACCURACY = (
    *("check", "choice", "coverage", "space_time_coverage", "latent_class_calibration", "bym_coverage"),
    *("curve_coverage", "mixture_maxima", "scan_alarms", "biggeri", "suppression"),
)
_SPEED = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("speed/bench_*.py"))
_ALL = [*_SPEED, *ACCURACY]
GROUPS = {"speed": _SPEED, "accuracy": ACCURACY}
# Python itself exits with 1 for an exception.
_MISSED = 3


def print_figures(name: str) -> None:
    warnings.simplefilter("ignore")
    missed = False
    for figure in importlib.import_module(f"bench_{name}" if name in ACCURACY else f"speed.bench_{name}").figures():
        verdict = ": **missed**" if figure.target and not figure.met else ""
        _row(name, figure.what, figure.measured, figure.target + verdict)
        missed |= bool(verdict)
    sys.exit(_MISSED if missed else 0)


def passes(name: str) -> bool:
    """In a process of its own, so that one that breaks does not end the run."""
    process, start = multiprocessing.get_context("spawn").Process(target=print_figures, args=(name,)), time.monotonic()
    process.start()
    process.join()
    if process.exitcode not in (0, _MISSED):
        _row(name, "The benchmark itself", f"ended with status {process.exitcode}", "**broken**")
    print(f"{name} took {time.monotonic() - start:.0f} s", file=sys.stderr)
    return process.exitcode == 0


def _row(*cells: str) -> None:
    # One write, since jobs share the stream.
    print(f"| {' | '.join(cells)} |\n", end="", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--jobs", type=int, default=1, help="studies of accuracy that run at a time")
    given = parser.parse_args()
    names = dict.fromkeys(name for word in given.names or GROUPS for name in GROUPS.get(word, [word]))
    if unknown := [name for name in names if name not in _ALL]:
        parser.error(f"there is no {unknown[0]}; choose from {', '.join([*GROUPS, *_ALL])}")
    if given.jobs < 1:
        parser.error("--jobs must be at least 1")
    print("| Benchmark | What | Measured | Target |\n|---|---|---|---|", flush=True)
    passed = [passes(name) for name in names if name not in ACCURACY]
    with ThreadPoolExecutor(given.jobs) as pool:
        passed += pool.map(passes, [name for name in ACCURACY if name in names])
    sys.exit(not all(passed))
