"""Try one mutant: does it change a result, and does a test then fail?"""

import ast
import functools
from pathlib import Path

import battery
import pytest
from changes import changed
from scope import CONFORMANCE
from scratch import forked, replaced
from survey import PYTEST_FLAGS, reaching

# CPU seconds. A mutant of compiled code gets more, since it must be compiled again.
_BATTERY_SECONDS, _TEST_SECONDS, _COMPILING_SECONDS = 20, 40, 40


def _effect(fits, originals):
    for name in fits:
        try:
            found = battery.run(name)
        except Exception as error:
            return "raises", f"{name}: {type(error).__name__}"
        original, noisy = originals[name]
        if moved := changed(original, found, battery.FITS[name][0]) - noisy:
            return "moves", f"{name}: {', '.join(sorted(moved))}"
    return "same", ""


class _InOrder:
    """Runs these tests in this order, and keeps the first failure."""

    def __init__(self, tests):
        self.tests, self.failed = tests, ""

    def pytest_collection_modifyitems(self, items):
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[name] for name in self.tests if name in by_name]

    def pytest_collectreport(self, report):
        if report.failed:
            self.failed = self.failed or report.nodeid

    pytest_runtest_logreport = pytest_collectreport


def _first_failure(tests):
    plugin = _InOrder(tests)
    pytest.main([*{test.split("::")[0] for test in tests}, "-x", "--tb=no", *PYTEST_FLAGS], [plugin])
    return plugin.failed


def try_mutant(mutant, fits, originals, tests, conformance_alone):
    """`fits` and `tests` are surveys. Tests that run out of time or memory have caught nothing."""
    path = Path(mutant.path)
    original = path.read_text(encoding="utf-8")
    source = mutant.source(original)
    outcome = mutant._asdict() | {"code": source.splitlines()[mutant.line - 1].strip(), "caught_by": ""}
    try:
        ast.parse(source)
    except SyntaxError:
        return outcome | {"effect": "invalid"}
    if not (names := reaching(fits, mutant)):
        return outcome | {"effect": "unreached"}
    candidates = reaching(tests, mutant)
    extra = _COMPILING_SECONDS * ("numba.njit" in original)
    with replaced(path, source):
        effect = forked(functools.partial(_effect, names, originals), _BATTERY_SECONDS + extra)
        outcome["effect"], outcome["where"] = effect or ("raises", "out of time or memory")
        if outcome["effect"] == "same":
            return outcome
        cases = [name for name in candidates if name.startswith(CONFORMANCE)]
        groups = [cases, [name for name in candidates if name not in cases]] if conformance_alone else [candidates]
        for group in filter(None, groups):
            failed = forked(functools.partial(_first_failure, group), _TEST_SECONDS + extra)
            outcome |= {"caught_by": failed or "", "out_of_time": failed is None}
            if failed:
                break
    return outcome
