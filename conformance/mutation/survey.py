"""Which lines each test or fit runs, and how long it takes."""

import ast
import time
from collections import defaultdict
from pathlib import Path

import battery
import coverage
import pytest
from changes import changed
from scope import FAMILIES

PYTEST_FLAGS = ["-q", "-m", "", "--assert=plain", "-p", "no:cacheprovider"]


class Tracer:
    """Records lines and CPU time under the name that was last given to `switch`."""

    def __init__(self):
        patterns = [pattern for family in FAMILIES.values() for pattern in family]
        self.coverage = coverage.Coverage(data_file=None, include=patterns, config_file=False)
        self.seconds = defaultdict(float)
        self.name, self.since = "", time.process_time()
        self.coverage.start()

    def switch(self, name):
        self.seconds[self.name] += time.process_time() - self.since
        self.coverage.switch_context(name)
        self.name, self.since = name, time.process_time()

    def finish(self):
        """For each name, its pairs of file and line."""
        self.switch("")
        self.coverage.stop()
        data, lines = self.coverage.get_data(), defaultdict(set)
        for path in data.measured_files():
            for line, names in data.contexts_by_lineno(path).items():
                for name in names:
                    lines[name].add((path, line))
        return lines


class _Recorder:
    def __init__(self):
        self.tracer, self.fixtures, self.unusable = Tracer(), {}, set()

    def pytest_runtest_protocol(self, item):
        self.fixtures[item.nodeid] = item.fixturenames
        self.tracer.switch(item.nodeid)

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef):
        if fixturedef.scope == "function":
            return (yield)
        test = self.tracer.name
        self.tracer.switch(fixturedef.argname)
        try:
            return (yield)
        finally:
            self.tracer.switch(test)

    def pytest_runtest_logreport(self, report):
        if not report.passed:
            self.unusable.add(report.nodeid)


def survey_tests(path):
    """The seconds and lines of each passing test in a file, with those of the shared fixtures that it uses."""
    recorder = _Recorder()
    pytest.main([path, *PYTEST_FLAGS], [recorder])
    lines, seconds = recorder.tracer.finish(), recorder.tracer.seconds
    return {
        test: (sum(seconds[name] for name in (test, *shared)), set().union(*(lines[name] for name in (test, *shared))))
        for test, shared in recorder.fixtures.items()
        if test not in recorder.unusable
    }


def survey_battery():
    """The seconds and lines of each fit; and its result, with the columns that a mere change of seed moves."""
    tracer, results = Tracer(), {}
    for name in battery.FITS:
        tracer.switch(name)
        results[name] = battery.run(name)
    lines = tracer.finish()
    for name, (limit, *_) in battery.FITS.items():
        others = [battery.run(name, seed=seed) for seed in (2, 3)] if limit == battery.SAMPLED else []
        results[name] = results[name], set().union(*(changed(results[name], other, limit) for other in others))
    return {name: (tracer.seconds[name], lines[name]) for name in results}, results


def _is_decorated(node, word):
    return any(word in ast.unparse(each) for each in getattr(node, "decorator_list", ()))


def _lines_that_name(folder, names):
    """Those of the functions that use any of these names, and of their callers if they are cached."""
    found = set()
    for file in folder.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef) and node.name not in names:
                used = {getattr(part, "id", getattr(part, "attr", None)) for part in ast.walk(node)}
                if used & names:
                    found |= {(str(file), number) for number in range(node.body[0].lineno, node.end_lineno + 1)}
                    found |= _lines_that_name(folder, {node.name}) if _is_decorated(node, "cache") else set()
    return found


def _lines_that_lead_to(path, line):
    """The statement at a line. Coverage cannot follow constants, caches or compiled code, so for those, their users."""
    text = path.read_text(encoding="utf-8")
    tree = ast.parse(text)
    around = [node for node in ast.walk(tree) if isinstance(node, ast.stmt) and node.lineno <= line <= node.end_lineno]
    function = next((node for node in around if isinstance(node, ast.FunctionDef)), None)
    if "numba.njit" in text:
        found = _lines_that_name(path.parent, {node.name for node in tree.body if _is_decorated(node, "njit")})
    elif function is not None and _is_decorated(function, "cache"):
        found = _lines_that_name(path.parent, {function.name})
    elif function is not None:
        found = {(str(path), number) for number in range(around[-1].lineno, around[-1].end_lineno + 1)}
    elif around and isinstance(around[0], ast.Assign):
        found = _lines_that_name(path.parent, {n.id for n in ast.walk(around[0].targets[0]) if isinstance(n, ast.Name)})
    else:
        found = set()
    return found or {(str(path), number) for number in range(tree.body[-1].end_lineno + 1)}


def reaching(surveyed, mutant):
    """The tests or fits that run the mutant's code, fastest first, with their seconds."""
    wanted = _lines_that_lead_to(Path(mutant.path).resolve(), mutant.line)
    found = sorted((seconds, name) for name, (seconds, lines) in surveyed.items() if lines & wanted)
    return {name: seconds for seconds, name in found}
