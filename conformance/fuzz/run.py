"""Fuzz mapcore's parsers. Each input must give a result or an InputError. Exits 1 if one does not.

The smallest input for each fault is saved in a folder of its own under FOLDER. --replay reads those again.
"""

import argparse
import re
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from random import Random

import grammars
import samples
from mutations import mutated
from trial import Trial
from worker import REFUSAL, RESULT, Worker

_GRAMMARS = (grammars.ages, grammars.periods, grammars.periods, grammars.numbers, grammars.neighbors, grammars.satscan)


def trials(seed: int) -> Iterator[tuple[str, Trial]]:
    real = {"cases": list(samples.of_the_tests()), "exports": list(samples.of_the_manual())}
    for number in count():
        rng = Random(f"{seed} {number}")
        if rng.random() < 0.45:
            kind = rng.choice(list(real))
            yield kind, mutated(rng.choice(real[kind]), rng)
        else:
            grammar = rng.choice(_GRAMMARS)
            trial = grammar(rng)
            yield grammar.__name__, mutated(trial, rng) if rng.random() < 0.3 else trial


def fuzz(folder: Path, seed: int, seconds: float) -> bool:
    worker, tally, smallest = Worker(), Counter[tuple[str, str]](), dict[str, int]()
    for kind, trial in trials(seed):
        verdict, taken, detail = worker.read(trial)
        is_fault = verdict not in (RESULT, REFUSAL)
        tally[kind, "fault" if is_fault else verdict] += 1
        if is_fault and verdict not in smallest:
            print(f"{verdict}: {detail}", flush=True)
        if is_fault and (size := len(repr(trial))) < smallest.get(verdict, sys.maxsize):
            smallest[verdict] = size
            trial.save(folder / re.sub(r"\W+", "-", verdict))
        if (seconds := seconds - taken) <= 0:
            break
    for kind in sorted({kind for kind, _ in tally}):
        print(f"{kind}: {tally[kind, RESULT]} results, {tally[kind, REFUSAL]} refusals, {tally[kind, 'fault']} faults")
    print(f"{tally.total()} inputs, {len(smallest)} distinct faults")
    return not smallest


def replay(folder: Path) -> bool:
    worker, faults = Worker(), 0
    for path in sorted(folder.rglob("trial.json")):
        verdict, _, detail = worker.read(Trial.load(path.parent))
        faults += verdict not in (RESULT, REFUSAL)
        print(f"{path.parent.name}: {verdict} {detail}", flush=True)
    return not faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=120, help="of the worker's processor time")
    parser.add_argument("--replay", action="store_true")
    given = parser.parse_args()
    sys.exit(not (replay(given.folder) if given.replay else fuzz(given.folder, given.seed, given.seconds)))
