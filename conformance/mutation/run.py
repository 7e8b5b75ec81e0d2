"""Mutation testing of the estimators. See "Mutation testing" in docs/conformance.md."""

import argparse
import functools
import hashlib
import json
import pickle
import time
from pathlib import Path

import scratch


def _cached(folder, files, task):
    """A survey is kept until one of these files changes."""
    digest = hashlib.sha256(b"".join(Path(name).read_bytes() for name in files)).hexdigest()
    path = folder / f"{digest[:16]}.pickle"
    if not path.exists():
        if (found := scratch.forked(task, 600)) is None:
            raise SystemExit(f"The survey of {files[0]} failed. See {folder / 'last.log'}.")
        path.write_bytes(pickle.dumps(found))
    return pickle.loads(path.read_bytes())


def report(outcomes, families):
    print("| Family | Mutants | Not reached | Change a result | Caught | Without raising | Caught |")
    print("|---" * 7 + "|")
    for family in (*families, "all"):
        own = [outcome for outcome in outcomes if family in ("all", outcome["family"])]
        row = [family, len(own), sum(outcome["effect"] == "unreached" for outcome in own)]
        for effects in (("moves", "raises"), ("moves",)):
            caught = [bool(outcome["caught_by"]) for outcome in own if outcome["effect"] in effects]
            row += [len(caught), sum(caught)]
        print("|", " | ".join(map(str, row)), "|")
    print("Caught by a test that hung:", sum(outcome["hung"] for outcome in outcomes))
    for outcome in outcomes:
        if outcome["effect"] in ("moves", "raises") and not outcome["caught_by"]:
            print("Survived: {path}:{line}  {code}  [{where}]".format(**outcome))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the scratch copy and the outcomes; a run resumes from it")
    parser.add_argument("--size", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--conformance-only", action="store_true", help="count what `mapcore conform` alone catches")
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    if folder.is_relative_to(scratch.CHECKOUT):
        parser.error("the folder must be outside the checkout")
    root = folder / "copy"
    scratch.enter_copy(root)

    # Only now, since numpy reads its number of threads when it is loaded.
    import mutants
    import scope
    import survey
    import trial

    sources = [name for family in scope.FAMILIES for name in scope.source_files(root, family)]
    fits, originals = _cached(folder, ["conformance/mutation/battery.py", *sources], survey.survey_battery)
    tests = {}
    for name in scope.test_files(root):
        cases = (
            sorted(root.glob("conformance/mapcore_conformance/cases/*.py"))
            if scope.CONFORMANCE.startswith(name)
            else []
        )
        tests |= _cached(folder, [name, *sources, *cases], functools.partial(survey.survey_tests, name))

    if arguments.conformance_only:
        tests = {name: found for name, found in tests.items() if name.startswith(scope.CONFORMANCE)}

    log = folder / f"outcomes-{arguments.seed}-{arguments.size}{'-conformance' * arguments.conformance_only}.jsonl"
    outcomes = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []
    for mutant in mutants.sample(root, arguments.size, arguments.seed)[len(outcomes) :]:
        start = time.monotonic()
        outcomes.append(trial.try_mutant(mutant, fits, originals, tests))
        with log.open("a") as file:
            print(json.dumps(outcomes[-1] | {"seconds": round(time.monotonic() - start, 1)}), file=file)
    report(outcomes, scope.FAMILIES)


if __name__ == "__main__":
    main()
