"""The sentences at the top of the page, against numbers worked out apart."""

import re

import attrs
import numpy as np
import pytest
from scipy import stats

import mapcore
from mapcore_plugins.commands.report import whole_map, words

SIDS = mapcore.read("example:sids")


def hiding(areas, limit):
    small = (areas.observed > 0) & (areas.observed < limit)
    bounds = np.where(small[:, None], [1, limit - 1], np.nan)
    return attrs.evolve(areas, observed=np.where(small, np.nan, areas.observed), bounds=bounds)


def with_risks(areas, risks):
    return attrs.evolve(areas, observed=np.random.default_rng(2).poisson(areas.expected * risks))


def test_high_areas_are_named_from_the_highest_and_predicted_ones_are_marked(page_of, chain):
    names = [f"{name}, ZZ" for name in "ABCDE"]
    bounds = [[np.nan] * 2] * 4 + [[0, 3]]
    text, _ = page_of(chain([60, 90, 30, 31, np.nan], expected=[30] * 5, names=names, bounds=bounds), "eb-gamma")
    assert "clearly high in 2 areas and clearly low in 1. High, from the highest: B and A." in text
    assert "Low, from the lowest: E (predicted)." in text and "In 2 areas the data cannot tell" in text


def test_lists_stay_short_and_unambiguous():
    assert words.listing(list("abcde"), 3) == "a, b, c and 2 more"
    assert words.listing(["Ada, ID", "Lee, AL", "Lee, FL"]) == "Ada, ID; Lee, AL; and Lee, FL"


def test_with_large_counts_the_test_of_variation_is_pearsons(chain):
    observed = np.random.default_rng(3).poisson(1000 * np.linspace(0.97, 1.03, 40))
    pearson = stats.chisquare(observed).pvalue
    assert 0.001 < pearson < 0.5
    assert whole_map.variation(chain(observed, expected=[700] * 40)) == pytest.approx(pearson, rel=0.1)


@pytest.mark.parametrize(("typical", "limit"), [(0.3, 1), (8, 1), (8, 10)])
def test_the_test_of_variation_seldom_cries_wolf_and_sees_a_real_spread(typical, limit):
    rng = np.random.default_rng(4)
    expected = typical * rng.lognormal(0, 1, 100)

    def alarms(maps, spread):
        counts = rng.poisson(expected * rng.lognormal(0, spread, (maps, 100)))
        drawn = (hiding(mapcore.Areas(ids=range(100), observed=own, expected=expected), limit) for own in counts)
        return np.mean([whole_map.variation(areas) <= 0.05 for areas in drawn])

    # The share of 200 maps has a standard error of 0.015.
    assert alarms(200, 0) < 0.09
    assert alarms(20, 1) > 0.8


def test_no_evidence_of_variation_is_not_called_evidence_of_none(page_of, chain):
    text, _ = page_of(chain([4, 5, 6, 5], expected=[5] * 4), "eb-gamma")
    assert "No area is clearly high or clearly low." in text and "does not show that the risks are equal" in text


def test_without_a_model_of_time_the_trend_is_that_of_the_counts(page_of, trending):
    text, data = page_of(trending, "eb-global", per=1000)
    cases, trend = np.bincount(trending.time.period, trending.observed), data["groups"][0]["layers"][0]["trend"]
    assert trend["estimate"] == pytest.approx(cases / 300, rel=1e-4)
    assert trend["lower"] == pytest.approx(stats.chi2.ppf(0.025, 2 * cases) / 600, rel=1e-4)
    assert trend["upper"] == pytest.approx(stats.chi2.ppf(0.975, 2 * cases + 2) / 600, rel=1e-4)
    assert "clearly higher in 2023 than in 2020" in text and "In 2023, risk is clearly high" in text
    # The rise is no variation between areas.
    assert "no clear variation beyond chance" in text


def test_an_area_that_joins_late_makes_no_trend(page_of, trending):
    late = trending.time.area == trending.time.area[0]
    observed = np.where(late, np.where(trending.time.period == 3, 900, np.nan), 30)
    text, _ = page_of(attrs.evolve(trending, observed=observed), "crude")
    assert "no clear change between 2020 and 2023" in text and "the 29 areas with data throughout" in text


def test_the_models_trend_is_the_simulated_one(page_of, trending, refused):
    text, _ = page_of(trending, "space-time --interaction none", forecast=1)
    # 4,200 cases fix the slope to about 1.5 points.
    assert float(re.search(r"rose by about (.*?)% a year from 2020 to 2023", text)[1]) == pytest.approx(10, abs=3)
    assert "The forecast for 2024" in text and "In 2023, risk is" in text and "The data cover 30 areas" in text
    with refused("--forecast needs"):
        page_of(SIDS, forecast=1)


def test_covariates_are_relative_risks_and_no_causes(page_of):
    areas = mapcore.read("example:sids", covariate="NWSHARE74")
    slope = mapcore.fit("eb-gamma", areas).parameters.set_index("name")["estimate"]["NWSHARE74"]
    ratio = np.exp(slope * areas.covariates["NWSHARE74"].std(ddof=1))
    text, _ = page_of(areas, "eb-gamma")
    assert f"(one standard deviation), the risk is {ratio:.2f} times as high" in text
    assert "Risk is associated with NWSHARE74." in text and "is not a cause" in text
    noise = attrs.evolve(areas, covariates={"noise": np.arange(100) % 2})
    assert "No clear association was found with noise." in page_of(noise, "eb-gamma")[0]


def test_odds_ratios_and_differences_are_called_so(page_of):
    areas = mapcore.read("example:sids", covariate="NWSHARE74")
    assert "the odds are" in page_of(areas, "bym2 --family binomial")[0]
    effects = mapcore.fit("eb-car", areas, form="normal", uncertainty="plug-in").tables["effects"]
    text, _ = page_of(areas, "eb-car --form normal", uncertainty="plug-in")
    assert f"the rate differs by {1000 * effects['difference'][0]:.3g} per 1,000" in text


def test_a_planted_cluster_is_found_on_an_otherwise_even_map(page_of, random_map):
    areas = random_map(60, 1, typical=20)
    planted = np.argsort(np.hypot(*(areas.coordinates - areas.coordinates[0]).T))[:4]
    areas = with_risks(areas, np.where(np.isin(np.arange(60), planted), 3, 1))
    text, data = page_of(areas, "eb-gamma", clusters=True)
    assert "1 cluster of high risk stands out from chance." in text
    assert f"had {areas.observed[planted].sum():.0f} cases" in text
    assert [sorted(cluster["areas"]) for cluster in data["groups"][0]["clusters"]] == [sorted(planted)]


@pytest.mark.parametrize("methods", ["eb-gamma", "scan --max-share 0.2"])
def test_a_map_that_varies_everywhere_has_no_cluster_for_that_alone(page_of, random_map, methods):
    areas = with_risks(random_map(60, 1, typical=50), np.random.default_rng(1).lognormal(0, 0.4, 60))
    assert mapcore.fit("scan", areas).summary["significant"] > 0
    text, data = page_of(areas, methods, clusters=True)
    assert "No cluster of high risk stands out" in text and "Risks vary all over this map" in text
    assert {cluster["sure"] for cluster in data["groups"][0]["clusters"]} == {False}


@pytest.mark.parametrize(
    ("areas", "options", "reason"),
    [
        (SIDS, {"clusters": False}, "turned off"),
        (attrs.evolve(SIDS, coordinates=None, geometry=None), {}, "needs the areas' shapes"),
        (hiding(SIDS, 3), {}, "needs every count"),
        (attrs.evolve(SIDS, observed=SIDS.observed + 9), {"suppress_below": 5}, "could give small counts away"),
        (attrs.evolve(SIDS, observed=SIDS.observed + 0.5), {}, "needs whole counts"),
    ],
)
def test_it_says_why_clusters_were_not_sought(page_of, areas, options, reason):
    text, _ = page_of(areas, "crude", **{"clusters": True} | options)
    assert re.search(f"Not sought. The search (was )?{reason}", text)


@pytest.mark.slow
def test_the_checks_are_those_of_the_method_shown(page_of):
    verdicts = mapcore.run("check", SIDS, "eb-gamma").tables["checks"]["verdict"]
    text, _ = page_of(SIDS, ["eb-gamma", "smr"], check=True)
    assert f"{(verdicts == 'warning').sum()} of {(verdicts != 'not checked').sum()} checks of the model raised" in text
    assert "Doubt Does it account for every area?" in text and "The checks were run for eb-gamma only." in text


def test_under_a_binomial_model_the_test_of_variation_is_that_of_proportions(chain):
    cases = np.random.default_rng(3).binomial(3000, np.linspace(0.892, 0.908, 40))
    pearson = stats.chi2_contingency([cases, 3000 - cases]).pvalue
    assert 0.001 < pearson < 0.5
    assert whole_map.variation(chain(cases, [3000] * 40), binomial=True) == pytest.approx(pearson, rel=0.1)


def test_the_overall_rate_is_the_files_own_total_or_is_called_an_estimate(page_of, save):
    rows = "id,observed,population\nA,30,1000\nB,<10,1000\nC,<10,1000\nD,12,1000\n"
    text, _ = page_of(mapcore.read(save(rows + "Total,44,4000\n")), "eb-gamma", per=1000)
    assert "overall rate of 11.0" in text and "only an estimate" not in text
    assert "only an estimate" in page_of(mapcore.read(save(rows)), "eb-gamma")[0]


def test_cases_without_people_are_owned_up_to(page_of, chain):
    assert (
        "500 further cases could not be used"
        in page_of(chain([9, 20, 14, 500], [900, 900, 900, np.nan]), "eb-gamma")[0]
    )
