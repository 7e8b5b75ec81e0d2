"""kernel and age-adjusted-smoother."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mapcore

KERNELS = {
    "bisquare": lambda z: 15 / 16 * (1 - z**2) ** 2 * (z <= 1),
    "epanechnikov": lambda z: 3 / 4 * (1 - z**2) * (z <= 1),
    "tricube": lambda z: 70 / 81 * (1 - z**3) ** 3 * (z <= 1),
    "triangular": lambda z: (1 - z) * (z <= 1),
    "uniform": lambda z: 0.5 * (z <= 1),
    "gaussian": lambda z: np.exp(-z * z / 2) / np.sqrt(2 * np.pi),
}
AGES = ["0-39", "40-64", "65+"]


def reach(distances, areas, count):
    others = np.where(areas.has_data & ~np.eye(len(areas), dtype=bool), distances, np.inf)
    return np.sort(others, axis=1)[:, [count - 1]]


@pytest.mark.parametrize("size", [{"bandwidth": 250}, {"nearest": 5}, {}], ids=str)
@pytest.mark.parametrize("kernel", KERNELS)
def test_kernels(kernel, size, patchy, all_distances, assert_pooled):
    distances = all_distances(patchy)
    width = size.get("bandwidth") or reach(distances, patchy, size.get("nearest", 3 if kernel == "gaussian" else 15))
    table = mapcore.fit("kernel", patchy, kernel=kernel, **size).areas
    assert_allclose(table["bandwidth"], np.broadcast_to(width, (40, 1)).ravel())
    # Our Gaussian drops weights below 1.5e-8; this one drops none.
    assert_pooled(table, KERNELS[kernel](distances / width), patchy, rtol=1e-6 if kernel == "gaussian" else 1e-9)


def test_bandwidths_on_the_globe_are_kilometres(all_distances, assert_pooled):
    sids = mapcore.read("example:sids")
    assert_pooled(mapcore.fit("kernel", sids, bandwidth=60).areas, KERNELS["bisquare"](all_distances(sids) / 60), sids)


@pytest.mark.parametrize("kernel", ["bisquare", "gaussian"])
@pytest.mark.parametrize("chosen", ["bandwidth", "nearest"])
def test_cross_validation(chosen, kernel, random_map, all_distances):
    areas = random_map(120, 6, typical=20)
    areas = attrs.evolve(areas, observed=np.append(np.nan, areas.observed[1:]))
    distances, observed, exposure = all_distances(areas), areas.observed[1:], areas.exposure[1:]

    def score(value):
        z = (distances / (value if chosen == "bandwidth" else reach(distances, areas, value)))[1:, 1:]
        weights = KERNELS[kernel](z) * (z < (6 if kernel == "gaussian" else 1 - 1e-9)) * (1 - np.eye(119))
        weights = np.where(weights.any(axis=1, keepdims=True), weights, 1 - np.eye(119))
        return exposure @ (observed / exposure - weights @ observed / (weights @ exposure)) ** 2 / exposure.sum()

    fit = mapcore.fit("kernel", areas, kernel=kernel, cross_validate=chosen)
    tried = fit.tables["cross_validation"]
    scores = [score(value) for value in tried[chosen]]
    assert_allclose(tried["score"], scores)
    if chosen == "bandwidth":
        nearest = np.median(reach(distances, areas, 1))
        assert tried[chosen].min() == pytest.approx(nearest / 2 if kernel == "gaussian" else nearest)
    best = tried[chosen][np.argmin(scores)]
    assert fit.parameters.to_numpy().tolist() == [[chosen, best]]
    assert fit.areas.equals(mapcore.fit("kernel", areas, kernel=kernel, **{chosen: best}).areas)


def test_a_flat_map_gets_the_widest_window_and_a_note(patchy):
    fit = mapcore.fit("kernel", attrs.evolve(patchy, observed=patchy.expected * 0.7), cross_validate="nearest")
    assert fit.parameters["estimate"][0] == 39
    assert "widest" in fit.summary["notes"][0]


def test_a_short_bandwidth_is_noted(chain):
    table = mapcore.fit("kernel", chain([1, 2, np.nan], [10] * 3), bandwidth=1).areas
    assert_allclose(table["estimate"], [0.1, 0.2, np.nan])
    assert table["note"].str.contains("not smoothed").tolist() == [True, True, False]


def test_areas_at_one_point_are_pooled(chain):
    fit = mapcore.fit("kernel", chain([1, 2, 3, 6], [10] * 4, coordinates=np.ones((4, 2))), nearest=2)
    assert_allclose(fit.areas["estimate"], 0.3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bandwidth": 2, "nearest": 2}, "only one"),
        ({"bandwidth": 2, "cross_validate": "bandwidth"}, "only one"),
        ({"nearest": 3}, "only 2 others"),
        ({"cross_validate": "nearest"}, "at least 4"),
    ],
)
def test_kernel_refusals(options, words, chain, refused):
    with refused(words):
        mapcore.fit("kernel", chain([1, 2, 3], [9] * 3), **options)


def by_age(observed, population, coordinates):
    observed, population = np.array(observed, float), np.array(population, float)
    return mapcore.Areas(
        ids=range(len(observed)),
        observed=observed.sum(axis=1),
        population=population.sum(axis=1),
        strata=mapcore.Strata(labels={"age": AGES}, age="age", observed=observed, exposure=population),
        coordinates=coordinates,
    )


@pytest.fixture(scope="module")
def aged(patchy):
    rng = np.random.default_rng(2)
    population = np.ceil(rng.lognormal(7, 1, (40, 3)))
    population[5, 2] = 0
    observed = rng.poisson(population * [0.001, 0.004, 0.02]).astype(float)
    observed[3, 1] = np.nan
    return by_age(observed, population, patchy.coordinates)


@pytest.mark.parametrize(
    "options",
    [{}, {"bandwidth": 300}, {"nearest": 6}, {"kernel": "triangular"}, {"weights": "equal"}, {"standard": "own.csv"}],
    ids=str,
)
def test_age_adjusted_smoother(options, aged, all_distances, assert_weighted_sum, save):
    save("age,population\n0-39,5\n40-64,3\n65+,2\n", "own.csv")
    # Segi's standard, merged into the three bands.
    shares = [0.5, 0.3, 0.2] if "standard" in options else [0.68, 0.25, 0.07]
    distances, people = all_distances(aged), aged.strata.exposure
    width = options.get("bandwidth") or reach(distances, aged, options.get("nearest", 15))
    weights = KERNELS[options.get("kernel", "bisquare")](distances / width) * aged.has_data
    if "weights" not in options:
        weights *= np.sqrt(people.sum(axis=1))
    on_cells = np.einsum("ij,ih,jh->ijh", weights, shares / (weights @ people), people > 0).reshape(40, -1)
    fit = mapcore.fit("age-adjusted-smoother", aged, **{"standard": "segi"} | options)
    assert_weighted_sum(fit.areas, on_cells, aged.strata.observed.ravel())


def test_without_neighbours_it_is_direct_standardisation(aged):
    columns = ["estimate", "sd", "lower", "upper"]
    alone = mapcore.fit("age-adjusted-smoother", aged, bandwidth=1e-3, per=1e5).areas
    assert_allclose(alone[columns], mapcore.fit("direct", aged, per=1e5).areas[columns])
    assert "counts as 0" in alone["note"][5]


def test_row_order_changes_no_age_adjusted_rate(aged):
    order = np.random.default_rng(0).permutation(40)
    plain, shuffled = (mapcore.fit("age-adjusted-smoother", a).areas["estimate"] for a in (aged, aged.take(order)))
    assert_allclose(shuffled, plain[order])


def test_cases_without_people_give_no_rate():
    areas = by_age([[1, 1, 1], [1, 1, 1]], [[9, 9, 0], [9, 9, 9]], [[0, 0], [5, 0]])
    table = mapcore.fit("age-adjusted-smoother", areas, bandwidth=1).areas
    assert np.isnan(table["estimate"][0]) and "cases but no people" in table["note"][0]
    assert mapcore.fit("age-adjusted-smoother", areas, bandwidth=9).areas["estimate"].notna().all()


def test_age_adjusted_refusals(aged, refused):
    with refused("needs populations"):
        mapcore.fit("age-adjusted-smoother", attrs.evolve(aged, expected=aged.population, population=None))
    with refused("cases in each stratum"):
        mapcore.fit("age-adjusted-smoother", attrs.evolve(aged, strata=attrs.evolve(aged.strata, observed=None)))
    with refused("only one"):
        mapcore.fit("age-adjusted-smoother", aged, bandwidth=9, nearest=3)
