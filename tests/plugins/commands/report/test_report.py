import re
from importlib import resources
from pathlib import Path

import attrs
import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats
from scipy.sparse import csgraph

import mapcore
from mapcore.posterior import Gamma
from mapcore_plugins.commands.report import funnel, outlines


def test_with_no_options_it_picks_what_the_data_allow():
    lip = mapcore.read("example:lip")
    study = mapcore.run("report", lip, check=False)
    assert list(study.fits) == ["bym2", "eb-gamma", "eb-global", "eb-local"]
    assert study.tables["methods"].set_index("method")["tie"][study.summary["shown"]]
    assert list(mapcore.run("report", mapcore.read("example:berlin"), compare=False).fits) == ["eb-gamma", "eb-global"]
    partly_hidden = attrs.evolve(
        lip,
        observed=np.where(lip.observed < 3, np.nan, lip.observed),
        bounds=np.where(lip.observed[:, None] < 3, [0, 2], np.nan),
    )
    assert "eb-local" not in mapcore.run("report", partly_hidden, compare=False, check=False).fits


def test_the_page_carries_the_fit_in_readable_units(page_of):
    sids = mapcore.read("example:sids")
    words, data = page_of(sids, "eb-gamma")
    (layer,) = data["groups"][0]["layers"]
    fit = mapcore.fit("eb-gamma", sids, per=1000).areas
    for name, values in layer["columns"].items():
        assert values == pytest.approx(fit[name].tolist(), abs=0.005)
    overall = 1000 * 667 / sids.population.sum()
    assert "100 areas and 667 cases." in words and f"the map's overall rate of {overall:.2f} per 1,000" in words
    assert (
        f"clearly high in {(fit['lower'] > overall).sum()} areas and clearly low in {(fit['upper'] < overall).sum()}"
        in words
    )
    assert "Clayton and Kaldor (1987)" in words


@pytest.mark.slow
@pytest.mark.parametrize("legend", ["log", "quantile", "natural", "fixed:1,3"])
def test_raw_and_smoothed_values_share_one_scale(page_of, legend):
    _, data = page_of(mapcore.read("example:sids"), ["eb-global", "eb-local"], legend, per=1000)
    assert data["legend"] == legend.split(":")[0]
    pairs = sorted(
        pair
        for layer in data["groups"][0]["layers"]
        for column, scale in layer["legends"][data["legend"]].items()
        for pair in zip(layer["columns"][column], scale["classes"], strict=True)
    )
    classes = [number for _, number in pairs]
    assert classes == sorted(classes) and len(set(classes)) >= 3


def test_a_model_legend_needs_a_model_with_classes(page_of, refused):
    lip = mapcore.read("example:lip")
    assert (
        len(page_of(lip, "npml", "model")[1]["groups"][0]["layers"][0]["legends"]["model"]["estimate"]["labels"]) == 4
    )
    with refused("no classes of its own"):
        page_of(lip, "smr", "model")


@pytest.mark.slow
def test_hidden_counts_leave_no_trace(page_of):
    """Two maps that differ only in which hidden count belongs to which area give the same page."""
    sids = mapcore.read("example:sids")
    small = np.flatnonzero(sids.observed < 5)
    sids = attrs.evolve(sids, population=np.where(sids.observed < 5, 1500, sids.population))
    swapped = sids.observed.copy()
    swapped[small] = swapped[small[::-1]]
    words, data = page_of(sids, suppress_below=5)
    first = Path("page.html").read_bytes()
    page_of(attrs.evolve(sids, observed=swapped), suppress_below=5)
    assert Path("page.html").read_bytes() == first
    assert "667 cases" not in words
    assert [layer["method"] for layer in data["groups"][0]["layers"]] == ["bym2", "eb-gamma"]
    for layer in data["groups"][0]["layers"]:
        for name, values in layer["columns"].items():
            assert name == "population" or {values[row] for row in small} == {None}


def test_standardised_rates_are_not_judged_against_the_crude_rate(page_of):
    areas = mapcore.read(resources.files("mapcore_conformance") / "data" / "strata.csv", age="age", stratum="sex")
    assert "there is no threshold to judge by" in page_of(areas, "direct")[0]
    assert "The comparison is with a rate of" in page_of(areas, "direct", per=1000, threshold=2)[0]


def test_data_that_cannot_be_compared_still_get_a_report(page_of, chain):
    words, _ = page_of(chain([1.5, 4, 9, np.nan], expected=[3] * 4), ["eb-global", "smr"])
    assert "The methods are not compared. Only whole counts" in words
    assert "There is no count or no expected count for 1 area" in words


def test_a_fit_that_did_not_converge_is_flagged_at_the_top(page_of, chain):
    shaky = mapcore.Method(name="shaky", summary="", fit=lambda *_: mapcore.Result(estimate=[1, 2], converged=False))
    assert "What the data show The fit of shaky did not" in page_of(chain([1, 2], expected=[1, 1]), shaky)[0]


def test_the_page_needs_a_name(cli):
    assert "-o FILE.html" in cli("report example:lip").stderr


def test_funnel_limits_interpolate_the_poisson_distribution():
    for expected in (0.5, 4.2, 300):
        counts = np.arange(-1, 1000)
        by_hand = np.interp(funnel.TAILS, stats.poisson.cdf(counts, expected), counts).clip(0) / expected
        assert funnel.limits(np.array([expected])).ravel() == pytest.approx(by_hand)


def test_a_path_keeps_holes_and_has_north_at_the_top():
    shapes = np.array([shapely.box(0, 0, 10, 5).difference(shapely.box(1, 3, 2, 4)), None, shapely.Point(10, 0)])
    drawing = outlines.Drawing.of(shapes).paths()
    rings = [
        np.array(re.findall(r"-?\d+", ring), int).reshape(-1, 2).cumsum(axis=0)
        for ring in drawing["paths"][0].split("z")[:-1]
    ]
    assert [shapely.Polygon(ring / 5000).bounds for ring in rings] == [(0, 0, 10, 5), (1, 1, 2, 2)]
    assert (drawing["paths"][1:], drawing["centres"][1:]) == (["", ""], [None, [50_000, 25_000]])


@pytest.mark.slow
def test_3000_areas_with_ragged_borders_and_many_periods_take_under_5_mb(page_of, random_map):
    areas, rng, years = random_map(3000, 1), np.random.default_rng(1), np.arange(1995, 2025)
    angles = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    offsets = np.column_stack([np.cos(angles), np.sin(angles)]) * rng.uniform(8, 9, (3000, 300, 1))
    shapes = geopandas.GeoDataFrame(
        {"id": areas.ids}, geometry=shapely.polygons(areas.coordinates[:, None] + offsets), crs=27700
    )
    names = [f"The county of number {n}" for n in range(3000)]
    table = pd.DataFrame({"id": areas.ids, "name": names, "expected": areas.expected})
    table = table.merge(pd.DataFrame({"year": years}), "cross")
    table["observed"] = rng.poisson(table["expected"] * rng.gamma(10, 0.1, len(table)))
    cells = mapcore.read(table, time="year", geometry=shapes, neighbors="knn:3")
    words, data = page_of(cells, ["eb-global", "smr"], uncertainty="plug-in")
    (layer,) = data["groups"][0]["layers"]
    assert layer["periods"] == list(map(str, years[1::2])) and len(layer["trend"]["estimate"]) == 30
    assert "only the method eb-global, and the areas in only some of the periods" in words
    assert all(data["map"]["paths"])
    assert Path("page.html").stat().st_size < 5e6


def test_the_page_says_which_areas_lack_a_count(page_of, chain):
    areas = chain([20, 1, 9, np.nan, np.nan], expected=[8] * 5, bounds=[[np.nan] * 2] * 4 + [[0, 9]])
    words, _ = page_of(areas, "eb-gamma")
    assert "The data cover 4 areas." in words and "1 more without data" in words and "1 count is known only" in words
    words, _ = page_of(areas, "eb-gamma", suppress_below=3)
    assert "are withheld" in words and "no guesses" not in words


def test_a_hidden_total_still_gives_a_page(page_of, chain):
    words, data = page_of(chain([1, 2], [100, 200]), ["smr", "eb-gamma"], suppress_below=5)
    assert "Every count is hidden" in words
    assert [layer["threshold"] for layer in data["groups"][0]["layers"]] == [None, None]


def test_typed_numbers_keep_their_unit(page_of):
    sids = mapcore.read("example:sids")
    (layer,) = page_of(sids, "crude", "fixed:0.002")[1]["groups"][0]["layers"]
    assert layer["legends"]["fixed"]["raw"]["classes"] == (sids.observed / sids.population > 0.002).tolist()
    assert "a rate of 3 per person" in page_of(sids, "crude", threshold=3)[0]


@pytest.mark.slow
def test_the_first_command_of_the_readme_only_says_that_it_wrote(cli):
    assert cli("report example:sids -o sids.html").stderr == "Wrote sids.html\n"
    html = Path("sids.html").read_text("utf-8")
    assert "Anson (37007)" in html and "No cluster of high risk stands out from the usual differences" in html
    options = re.search(r"Options: (.*)", html)[1]
    assert "engine laplace" in options and "mixing-below-half" in options
    assert not re.search("chains|tune|coefficient-sd|component-levels", options)


@pytest.mark.slow
def test_a_wonder_export_and_a_shapefile_give_a_report_in_one_command(cli, save):
    sids = mapcore.read("example:sids")
    Path("private folder").mkdir()
    shapes = geopandas.GeoDataFrame({"GEOID": sids.ids}, geometry=list(sids.geometry), crs=4269)
    shapes.to_file("private folder/counties.shp")
    rows = [
        f',"{name} County, NC","{code}",{"Suppressed" if 0 < deaths < 10 else int(deaths)},{people:.0f},Unreliable'
        for name, code, deaths, people in zip(sids.names, sids.ids, sids.observed, sids.population, strict=True)
    ]
    header, total = '"Notes","County","County Code",Deaths,Population,Crude Rate', '"Total",,,999,9999,1.0'
    save("\n".join([header, *rows, total, '"---"', '"Query Date: Mar 11, 2025 9:14:02 AM"']), "private folder/w.txt")
    result = cli("report 'private folder/w.txt' --geometry 'private folder/counties.shp' --no-check -o page.html")
    assert result.exit_code == 0 and all("--" in line for line in result.stderr.splitlines() if "Wrote" not in line)
    words = " ".join(re.sub(r"<[^>]*>", " ", Path("page.html").read_text("utf-8")).split())
    assert f"{((sids.observed > 0) & (sids.observed < 10)).sum()} counts are known only within a range" in words
    assert re.search(r"w.txt Rows Cases People Read 101 .* Left out: the totals 1 999 9,999 Used 100 ", words)
    assert "Suppressed is taken as 1-9" in words and "private" not in words


@pytest.mark.slow
def test_a_large_map_is_compared_on_fewer_folds_and_checked_on_a_connected_part(random_map):
    seen = []

    def counting(areas, *_):
        seen.append(areas)
        return Gamma(shape=areas.observed + 5, rate=areas.expected + 5)

    method = mapcore.Method(name="counting", summary="", fit=counting, takes={"missing"})
    study = mapcore.run("report", random_map(10_000, 1), [method, "smr"], clusters=False)
    # The whole map and three folds; then the part, and its ten folds.
    assert [len(areas) for areas in seen] == [10_000] * 4 + [1200] * 11
    assert csgraph.connected_components(seen[-1].neighbors)[0] == 1
    assert "3 of the 10 folds" in study.summary["comparison_notes"][-1]
