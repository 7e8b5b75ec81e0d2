import functools
import io
import os
import re
import shutil
import subprocess
from pathlib import Path

import hypothesis
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import sparse, spatial

import mapcore
from mapcore._cli import main

hypothesis.settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("repeatable")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def save():
    """Write text or bytes to a file in the scratch folder, and return its name."""

    def write(content, name="data.csv"):
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    return write


@pytest.fixture
def cli():
    def number(text):
        return float(text or "nan")

    def run(command, stdin=None):
        result = CliRunner().invoke(main, command, input=stdin, catch_exceptions=False)
        if result.stdout.startswith(("id,", "raw,")):
            result.table = pd.read_csv(io.StringIO(result.stdout), dtype={"id": str}, converters={"estimate": number})
        return result

    return run


@pytest.fixture
def refused():
    """Assert that a block raises InputError with all of these words in its message."""

    def expect(*words):
        return pytest.raises(mapcore.InputError, check=lambda error: all(word in str(error) for word in words))

    return expect


@pytest.fixture(scope="session")
def required():
    """Values that suit example:sids, for the options that a method cannot do without."""
    return lambda method: {"besag-newell": {"cases": 20}, "stone": {"source": "-79,35"}}.get(method, {})


@pytest.fixture(scope="session")
def chain():
    """Areas in a row, each the neighbour of the next."""

    def build(observed, population=None, **fields):
        size = len(observed)
        links = sparse.csr_array(np.eye(size, k=1) + np.eye(size, k=-1))
        fields = {"neighbors": links, "coordinates": np.column_stack([np.arange(size), np.zeros(size)])} | fields
        return mapcore.Areas(ids=range(1, size + 1), observed=observed, population=population, **fields)

    return build


@pytest.fixture(scope="session")
def random_map():
    """Scattered areas with Delaunay neighbours, uneven exposures and varying risks."""

    def build(size, seed, typical=6.0, **fields):
        rng = np.random.default_rng(seed)
        xy = rng.uniform(0, 1000, (size, 2))
        starts, ends = spatial.Delaunay(xy).vertex_neighbor_vertices
        expected = typical * rng.lognormal(0, 0.8, size)
        risk = np.exp(0.4 * np.sin(xy[:, 0] / 200) + rng.normal(0, 0.3, size))
        made = {
            "ids": [f"a{i}" for i in range(size)],
            "observed": rng.poisson(expected * risk),
            "expected": expected,
            "coordinates": xy,
            "neighbors": sparse.csr_array((np.ones(len(ends)), ends, starts)),
        }
        return mapcore.Areas(**made | fields)

    return build


@pytest.fixture(scope="session")
def links():
    """Each id's neighbours, as a dict of sets."""

    def by_id(areas):
        rows = np.split(areas.neighbors.indices, areas.neighbors.indptr[1:-1])
        return {name: set(areas.ids[row]) for name, row in zip(areas.ids, rows, strict=True)}

    return by_id


@pytest.fixture(scope="session")
def lacking():
    """Skip a test for want of an optional tool; or fail it, where MAPCORE_REQUIRE_ALL is set."""
    return pytest.fail if os.environ.get("MAPCORE_REQUIRE_ALL") else pytest.skip


@pytest.fixture(scope="session")
def rscript(lacking):
    """Run R code and return what it prints. It is lacking without R, or without a package that the code names."""

    @functools.cache
    def has(package):
        probe = ["Rscript", "-e", f"stopifnot(nzchar(system.file(package = '{package}')))"]
        return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode

    def run(code):
        named = re.findall(r"(\w+)::|library\((\w+)\)|package ?= ?['\"](\w+)", code)
        for package in ("base", *map("".join, named)):
            if not has(package):
                lacking(f"R with {package} is not installed")
        Path("script.R").write_text(code, encoding="utf-8")
        done = subprocess.run(["Rscript", "script.R"], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
