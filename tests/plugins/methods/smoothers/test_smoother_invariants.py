"""What must hold for every smoother and option, on lattices, where distances and rates tie."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mapcore

VARIANTS = [
    ("local-mean", {"weights": "inverse-distance"}),
    ("local-mean", {"weights": "kernel"}),
    ("local-median", {"weights": "population", "passes": 4}),
    ("headbang", {"nearest": 10, "triples": 3}),
    ("headbang", {"weights": "equal"}),
    ("spatial-rate", {"weights": "order", "min_exposure": 300}),
    ("kernel", {"kernel": "uniform", "nearest": 6}),
    ("kernel", {"cross_validate": "bandwidth"}),
    ("spatial-filter", {"cell_size": 0.1}),
    ("spatial-filter", {"cell_size": 0.1, "apportion": False}),
    ("spatial-filter", {"cell_size": 0.1, "radius": 0.2}),
]
each_variant = pytest.mark.parametrize(("method", "options"), VARIANTS, ids=str)


def lattice(seed):
    """Thirty areas on a grid of 5 by 5, so that some share a point."""
    rng = np.random.default_rng(seed)
    cells = np.column_stack(np.divmod(np.arange(30) % 25, 5))
    population = rng.choice([10.0, 20.0, 40.0], 30)
    return mapcore.Areas(
        ids=rng.permutation(30),
        observed=np.where(np.arange(30) == 12, np.nan, rng.poisson(population / 20)),
        population=population,
        coordinates=cells / 10,
        neighbors=np.abs(cells[:, None] - cells).sum(axis=2) <= 1,
    )


@pytest.mark.slow
@each_variant
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6))
def test_estimates_stay_among_the_rates_in_any_order_and_place(method, options, seed):
    areas, order = lattice(seed), np.random.default_rng(seed).permutation(30)
    fit = mapcore.fit(method, areas, **options)
    estimate, raw = fit.areas["estimate"], fit.areas["raw"]
    assert estimate.between(raw.min() - 1e-12, raw.max() + 1e-12).all()
    shuffled = mapcore.fit(method, areas.take(order), **options)
    assert_allclose(shuffled.areas["estimate"], estimate[order])
    if "grid" in fit.tables:
        assert_allclose(shuffled.tables["grid"]["estimate"], fit.tables["grid"]["estimate"])
    moved = mapcore.fit(method, attrs.evolve(areas, coordinates=areas.coordinates + 77.7), **options)
    assert_allclose(moved.areas["estimate"], estimate)


@each_variant
def test_a_constant_rate_is_kept(method, options):
    areas = lattice(1)
    fit = mapcore.fit(method, attrs.evolve(areas, observed=areas.population * 0.3), **options)
    assert_allclose(fit.areas["estimate"], 0.3)


@pytest.mark.parametrize("method", ["headbang", "kernel", "spatial-filter"])
def test_working_in_blocks_changes_nothing(method, random_map, monkeypatch):
    areas, options = random_map(300, 8), {"centers": "areas"} if method == "spatial-filter" else {}
    whole = mapcore.fit(method, areas, **options).areas["estimate"]
    for constant in ("distances._BLOCK_LINKS", "triples._BLOCK_PAIRS", "headbang._BLOCK_TRIPLES"):
        monkeypatch.setattr(f"mapcore_plugins.methods.smoothers.{constant}", 400)
    assert_allclose(mapcore.fit(method, areas, **options).areas["estimate"], whole)


def test_a_search_of_all_pairs_on_a_large_map_is_refused(refused):
    points, ones = np.random.default_rng(0).uniform(size=(33_000, 2)), np.ones(33_000)
    with refused("Make them smaller"):
        mapcore.fit(
            "kernel", mapcore.Areas(ids=range(33_000), observed=ones, expected=ones, coordinates=points), bandwidth=2
        )


@pytest.mark.parametrize("method", ["local-mean", "spatial-rate", "kernel", "spatial-filter"])
def test_intervals_cover_a_flat_risk(method, random_map):
    areas = random_map(2000, 9, typical=2)
    areas = attrs.evolve(areas, observed=np.random.default_rng(1).poisson(areas.expected))
    table = mapcore.fit(method, areas, **{"centers": "areas"} if method == "spatial-filter" else {}).areas
    # Gamma limits are conservative; overlapping windows make the standard error about 0.01.
    assert ((table["lower"] <= 1) & (table["upper"] >= 1)).mean() > 0.93
