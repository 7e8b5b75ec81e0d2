"""Try one mutant: does it change a result, and does a test then fail?"""

import ast
import contextlib
import functools
import signal
from pathlib import Path

import battery
import pytest
from changes import changed
from scratch import forked, replaced
from survey import PYTEST_FLAGS, reaching

# CPU seconds. A mutant of compiled code gets more, since it must be compiled again.
_BATTERY_SECONDS, _TEST_SECONDS, _COMPILING_SECONDS = 20, 40, 40


class _Hung(BaseException):
    """Not an Exception, which mapcore would report as a method's fault."""


@contextlib.contextmanager
def _unless_hung(usual_seconds, extra):
    def stop(*_):
        raise _Hung

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, 10 * usual_seconds + 5 + extra)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def _effect(fits, originals, extra):
    for name, seconds in fits.items():
        try:
            with _unless_hung(seconds, extra):
                found = battery.run(name)
        except (Exception, _Hung) as error:
            return "raises", f"{name}: {type(error).__name__}"
        original, noisy = originals[name]
        if moved := changed(original, found, battery.FITS[name][0]) - noisy:
            return "moves", f"{name}: {', '.join(sorted(moved))}"
    return "same", ""


class _InOrder:
    """Runs these tests in this order, and keeps the first failure."""

    def __init__(self, tests, extra):
        self.tests, self.extra, self.outcome = tests, extra, {}

    def pytest_collection_modifyitems(self, items):
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[name] for name in self.tests if name in by_name]

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        with _unless_hung(self.tests[item.nodeid], self.extra):
            return (yield)

    def pytest_exception_interact(self, node, call):
        self.outcome = self.outcome or {"caught_by": node.nodeid, "hung": call.excinfo.errisinstance(_Hung)}


def _first_failure(tests, extra):
    plugin = _InOrder(tests, extra)
    pytest.main([*sorted({test.split("::")[0] for test in tests}), "-x", "--tb=no", *PYTEST_FLAGS], [plugin])
    return plugin.outcome


def try_mutant(mutant, fits, originals, tests):
    """`fits` and `tests` are surveys. A test that hangs has failed; tests that use up their time together have not."""
    path = Path(mutant.path)
    original = path.read_text(encoding="utf-8")
    source = mutant.source(original)
    outcome = mutant._asdict() | {"code": source.splitlines()[mutant.line - 1].strip(), "caught_by": "", "hung": False}
    try:
        ast.parse(source)
    except SyntaxError:
        return outcome | {"effect": "invalid"}
    fits, tests = reaching(fits, mutant), reaching(tests, mutant)
    if not fits:
        return outcome | {"effect": "unreached"}
    extra = _COMPILING_SECONDS * ("@compiled" in original)
    with replaced(path, source):
        effect = forked(functools.partial(_effect, fits, originals, extra), _BATTERY_SECONDS + extra)
        outcome["effect"], outcome["where"] = effect or ("raises", "out of time or memory")
        if outcome["effect"] == "same" or not tests:
            return outcome
        failure = forked(functools.partial(_first_failure, tests, extra), _TEST_SECONDS + extra)
    return outcome | ({"out_of_time": True} if failure is None else failure)
