"""What the built-in methods that estimate risks from a plain table must do, beyond the contract checks."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import mapcore
from mapcore._registry import registry

METHODS = [
    name
    for name, method in registry().methods.items()
    if method.measure == "risk"
    and not {"strata", "polygons", "time"} & method.needs
    and "exact-counts" not in method.takes
    and registry().providers[name].distribution == "mapcore"
]
pytestmark = pytest.mark.parametrize("method", METHODS)


def assert_sound(fit, rows=slice(None)):
    areas = fit.areas[rows]
    assert fit.summary["converged"]
    assert np.isfinite(areas.select_dtypes("number").astype(float)).all(axis=None)
    if "lower" in areas:
        assert areas["lower"].between(0, areas["upper"]).all()
        is_warned = "estimates-contradicted" in [note.code for note in fit.summary["notes"]]
        assert areas["estimate"].between(areas["lower"], areas["upper"]).all() != is_warned
    if "exceedance" in areas:
        assert areas["exceedance"].between(0, 1).all()


@pytest.mark.slow
def test_row_order_changes_nothing(method, random_map):
    areas, order = random_map(60, 1), np.random.default_rng(0).permutation(60)
    shuffled = mapcore.fit(method, areas.take(order)).areas
    assert shuffled["id"].tolist() == areas.ids[order].tolist()
    # Iterative fits are settled to about 1e-8.
    assert_allclose(shuffled["estimate"], mapcore.fit(method, areas).areas["estimate"][order], rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("observed", "population"),
    [([0, 0, 0], [10, 20, 30]), ([4], [100]), ([10, 20, 30, 50], [100, 200, 300, 500])],
    ids=["no cases", "one area", "equal ratios"],
)
def test_degenerate_maps_give_a_finite_result_or_a_refusal(method, observed, population, chain):
    try:
        fit = mapcore.fit(method, chain(observed, population))
    except mapcore.InputError:
        assert len(observed) == 1 or sum(observed) == 0
        return
    assert_sound(fit)
    if "exceedance" in fit.areas:
        assert fit.summary["notes"] or fit.areas["note"].all()
        assert (fit.areas["upper"] > fit.areas["lower"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("count", "exposure"), [(0, 0), (np.nan, 5), (500, 0), (500, np.nan)])
def test_an_unusable_area_stays_out_of_the_pool(method, count, exposure, random_map):
    areas = random_map(30, 2)

    def with_first(count, exposure):
        changed = {"observed": [count, *areas.observed[1:]], "expected": [exposure, *areas.expected[1:]]}
        return mapcore.fit(method, attrs.evolve(areas, **changed))

    fit = with_first(count, exposure)
    assert fit.areas["note"][0]
    assert np.isnan(fit.areas["raw"][0])
    assert_sound(fit, slice(1, None))
    assert_allclose(fit.areas["estimate"][1:], with_first(np.nan, np.nan).areas["estimate"][1:])
    if not registry().methods[method].needs:
        assert_allclose(fit.areas["estimate"][1:], mapcore.fit(method, areas.take(slice(1, None))).areas["estimate"])
    assert (count, exposure) != (500, 0) or "a0" in fit.summary["notes"][0]


def test_islands_and_separate_components(method, random_map):
    block = random_map(10, 3).neighbors
    alone = sparse.csr_array((1, 1))
    fit = mapcore.fit(method, random_map(22, 3, neighbors=sparse.block_diag([alone, block, block, alone])))
    assert_sound(fit)
    if any("neighbors" in need for need in registry().methods[method].needs):
        assert fit.areas["note"][[0, 21]].all()
        assert "--link-islands" in fit.summary["notes"][0]


@pytest.mark.slow
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6), fraction=st.sampled_from([1, 0.37]))
def test_extreme_scales_and_fractional_counts(method, random_map, seed, fraction):
    rng = np.random.default_rng(seed)
    population = np.append([1e-3, 1e8], 10 ** rng.uniform(-3, 8, 23))
    observed = np.minimum(rng.poisson(population * rng.gamma(3, 0.003, 25)), 1e6) * fraction
    assert_sound(mapcore.fit(method, random_map(25, 4, observed=observed, population=population, expected=None)))


@pytest.mark.slow
def test_the_unit_of_exposure_only_scales_the_result(method, random_map):
    areas = random_map(40, 5)
    scaled = mapcore.fit(method, attrs.evolve(areas, expected=areas.expected * 1e5)).areas
    assert_allclose(scaled["estimate"] * 1e5, mapcore.fit(method, areas).areas["estimate"], rtol=1e-7)
