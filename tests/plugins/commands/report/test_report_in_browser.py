"""The page as its reader meets it. Every test also fails on a network request, a console error or a dialog."""

import shutil
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

import mapcore

METHODS = ["eb-gamma", "eb-local", "npml", "local-median"]
SIDS = mapcore.read("example:sids")
ANSON = SIDS.names.tolist().index("Anson")
BOX = "shape => { const { x, y, width, height } = shape.getBBox(); return [x, y, width, height]; }"

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser(lacking):
    try:
        import axe_playwright_python  # noqa: F401
        from playwright.sync_api import sync_playwright
    except ImportError:
        lacking("The extra 'browser' is not installed")
    if not (program := shutil.which("chromium")):
        lacking("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def sids_report():
    return mapcore.run("report", SIDS, METHODS)


@pytest.fixture(scope="module")
def trend_report(trending):
    return mapcore.run("report", trending, "space-time --interaction linear", forecast=1, per=1000, check=False)


@pytest.fixture
def opened(browser):
    context, troubles = browser.new_context(offline=True), []

    def open_page(study, width=1280):
        study.write("page.html")
        page, address = context.new_page(), Path("page.html").resolve().as_uri()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("request", lambda request: request.url == address or troubles.append(request.url))
        page.on("console", lambda message: troubles.append(message.text))
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        page.goto(address)
        return page

    yield open_page
    context.close()
    assert troubles == []


def column(page, number=1):
    return page.locator(f"#table td:nth-child({number})").all_inner_texts()


def fills(page, panel):
    return page.eval_on_selector_all(f"#{panel} [data-area]", "paths => paths.map(path => path.getAttribute('fill'))")


def test_hover_gives_the_values_of_the_chosen_method(opened, sids_report):
    page = opened(sids_report)
    raw, painted = fills(page, "raw"), []
    for method in METHODS:
        page.select_option("#method", method)
        page.hover(f"#estimate [data-area='{ANSON}']")
        row = mapcore.fit(method, SIDS, per=1000).areas.iloc[ANSON]
        lines = page.inner_text("#tip").splitlines()
        assert lines[0] == "Anson"
        assert {"Cases: 15", f"Raw: {row['raw']:.2f}", f"Smoothed: {row['estimate']:.2f}"} <= set(lines)
        assert ("lower" in row) == any(line.startswith("95% interval") for line in lines)
        assert page.is_visible("#verdict") == ("lower" in row)
        assert f"from the method {method}." in page.inner_text("#findings")
        assert fills(page, "raw") == raw
        painted.append(tuple(fills(page, "estimate")))
    assert len(set(painted)) == len(METHODS)


def test_each_area_has_the_colour_of_its_class(opened, sids_report):
    page = opened(sids_report)
    estimates = mapcore.fit("eb-gamma", SIDS, per=1000).areas["estimate"]
    for legend in ("log", "quantile", "natural"):
        page.select_option("#legend", legend)
        entries = "items => items.map(item => [item.firstChild.getAttribute('style').slice(-7), item.textContent])"
        labels = dict(page.eval_on_selector_all("#estimate .legend li", entries))
        for estimate, fill in zip(estimates, fills(page, "estimate"), strict=True):
            low, high = labels[fill].replace("up to", "0 to").replace("over", "99 to").split(" to ")
            low, high = sorted([float(low), float(high)])
            assert low - 0.005 <= estimate <= high + 0.005


def test_the_plots_name_the_area_under_the_pointer(opened, sids_report):
    page = opened(sids_report)
    page.click("#plots summary")
    page.wait_for_function("() => document.querySelector('#funnel svg').viewBox.baseVal.width > 300")
    for plot in ("funnel", "caterpillar"):
        page.hover(f"#raw [data-area='{ANSON}']")
        spot, frame = (page.locator(f"#{plot} {part}").bounding_box() for part in (".marker", ".plot"))
        position = {axis: spot[axis] + spot["width"] / 2 - frame[axis] for axis in "xy"}
        page.hover(f"#{plot} .plot", position=position)
        assert page.inner_text("#tip").startswith("Anson\n")
    # Anson has the highest estimate.
    assert position["x"] > 0.95 * frame["width"]


def test_the_table_sorts_and_searches(opened, sids_report):
    page = opened(sids_report)
    assert column(page)[0] == "Anson"
    page.get_by_role("button", name="Population").click()
    assert column(page, 4) == [f"{size:,.0f}" for size in sorted(SIDS.population, reverse=True)]
    page.get_by_role("button", name="Population").click()
    assert column(page)[0] == SIDS.names[SIDS.population.argmin()]
    assert page.inner_text("[aria-sort=ascending]") == "Population"
    page.fill("#search", "HAM")
    assert sorted(column(page)) == sorted(name for name in SIDS.names if "ham" in name.lower())


def test_everything_works_from_the_keyboard(opened, sids_report):
    page = opened(sids_report)

    def tab_to(selector):
        for _ in range(20):
            page.keyboard.press("Tab")
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"Tab does not reach {selector}")

    def press(key):
        page.keyboard.press(key)
        return page.inner_text("#tip").partition("\n")[0]

    tab_to("#method")
    press("ArrowDown")
    assert "from the method eb-local" in page.inner_text("#findings")
    tab_to("#estimate svg")
    longitude = dict(zip(SIDS.names, SIDS.coordinates[:, 0], strict=True))
    start, east, further = (longitude[press("ArrowRight")] for _ in range(3))
    assert start < east < further
    whole = page.get_attribute("#raw svg", "viewBox")
    press("+")
    assert float(page.get_attribute("#raw svg", "viewBox").split()[2]) == float(whole.split()[2]) / 2
    assert press("Escape") == ""
    tab_to("#plots summary")
    press("Enter")
    tab_to("#caterpillar svg")
    lowest = mapcore.fit("eb-local", SIDS).areas.sort_values("estimate")["name"].tolist()
    assert [press("ArrowRight"), press("ArrowRight")] == lowest[:2]
    tab_to("#table th button")
    press("Enter")
    assert column(page)[:2] == ["Alamance", "Alexander"]


@pytest.mark.parametrize("name", ["sids_report", "trend_report"])
def test_it_fits_a_phone_and_passes_axe(opened, request, name):
    from axe_playwright_python.sync_playwright import Axe

    page = opened(request.getfixturevalue(name), width=340)
    for summary in page.locator("summary").all():
        summary.press("Enter")
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    assert all(page.locator(f"#{name} > svg").bounding_box()["width"] > 300 for name in ("raw", "estimate", "funnel"))
    # The rows are all alike, and axe takes long over each.
    page.fill("#search", "ha")
    assert Axe().run(page).generate_snapshot() == ""


def test_in_print_all_is_unfolded_and_no_control_is_left(opened, trend_report):
    page = opened(trend_report)
    page.evaluate("() => addEventListener('beforeprint', () => (window.folded = find('details:not([open])')))")
    assert page.pdf().startswith(b"%PDF")
    assert page.evaluate("window.folded === null") and page.locator("details[open]").count() == 0
    page.emulate_media(media="print")
    assert page.locator("button:not(th *), select, input").locator("visible=true").count() == 0
    assert page.inner_text("#estimate h3") == "Smoothed, 2023"
    table, frame = (page.locator(part).bounding_box() for part in ("#table", "#areas .scroll"))
    assert table["height"] == pytest.approx(frame["height"], abs=1)


@pytest.mark.parametrize("options", [{"level": 0.8}, {"fdr": 0.2}], ids=str)
def test_the_text_the_map_and_the_table_call_the_same_areas_high(opened, options):
    page = opened(mapcore.run("report", SIDS, "eb-gamma", check=False, clusters=False, **options))
    high = (mapcore.fit("eb-gamma", SIDS, **options).verdicts() == "high").to_numpy()
    assert high.any() and f"clearly high in {high.sum()} area" in page.inner_text("#findings")
    assert [fill == "#762a83" for fill in fills(page, "verdict")] == high.tolist()
    assert f"Clearly high ({high.sum()})" in page.inner_text("#verdict .legend")
    page.fill("#search", "clearly high")
    assert set(column(page)) == set(SIDS.names[high])


def test_the_slider_moves_through_the_periods_and_marks_a_forecast(opened, trend_report, trending):
    page, table = opened(trend_report), trend_report.fits["space-time --interaction linear"].areas
    own = table[table["id"] == trending.time.area[0]].set_index("time")
    page.press("#period", "Home")
    for year in range(2020, 2025):
        page.hover("#estimate [data-area='0']")
        assert f"Smoothed: {own['estimate'][str(year)]:.2f}" in page.inner_text("#tip")
        assert page.inner_text("#areas h2") == f"All areas, {year}" + " (forecast)" * (year == 2024)
        assert bool(page.get_attribute("#estimate .stipple", "d")) == (year == 2024)
        page.press("#period", "ArrowRight")
    page.click("#change [data-area='0']")
    assert page.inner_text("#series h3") == own["name"].iloc[0]
    told = page.get_attribute("#series svg", "aria-label").partition(". ")[2].split("; ")
    assert [float(one.split(": ")[1]) for one in told] == pytest.approx(own["estimate"].tolist(), abs=0.005)
    assert page.locator("#series .value").count() == 5 and page.locator("#series .value.open").count() == 1


def test_a_cluster_is_outlined_only_in_its_periods(opened, trending):
    hot = (trending.time.area == trending.time.area[0]) & (trending.time.period == 1)
    areas = attrs.evolve(trending, observed=trending.observed + 60 * hot)
    page = opened(mapcore.run("report", areas, "eb-global", check=False))
    outlined = []
    for period in range(4):
        page.fill("#period", str(period))
        outlined.append(page.locator("#estimate .ring").count())
    assert outlined == [0, 1, 0, 0]
    ring, area = (page.eval_on_selector(f"#cluster-map {part}", BOX) for part in (".ring", "[data-area='0']"))
    assert ring == pytest.approx(area, abs=100)


def test_only_areas_without_a_count_are_stippled(opened):
    observed = np.where(np.arange(100) == ANSON, np.nan, SIDS.observed)
    page = opened(mapcore.run("report", attrs.evolve(SIDS, observed=observed), "eb-gamma", check=False, clusters=False))
    shape = page.get_attribute(f"#estimate [data-area='{ANSON}']", "d")
    assert [page.get_attribute(f"#{name} .stipple", "d") for name in ("estimate", "raw")] == [shape, ""]
    assert "Predicted, not observed" in page.inner_text("#estimate .legend")
    assert page.locator("#table .predicted td:first-child").all_inner_texts() == ["Anson"]


def test_markup_in_names_ids_and_titles_stays_text(opened):
    names = [
        "<script>",
        "</script><script>alert(1)</script>",
        "<img src=x onerror=alert(1)>",
        "<!--",
        "{{ 7*7 }} &amp;",
    ]
    areas = attrs.evolve(
        SIDS.take(range(ANSON, ANSON + 5)), names=names, ids=names[::-1], observed=[90, 1, 2, 3, np.nan]
    )
    page = opened(mapcore.run("report", areas, "eb-local", title=names[1]))
    assert page.inner_text("h1") == page.title() == names[1]
    assert set(column(page)) == set(column(page, 2)) == set(names)
    assert "<script>" in page.inner_text("#findings")
    page.hover("#estimate [data-area='0']")
    assert page.inner_text("#tip strong") == "<script>"
    assert page.locator("script").count() == 2 and page.locator("img").count() == 0


def test_without_geometry_there_are_still_plots(opened):
    page = opened(mapcore.run("report", mapcore.read("example:berlin"), compare=False))
    assert page.is_visible("#funnel svg")
    assert page.locator("#maps").count() == 0
    for plot in ("funnel", "caterpillar"):
        assert page.inner_html(f"#{plot} .plot").count("h.01") == 23


def test_suppressed_areas_are_hatched_and_blank(opened):
    page = opened(mapcore.run("report", SIDS, "eb-gamma", suppress_below=3, check=False))
    small = SIDS.observed < 3
    for panel in ("raw", "estimate", "verdict"):
        assert [fill == "url(#hatch)" for fill in fills(page, panel)] == small.tolist()
    assert column(page, 3).count("") == small.sum()
    assert page.inner_html("#funnel .plot").count("h.01") == (~small).sum()


def test_an_atlas_switches_between_groups_on_a_map_of_dots(opened):
    place = {"id": list("abcd"), "x": [0, 10, 0, 10], "y": [0, 0, 10, 10], "expected": 5}
    counts = {"lung": [1, 2, 30, 4], "skin": [20, 2, 3, 4], "liver": [-1, 1, 1, 1]}
    table = pd.concat(pd.DataFrame(place | {"cause": cause, "observed": own}) for cause, own in counts.items())
    page = opened(mapcore.run("report", mapcore.read(table, by="cause", crs="planar"), "eb-global"))
    assert "There is no result for cause liver" in page.inner_text("#findings")
    for group, highest, cases in (("cause lung", "c", 37), ("cause skin", "a", 29)):
        page.select_option("#group", group)
        assert column(page)[0] == highest
        assert f"4 areas and {cases} cases" in page.inner_text("header")
        page.hover("#estimate [data-area='0']")
        assert f"Cases: {counts[group[6:]][0]}\n" in page.inner_text("#tip")


def test_an_unsmoothed_method_is_not_called_smoothed(opened):
    page = opened(mapcore.run("report", SIDS, ["smr", "spatial-rate"], compare=False, clusters=False))
    assert "Smoothed" not in page.inner_text("main")
    page.select_option("#method", "spatial-rate")
    assert page.inner_text("#estimate h3") == "Smoothed"
