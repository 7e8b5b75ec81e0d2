import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mapcore
from mapcore_tables.standards import standard_population

HEADER = "id,age,observed,population\n"
TWO_BANDS = HEADER + "a,0-39,2,1000\na,40+,12,400\nb,0-39,1,500\nb,40+,30,1500\n"
INTERVALS = ["fay-feuer", "tiwari", "nchs", "dobson", "normal"]
# SEER's stdpop.19ages.txt, as the R package narcan holds it in `std_pops`.
SEER = {
    "us1940": "15343 64718 81147 89208 93670 88007 84277 77789 72495 66742 62697 55114 44383 35911 28911 19515 "
    "11422 5881 2770",
    "us1970": "17151 67265 98204 102304 93845 80561 66320 56249 54656 58958 59622 54643 49077 42403 34406 26789 "
    "18871 11241 7435",
}
ESP_5_TO_84 = [5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000, 5500, 5000, 4000, 2500]
FINE_BANDS = ["<1", "1-4", *(f"{age}-{age + 4}" for age in range(5, 95, 5)), "95+"]
DEATHS = np.loadtxt(
    [
        "5 3 2 1 6 2 10 17 18 39 53 86 112 152 283 318 1181 597 722 473 54",
        "12 0 2 2 8 15 10 35 36 92 91 170 272 376 577 649 1260 856 1109 547 114",
    ]
)
PEOPLE = np.loadtxt(
    [
        "1266 9266 12577 9511 13838 11201 16589 11331 9584 11539 12852 "
        "11355 9808 8193 10562 8042 18279 6249 5146 1967 177",
        "2834 10180 16851 19306 23285 17993 11709 24069 21694 23324 19718 "
        "23177 23906 22535 19205 15725 19968 8749 7490 2270 287",
    ]
)


def fine_deaths(bands, first=0):
    """Two areas from the band `first` on. Bands of the same name are joined."""
    parts = [
        pd.DataFrame({"id": name, "age": bands, "observed": deaths, "population": people})[first:]
        for name, deaths, people in zip(["Alder", "Birch"], DEATHS, PEOPLE, strict=True)
    ]
    return mapcore.read(pd.concat(parts).groupby(["id", "age"], as_index=False).sum(), age="age")


@pytest.fixture
def areas(save):
    return mapcore.read(save(TWO_BANDS), age="age")


def test_exact_limits_have_their_tail_probabilities(chain):
    fit = mapcore.fit("crude", chain([0, 7], [50, 200]), level=0.9).areas
    assert fit["lower"][0] == 0
    assert stats.poisson.sf(6, 200 * fit["lower"][1]) == pytest.approx(0.05)
    assert_allclose(stats.poisson.cdf([0, 7], [50, 200] * fit["upper"]), 0.05)


def test_byar_without_cases(chain):
    fit = mapcore.fit("smr", chain([0], expected=[2]), interval="byar").areas
    assert (fit["lower"][0], fit["upper"][0]) == (0, pytest.approx((8 / 9 + 1.959964 / 3) ** 3 / 2))


def test_smr_of_populations_is_a_ratio(chain):
    fit = mapcore.fit("smr", chain([1, 5], [100, 200]))
    assert_allclose(fit.areas[["expected", "estimate"]].T, [[2, 4], [0.5, 1.25]])
    assert fit.summary["measure"] == "relative risk"


def test_choynowski_includes_the_count_in_either_tail(chain):
    fit = mapcore.fit("probability-map", chain([2, 9], expected=[5, 5])).areas
    assert_allclose(fit["estimate"], [stats.poisson.cdf(2, 5), stats.poisson.sf(8, 5)])
    assert fit["category"].tolist() == ["low", "high"]


@pytest.mark.parametrize(
    ("name", "total", "under_40"),
    [
        ("us1940", 1_000_000, 666_654),
        ("us1970", 1_000_000, 636_555),
        ("us2000", 1_000_000, 569_682),
        ("who2000", 1_000_000, 655_070),
        ("segi", 100_000, 68_000),
        ("esp1976", 100_000, 57_000),
        ("esp2013", 100_000, 47_000),
    ],
)
def test_standards_merge_into_coarser_bands(name, total, under_40, areas):
    assert standard_population(name)["population"].sum() == total
    young = under_40 / total
    assert mapcore.fit("direct", areas, standard=name).areas["estimate"][0] == pytest.approx(
        young * 0.002 + (1 - young) * 0.03
    )


def test_nineteen_bands_match_by_meaning_not_position():
    # SEER's 19 bands split infancy; ESP 2013 splits old age too. Only infants have cases here.
    bands = standard_population("us2000")["age"]
    table = pd.DataFrame({"id": "a", "age": bands, "observed": [10] + [0] * 18, "population": [100, 400] + [500] * 17})
    seer = mapcore.read(table, age="age")
    assert mapcore.fit("direct", seer, standard="esp2013").areas["estimate"][0] == pytest.approx(0.01 * 10 / 100)
    assert mapcore.fit("direct", seer, standard="us2000").areas["estimate"][0] == pytest.approx(0.013818 * 10 / 100)


@pytest.mark.parametrize("name", SEER)
def test_the_us_standards_are_seers(name, cli):
    assert standard_population(name)["population"].tolist() == list(map(int, SEER[name].split()))
    assert name in cli("fit direct --help").stdout


@pytest.mark.parametrize(("first", "rates"), [(0, [0.0163395383, 0.0168678854]), (1, [0.0164646907, 0.0169954974])])
def test_esp2013_weighs_infants_and_the_very_old_apart(first, rates):
    fit = mapcore.fit("direct", fine_deaths(FINE_BANDS, first), standard="esp2013")
    # Half of the last digit given.
    assert_allclose(fit.areas["estimate"], rates, rtol=0, atol=5e-11)


@pytest.mark.parametrize(
    ("young", "old", "sizes"),
    [
        (["0-4"] * 2, ["85+"] * 3, [5000, *ESP_5_TO_84, 2500]),
        (["0-4"] * 2, ["85-89", "90+", "90+"], [5000, *ESP_5_TO_84, 1500, 1000]),
        (["<1", "1-4"], ["85+"] * 3, [1000, 4000, *ESP_5_TO_84, 2500]),
    ],
)
def test_esp2013_in_eighteen_and_nineteen_bands(young, old, sizes):
    bands = [*young, *FINE_BANDS[2:-3], *old]
    merge = np.array([[band == name for name in dict.fromkeys(bands)] for band in bands])
    rates = (DEATHS @ merge) / (PEOPLE @ merge) @ sizes / 100_000
    # Only rounding differs.
    assert_allclose(mapcore.fit("direct", fine_deaths(bands), standard="esp2013").areas["estimate"], rates, rtol=1e-12)


def test_part_of_the_age_range_uses_that_part_of_the_standard(save):
    fit = mapcore.fit(
        "direct", mapcore.read(save(HEADER + "a,35-44,1,100\na,45-64,8,100\n"), age="age"), standard="segi"
    )
    assert fit.areas["estimate"][0] == pytest.approx((12 * 0.01 + 19 * 0.08) / 31)
    assert "35-64" in fit.summary["notes"][0]


def test_bands_that_cut_across_the_standard_are_refused(save, refused):
    with refused("break at 18", "us2000"):
        mapcore.fit(
            "direct", mapcore.read(save(HEADER + "a,0-17,1,9\na,18-64,1,9\na,65+,1,9\n"), age="age"), standard="us2000"
        )


def test_a_standard_from_a_file(areas, save, refused):
    standard = save("Age;Population\n40 and over;1\n20-39;1\nUnder 20;2\nTotal;4\n", "std.csv")
    assert mapcore.fit("direct", areas, standard=standard).areas["estimate"][0] == pytest.approx(
        0.75 * 0.002 + 0.25 * 0.03
    )
    with refused("us2000"):
        mapcore.fit("direct", areas, standard="us2001")


@pytest.mark.parametrize("interval", INTERVALS)
def test_empty_strata_and_areas_without_cases(interval, save):
    rows = "a,0-39,0,0\na,40+,3,100\nb,0-39,0,300\nb,40+,0,100\nc,0-39,1,0\nc,40+,1,50\n"
    fit = mapcore.fit("direct", mapcore.read(save(HEADER + rows), age="age"), standard="segi", interval=interval).areas
    assert_allclose(fit["estimate"], [0.32 * 0.03, 0, np.nan])
    assert fit["note"][[0, 2]].all()
    assert (fit["lower"][1], np.isnan(fit["upper"][2])) == (0, True)
    assert 0 <= fit["lower"][0] < fit["estimate"][0] < fit["upper"][0]
    weights = np.array([0.68 / 300, 0.32 / 100])
    gamma = stats.gamma(weights.mean() ** 2 / (weights**2).mean(), scale=(weights**2).mean() / weights.mean())
    limit = {"fay-feuer": -np.log(0.025) * weights.max(), "tiwari": gamma.ppf(0.975)}.get(
        interval, -np.log(0.025) / 400
    )
    assert fit["upper"][1] == pytest.approx(limit)


def test_any_method_runs_on_internally_standardised_counts(areas, chain):
    expected = np.array([[1000, 400], [500, 1500]]) @ [3 / 1500, 42 / 1900]
    for method in ("indirect", "smr", "eb-global"):
        assert_allclose(mapcore.fit(method, areas).areas["expected"], expected)
    plain = mapcore.fit("eb-gamma", chain([14, 31], expected=expected))
    assert_allclose(mapcore.fit("eb-gamma", areas).areas["estimate"], plain.areas["estimate"])
    assert_allclose(mapcore.fit("crude", areas).areas["estimate"], [14 / 1400, 31 / 2000])


def test_external_rates_need_only_area_totals(save, refused):
    totals = mapcore.read(save(HEADER + "a,0-39,14,1000\na,40+,,400\n"), age="age")
    rates = save("age,rate\n<40,100\n40+,2000\n", "rates.csv")
    counts = save("age,deaths,population\n0-19,1,3000\n20-39,4,2000\n40+,20,1000\n", "counts.csv")
    for options in ({"reference": rates, "reference_per": 1e5}, {"reference": counts}):
        assert_allclose(mapcore.fit("indirect", totals, **options).areas[["expected", "estimate"]], [[9, 14 / 9]])
    with refused("--reference-per"):
        mapcore.fit("indirect", totals, reference=rates)
    with refused("cannot be added up"):
        mapcore.fit("indirect", totals, reference=save("age,rate\n0-19,0.1\n20-39,0.1\n40+,0.1\n", "fine.csv"))
    for method in ("indirect", "eb-gamma", "direct"):
        with refused("--reference"):
            mapcore.fit(method, totals)


def test_a_reference_without_one_of_the_strata_says_so(save):
    areas = mapcore.read(save("id,sex,age,observed,population\na,f,0+,1,90\na,m,0+,3,80\n"), age="age", stratum="sex")
    with pytest.warns(mapcore.MapcoreWarning, match="no column for sex"):
        mapcore.fit("indirect", areas, reference=save("gender,age,cases,population\nf,0+,1,99\nm,0+,5,99\n", "r.csv"))


def test_mantel_stark_recovers_risks_that_age_confounds(save):
    # Rates are 1% and 5%, and twice that in b, where the old people live.
    areas = mapcore.read(save(HEADER + "a,0-39,90,9000\na,40+,5,100\nb,0-39,2,100\nb,40+,900,9000\n"), age="age")
    joint, plain = (mapcore.fit("indirect", areas, mantel_stark=flag).areas for flag in (True, False))
    assert joint["estimate"][1] / joint["estimate"][0] == pytest.approx(2)
    assert joint["expected"].sum() == pytest.approx(997)
    assert plain["estimate"][1] / plain["estimate"][0] < 1.1


def test_mantel_stark_says_when_effects_cannot_be_separated(save):
    areas = mapcore.read(save(HEADER + "a,0-39,9,900\na,40+,0,0\nb,0-39,0,0\nb,40+,30,900\n"), age="age")
    assert not mapcore.fit("indirect", areas, mantel_stark=True).summary["converged"]
