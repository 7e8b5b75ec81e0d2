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

PYTEST_FLAGS = ["-q", "--assert=plain", "-p", "no:cacheprovider"]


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


def _lines_that_lead_to(path, line):
    """The statement at a line. Coverage cannot follow constants or compiled code, so for those, whatever names them."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    around = [n for n in ast.walk(tree) if isinstance(n, ast.stmt) and n.lineno <= line <= n.end_lineno]
    functions = [n for n in around if isinstance(n, ast.FunctionDef)]
    if functions and not any("njit" in ast.unparse(each) for each in functions[0].decorator_list):
        return {(str(path), number) for number in range(around[-1].lineno, around[-1].end_lineno + 1)}
    names = (
        {n.id for n in ast.walk(around[0]) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        if around
        else set()
    )
    if not around or not isinstance(around[0], ast.Assign) or "njit" in ast.unparse(tree):
        names = {n.name for n in tree.body if isinstance(n, ast.FunctionDef | ast.ClassDef)}
    found = set()
    for file in path.parent.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef) and any(
                getattr(n, "id", getattr(n, "attr", None)) in names for n in ast.walk(node)
            ):
                found |= {(str(file), number) for number in range(node.body[0].lineno, node.end_lineno + 1)}
    return found or {(str(path), number) for number in range(tree.body[-1].end_lineno + 1)}


def reaching(surveyed, mutant):
    """The tests or fits that run the mutant's code, fastest first."""
    wanted = _lines_that_lead_to(Path(mutant.path).resolve(), mutant.line)
    return sorted((name for name, (_, lines) in surveyed.items() if lines & wanted), key=lambda name: surveyed[name][0])
