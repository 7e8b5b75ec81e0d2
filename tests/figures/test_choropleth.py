import itertools
from pathlib import Path

import geopandas
import matplotlib.colors
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from shapely import box

import mapcore
from mapcore.maps import draw, scale, shapes
from mapcore_figures.breaks import natural_breaks, quantile_breaks


def legend_of(figure):
    legend = figure.legends[0]
    return {
        text.get_text(): matplotlib.colors.to_hex(patch.get_facecolor())
        for text, patch in zip(legend.texts, legend.get_patches(), strict=True)
    }


def test_ties_give_fewer_classes(chain):
    figure = draw(mapcore.fit("smr", chain([0, 0, 0, 0, 3], expected=[1] * 5)), legend="quantile")
    assert list(legend_of(figure)) == ["3.00  (1)", "0.00  (4)"]


@pytest.mark.slow
@pytest.mark.parametrize("breaks", [quantile_breaks, natural_breaks])
@given(st.lists(st.integers(0, 9), min_size=1, max_size=40))
def test_classes_are_ordered_and_none_is_empty(breaks, values):
    classes = np.searchsorted(breaks(np.array(values, float), 5), np.sort(values))
    assert set(np.diff(classes)) <= {0, 1}
    assert classes[0] == 0
    assert (classes.max() > 0) == (len(set(values)) > 1)
    assert len(set(zip(sorted(values), classes, strict=True))) == len(set(values))


def test_each_area_has_the_colour_that_the_legend_gives_it():
    ring = box(0, 0, 3, 3).difference(box(1, 1, 2, 2))
    frame = geopandas.GeoDataFrame(
        {"observed": [9, 1, np.nan], "expected": 1}, geometry=[ring, box(1, 1, 2, 2), box(3, 0, 4, 3)], crs=27700
    )
    figure = draw(mapcore.fit("smr", mapcore.read(frame)), legend="natural")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels, colours = np.asarray(canvas.buffer_rgba()), legend_of(figure)
    for point, label in (((0.5, 0.5), "9.00  (1)"), ((1.5, 1.5), "1.00  (1)"), ((3.5, 1), "No estimate  (1)")):
        x, y = figure.axes[0].transData.transform(point).astype(int)
        assert matplotlib.colors.to_hex(pixels[-y, x] / 255) == colours[label]


def test_a_mixtures_own_classes_can_be_the_legend(chain, refused):
    areas = chain([100, 100, 100, 900], [10_000] * 4)
    assert list(legend_of(draw(mapcore.fit("npml", areas, per=100), legend="model"))) == [
        "Class 2: 9  (1)",
        "Class 1: 1  (3)",
    ]
    with refused("no classes of its own"):
        mapcore.fit("crude", areas).write("map.png", legend="model")


def test_the_components_of_a_regression_do_not_pass_for_risks():
    shared = scale([mapcore.fit("tnpmpl", mapcore.read("example:sids"), components=2)], legend="model")
    assert (shared.title, shared.labels) == ("Component", ["Class 1", "Class 2"])


def test_probabilities_have_fixed_breaks_and_a_direction(chain):
    fit = mapcore.fit("probability-map", chain([30, 10, 0], expected=[10] * 3))
    filled = [label for label in legend_of(draw(fit)) if not label.endswith("(0)")]
    assert filled == ["High, p < 0.001  (1)", "p ≥ 0.05  (1)", "Low, p < 0.001  (1)"]


def squares_within(values, classes):
    return sum(np.var(values[classes == k]) * (classes == k).sum() for k in set(classes))


@given(st.lists(st.integers(0, 99), min_size=5, max_size=12).filter(lambda values: len(set(values)) > 3))
def test_natural_breaks_are_the_best_of_all_cuts(values):
    values = np.array(values, float)
    every = itertools.combinations(np.unique(values)[:-1], 3)
    best = min(squares_within(values, np.searchsorted(cuts, values)) for cuts in every)
    assert squares_within(values, np.searchsorted(natural_breaks(values, 4), values)) == pytest.approx(best, abs=1e-9)


def test_natural_breaks_of_a_long_list_find_its_clumps():
    clumps = np.repeat([0, 1, 2, 3, 4], [9000, 600, 300, 97, 3])
    values = clumps + np.random.default_rng(0).uniform(0, 0.05, len(clumps))
    assert (np.searchsorted(natural_breaks(values, 5), values) == clumps).all()


def test_ratios_diverge_at_one_on_a_log_scale(chain):
    fit = mapcore.fit("smr", chain([10, 30, 45, 100, 220, 330, 900], expected=[100] * 7))
    shared = scale([fit])
    breaks = np.array([label.split()[-1] for label in shared.labels[:-1]], float)
    # The labels are rounded to two digits.
    assert breaks * breaks[::-1] == pytest.approx(1, abs=0.02)
    red, _, blue = np.array([matplotlib.colors.to_rgb(shared.colours[k]) for k in shared.classify(fit.areas, "raw")]).T
    assert np.sign(red - blue).tolist() == [-1, -1, -1, 0, 1, 1, 1]


def test_colours_darken_away_from_the_centre_so_that_hue_is_not_needed(chain):
    fit = mapcore.fit("crude", chain(range(1, 21), [100] * 20))
    for legend, lightest in (("log", 3), ("quantile", 0)):
        lightness = np.array([matplotlib.colors.to_rgb(c) for c in scale([fit], legend=legend).colours]) @ [2, 7, 1]
        assert (np.diff(lightness[: lightest + 1]) > 0).all() and (np.diff(lightness[lightest:]) < 0).all()


def test_fixed_breaks_hold_their_upper_end(chain, refused):
    fit = mapcore.fit("smr", chain([5, 10, 11, 30], expected=[10] * 4))
    assert list(legend_of(draw(fit, legend="fixed:1,2"))) == ["over 2  (1)", "1 to 2  (1)", "up to 1  (2)"]
    for legend in ("fixed:2,1", "fixed", "fixed:a", "quantiles", "log:3"):
        with refused("--legend"):
            draw(fit, legend=legend)


def test_panels_share_a_scale_and_exceedance_has_its_own(refused):
    sids = mapcore.read("example:sids")
    fits = {name: mapcore.fit(name, sids, per=1000) for name in ("eb-global", "eb-local")}
    figure = draw(fits, panel=["raw", "estimate", "exceedance"])
    assert [axes.get_title() for axes in figure.axes] == [
        *("raw", "eb-global", "eb-global, exceedance"),
        *("eb-local", "eb-local, exceedance"),
    ]
    assert [legend.get_title().get_text() for legend in figure.legends] == ["Rate per 1,000", "Probability above 2.02"]
    with refused("Did you mean 'exceedance'"):
        draw(fits, panel="exceedence")


def test_degrees_are_drawn_with_equal_areas():
    cells = [box(0, south, 1, south + 1) for south in (0, 60)]
    frame = geopandas.GeoDataFrame({"observed": [1, 2], "expected": 1}, geometry=cells, crs=4326)
    equator, north = shapes(mapcore.read(frame))
    on_a_sphere = np.diff(np.sin(np.radians([60, 61])))[0] / np.sin(np.radians(1))
    # Straight edges stand in for arcs of one degree.
    assert north.area / equator.area == pytest.approx(on_a_sphere, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_maps_are_written_the_same_each_time(suffix, start):
    fit = mapcore.fit("eb-global", mapcore.read("example:sids"), per=1000, suppress_below=1)
    for name in ("one", "two"):
        fit.write(f"{name}.{suffix}")
    content = Path(f"one.{suffix}").read_bytes()
    assert content.startswith(start)
    assert content == Path(f"two.{suffix}").read_bytes()
    assert suffix != "svg" or (b"Rate per 1,000" in content and b"Suppressed  (13)" in content)


def test_predicted_areas_are_stippled_over_their_colour(chain):
    areas = chain([9, 1, np.nan, np.nan], expected=[4] * 4, bounds=[[np.nan] * 2] * 3 + [[1, 4]])
    fit = mapcore.fit("eb-gamma", areas)
    assert mapcore.maps.predicted(fit).tolist() == [False, False, True, True]
    figure = draw(fit)
    assert "Predicted, not observed  (2)" in legend_of(figure)
    (stippled,) = (dots for dots in figure.axes[0].collections if dots.get_hatch())
    assert stippled.get_offsets()[:, 0].tolist() == [2, 3]
    assert not any("Predicted" in label for label in legend_of(draw(fit, panel="raw")))


@pytest.mark.parametrize("options", [{}, {"level": 0.8}, {"level": 0.5}, {"fdr": 0.05}], ids=str)
def test_the_outer_classes_of_certainty_are_the_verdicts(options):
    fit = mapcore.fit("eb-gamma", mapcore.read("example:lip"), **options)
    classes = scale([fit], ["exceedance"]).classify(fit.areas, "exceedance")
    assert [{0: "low", 4: "high"}.get(number, "unclear") for number in classes] == fit.verdicts().tolist()
    assert {0, 4} <= set(classes)
