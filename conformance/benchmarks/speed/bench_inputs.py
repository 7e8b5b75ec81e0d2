"""Direct standardisation against esda, and reading GAL against libpysal."""

from collections.abc import Iterator
from pathlib import Path

import esda.smoothing
import libpysal
import numpy as np
from harness import Figure, faster, map_files, read_map, seconds

import mapcore
from mapcore_tables.place.neighbor_files import read_graph

SIZE = 85_000


def figures() -> Iterator[Figure]:
    graph = map_files(SIZE)[1]
    ours = seconds(lambda: read_graph(Path(graph), graph, (), None))
    what = f"parsing a GAL file, {SIZE:,} areas"
    yield faster(what, ours, "`libpysal.io.open`", seconds(lambda: libpysal.io.open(graph).read(), 3), 5)
    yield faster(what, ours, "`libpysal.graph.read_gal`", seconds(lambda: libpysal.graph.read_gal(graph), 3), 5)
    yield _direct()


def _direct() -> Figure:
    base, rng = read_map(SIZE, population="population"), np.random.default_rng(1)
    people = np.ceil(base.exposure[:, None] * rng.dirichlet(np.full(18, 20), SIZE))
    cases = rng.poisson(people * 1e-4 * np.exp(0.25 * np.arange(18))).astype(float)
    # esda fails on an area without cases.
    cases[:, -1] += 1
    bands = [*(f"{age}-{age + 4}" for age in range(0, 85, 5)), "85+"]
    strata = mapcore.Strata(labels={"age": bands}, age="age", observed=cases, exposure=people)
    areas = mapcore.Areas(ids=base.ids, observed=cases.sum(axis=1), population=people.sum(axis=1), strata=strata)
    fit = mapcore.fit("direct", areas)
    standard = np.tile(fit.tables["standard"]["share"], SIZE)

    def peer() -> list[tuple[float, float, float]]:
        return esda.smoothing.direct_age_standardization(cases.ravel(), people.ravel(), standard, SIZE)

    np.testing.assert_allclose(np.array(peer())[:, 0], fit.areas["estimate"])
    ours = seconds(lambda: mapcore.fit("direct", areas))
    return faster(f"`direct`, {SIZE:,} areas by 18 bands", ours, "esda", seconds(peer, 1), 30)
