"""--weights given, in the window smoothers and moran. Only rounding differs from the references, hence 1e-9."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import spatial

import mapcore

SMOOTHERS = ("local-mean", "local-median", "spatial-rate")
METHODS = (*SMOOTHERS, "moran")
ROUNDING = 1e-9


@pytest.fixture(scope="module")
def areas(random_map):
    """Uneven weights, with one-way links, an island (0), an area without data (3) and some of a diagonal."""
    plain, rng = random_map(40, 5), np.random.default_rng(1)
    weights = plain.neighbors.toarray() * rng.lognormal(size=(40, 40)) * (rng.random((40, 40)) < 0.8)
    weights[0] = weights[:, 0] = 0
    weights[range(5, 15), range(5, 15)] = rng.lognormal(size=10)
    return weighted(attrs.evolve(plain, observed=np.where(np.arange(40) == 3, np.nan, plain.observed)), weights)


def weighted(areas, weights):
    return attrs.evolve(areas, neighbors=weights, weights=weights)


def given(method, areas, **options):
    return mapcore.fit(method, areas, weights="given", **options)


def numbers(fit):
    return np.append(fit.areas.filter(["estimate", "sd", "lower", "upper", "lag"]), fit.parameters["estimate"].tolist())


def notes(fit):
    return {note.code: note for note in fit.summary["notes"]}


@pytest.mark.parametrize(
    ("method", "estimates"),
    [
        # The windows are (2, 2, 0), (1, 3, 3) and (0, 4, 1), over the rates 0.1, 0.2 and 0.3.
        ("local-mean", [0.6 / 4, 1.6 / 7, 1.1 / 5]),
        ("spatial-rate", [10 / 60, 49 / 190, 28 / 120]),
        ("local-median", [0.15, 0.2, 0.2]),
    ],
)
def test_a_gwt_file_by_hand(method, estimates, save, cli):
    save("id,observed,population\na,1,10\nb,4,20\nc,12,40\n")
    save("0 3 data id\nc b 4\nc c 1\na b 2\nb a 1\nb c 3\n", "w.gwt")
    assert_allclose(cli(f"fit {method} data.csv --neighbors w.gwt --weights given").table["estimate"], estimates)
    assert "--weights given" in cli(f"fit {method} data.csv --neighbors w.gwt").stderr


@pytest.mark.slow
def test_moran_and_its_lag_are_spdeps(areas, rscript):
    kept = areas.take(areas.has_data)
    np.savetxt("w.txt", kept.weights.toarray())
    np.savetxt("d.txt", np.column_stack([kept.observed, kept.exposure]))
    printed = rscript("""
        w <- unname(as.matrix(read.table("w.txt"))); diag(w) <- 0; d <- read.table("d.txt")
        general <- suppressWarnings(spdep::mat2listw(w))
        test <- spdep::EBImoran.mc(d$V1, d$V2, general, nsim = 9, zero.policy = TRUE)
        lag <- spdep::lag.listw(general, test$z, zero.policy = TRUE) / rowSums(w)
        cat(sprintf("%.17g", c(test$statistic, lag)))
    """)
    statistic, *lag = map(float, printed.split())
    fit = given("moran", areas)
    assert_allclose(fit.parameters["estimate"][0], statistic, rtol=ROUNDING)
    assert_allclose(fit.areas["lag"][areas.has_data], lag, rtol=ROUNDING)
    assert "no neighbours with data" in fit.areas["note"][0]


@pytest.mark.parametrize("scale", [1e-200, 0.01, 1e200])
@pytest.mark.parametrize("method", METHODS)
def test_the_scale_does_not_matter(method, scale, areas):
    scaled = weighted(areas, areas.weights * scale)
    assert_allclose(numbers(given(method, scaled)), numbers(given(method, areas)), rtol=ROUNDING)


@pytest.mark.parametrize("method", SMOOTHERS)
def test_nor_does_row_standardisation_in_a_window(method, areas):
    shares = areas.weights.toarray() / np.maximum(areas.weights.sum(axis=1), 1e-9)[:, None]
    assert_allclose(numbers(given(method, weighted(areas, shares))), numbers(given(method, areas)), rtol=ROUNDING)


@pytest.mark.parametrize("method", METHODS)
def test_even_weights_give_the_plain_result(method, areas):
    even = weighted(areas, 0.2 * areas.neighbors)
    plain = mapcore.fit(method, even, weights="binary" if method == "moran" else "equal")
    assert_allclose(numbers(given(method, even)), numbers(plain), rtol=ROUNDING)
    assert "weights-ignored" not in notes(plain)


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_the_rows_does_not_matter(method, areas):
    turned = given(method, areas.take(np.arange(40)[::-1]))
    turned = attrs.evolve(turned, areas=turned.areas[::-1])
    assert_allclose(numbers(turned), numbers(given(method, areas)), rtol=ROUNDING)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((method, {}) for method in METHODS),
        ("local-mean", {"weights": "kernel"}),
        ("local-median", {"weights": "population"}),
        ("spatial-rate", {"order": 2}),
        ("moran", {"weights": "binary"}),
    ],
)
def test_weights_are_ignored_with_a_note_unless_asked_for(method, options, areas):
    fit, without = (mapcore.fit(method, data, **options) for data in (areas, attrs.evolve(areas, weights=None)))
    assert_frame_equal(fit.areas, without.areas, check_exact=True)
    assert_frame_equal(fit.parameters, without.parameters, check_exact=True)
    (note,) = (note for note in fit.summary["notes"] if note.code == "weights-ignored")
    assert note.flag == "--weights" and "--weights given" in note
    assert not any("weights" in code for code in (*notes(without), *notes(given(method, areas))))


@pytest.mark.parametrize("method", METHODS)
def test_missing_or_stray_weights_are_refused(method, areas, refused):
    with refused("--weights given", "have none"):
        given(method, attrs.evolve(areas, weights=None))
    with refused("not neighbours"):
        given(method, attrs.evolve(areas, weights=np.ones((40, 40))))


def test_a_diagonal_alone(areas, refused):
    alone = attrs.evolve(areas, weights=np.eye(40))
    with refused("weight above 0"):
        given("moran", alone)
    for method in SMOOTHERS:
        assert_allclose(given(method, alone).areas["estimate"], areas.observed / areas.exposure, rtol=ROUNDING)


@pytest.mark.parametrize("options", [{"order": 2}, {"min_exposure": 20}])
def test_windows_cannot_grow_past_the_weights(options, areas, refused):
    with refused("beyond the neighbours"):
        given("spatial-rate", areas, **options)


@pytest.mark.parametrize("method", METHODS)
def test_a_linked_island_has_no_weights(method, save):
    save("id,observed,population,x,y\na,1,100,0,0\nb,9,200,1,0\nc,30,300,2,0\nd,2,50,9,0\n")
    save("a,b,2\nb,a,1\nb,c,3\nc,b,1\nd,d,1\n", "pairs.csv")
    apart, linked = (
        given(method, mapcore.read("data.csv", x="x", y="y", crs="EPSG:3857", neighbors="pairs.csv", link_islands=link))
        for link in (False, True)
    )
    assert_frame_equal(linked.areas, apart.areas)
    assert linked.areas["note"][3]
    assert "2 of 6" in notes(linked)["links-without-weights"]
    assert "links-without-weights" not in notes(apart)


@pytest.mark.slow
@pytest.mark.parametrize("lonlat", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_distances_in_place_of_weights_get_a_warning(method, lonlat, areas):
    def warns(weights, **changes):
        return "weights-rise-with-distance" in notes(given(method, attrs.evolve(weighted(placed, weights), **changes)))

    links, distances = areas.neighbors.toarray(), spatial.distance.cdist(areas.coordinates, areas.coordinates)
    across_the_antimeridian = (areas.coordinates / 50 + [350, 200]) % 360 - 180
    points = (across_the_antimeridian if lonlat else areas.coordinates).copy()
    points[7] = np.nan
    placed, totals = attrs.evolve(areas, coordinates=points, lonlat=lonlat), (links * distances).sum(axis=1) + 1
    assert warns(links * distances)
    assert warns(links * distances / totals[:, None])
    assert not warns(links * distances, coordinates=None)
    assert not warns(links * distances, coordinates=np.full((40, 2), np.nan))
    assert not warns(links / (1 + distances))
    assert not warns(links * totals[:, None])


def test_moran_sees_distances_to_a_single_neighbour(areas):
    distances = spatial.distance.cdist(areas.coordinates, areas.coordinates)
    nearest = distances * (distances == np.sort(distances)[:, [1]])
    assert "weights-rise-with-distance" in notes(given("moran", weighted(areas, nearest)))


@pytest.mark.parametrize("method", SMOOTHERS)
def test_an_area_without_data_does_not_show_a_hidden_rate(method, chain):
    areas = weighted(chain([np.nan, 3, 20, 30], [100] * 4), np.diag([1, 2, 3], k=1))
    assert given(method, areas).areas["estimate"][0] == pytest.approx(0.03)
    table = given(method, areas, suppress_below=5, disclosure="display").areas
    assert table.filter(["estimate", "sd", "lower", "upper"])[:2].isna().all(axis=None)
    assert table["estimate"][2:].notna().all()
