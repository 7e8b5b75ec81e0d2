"""Reading a list of cases and joining it to its people, against pandas reading the list alone."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Figure, seconds

import mapcore

AREAS = 3000
BANDS = [*(f"{age}-{age + 4}" for age in range(0, 85, 5)), "85+"]
FLAGS = {"id": "area", "age": "age", "count_rows": True}


def figures() -> Iterator[Figure]:
    times = {}
    with tempfile.TemporaryDirectory() as folder:
        for size in (500_000, 5_000_000):
            cases, people = _write(Path(folder), size)
            assert mapcore.read(cases, population_file=people, **FLAGS).observed.sum() == size
            times[size] = seconds(lambda: mapcore.read(cases, population_file=people, **FLAGS), 3)  # noqa: B023
        ours, peer = times[size], seconds(lambda: pd.read_csv(cases), 3)
        what = f"reading a list of {size:,} cases, with {AREAS:,} areas by {len(BANDS)} ages"
        measured = f"{ours / peer:.1f} times as long as `pandas.read_csv` ({ours:.2g} s against {peer:.2g} s)"
        yield Figure(what, measured, "at most 3 times", ours <= 3 * peer)
        yield Figure("the same, against a tenth of the cases", f"{ours / times[500_000]:.1f} times as long")
        code = (
            f"import mapcore; mapcore.read({str(cases)!r}, population_file={str(people)!r}, **{FLAGS!r});"
            "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        )
        done = subprocess.run([sys.executable, "-W", "ignore", "-c", code], capture_output=True, text=True, check=True)
    gigabytes = int(done.stdout) * 1024 / 1e9
    yield Figure("the same, peak memory", f"{gigabytes:.2f} GB", "under 2 GB", gigabytes < 2)


def _write(folder: Path, size: int) -> tuple[Path, Path]:
    rng, ids = np.random.default_rng(1), np.array([f"{number:05}" for number in range(1001, 1001 + AREAS)])
    cases = {"case": np.arange(size), "area": rng.choice(ids, size), "age": rng.integers(0, 100, size)}
    pd.DataFrame(cases | {"sex": rng.choice(["F", "M"], size)}).to_csv(folder / "cases.csv", index=False)
    people = pd.MultiIndex.from_product([ids, BANDS], names=["area", "age"]).to_frame(index=False)
    people.assign(population=rng.integers(2000, 9000, len(people))).to_csv(folder / "people.csv", index=False)
    return folder / "cases.csv", folder / "people.csv"
