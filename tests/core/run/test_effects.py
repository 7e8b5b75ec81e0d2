from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mapcore
from mapcore._registry import registry


def soils(labels=("clay", "Sand", "none"), **more):
    """Counts with no variation but the soils', so that the fit is Poisson: rates of 2, 6 and 3 in 100."""
    return pd.DataFrame(
        {"id": list("abcdef"), "observed": [20, 60, 30] * 2, "population": 1000, "soil": labels * 2} | more
    )


def effects(data, **flags):
    areas = mapcore.read(data, covariate="soil", **flags)
    return mapcore.fit("eb-gamma", areas, per=1e5, uncertainty="plug-in").tables["effects"].set_index("level")


def test_a_category_is_set_against_its_first_level():
    table = effects(soils())
    assert table["baseline"].to_dict() == {"none": "clay", "Sand": "clay"}
    # The ratio of two Poisson counts has a log with variance 1/a + 1/b. The fit settles to about 1e-6.
    ends = 3 * np.exp(np.array([0, -1, 1]) * 1.959964 * np.sqrt(1 / 40 + 1 / 120))
    found = table.loc["Sand", ["relative_risk", "relative_risk_lower", "relative_risk_upper"]].astype(float)
    assert_allclose(found, ends, 1e-5)
    assert table["per_sd"].isna().all()


@pytest.mark.parametrize(("labels", "baseline"), [(("clay", "Sand", "none"), "SOIL=sand"), ((1, 2, 3), "soil=2")])
def test_the_baseline_can_be_chosen_and_makes_codes_categories(labels, baseline):
    assert_allclose(effects(soils(labels), baseline=baseline)["relative_risk"], [1 / 3, 1 / 2], 1e-5)


def test_spellings_are_one_level_and_a_blank_is_none():
    areas = mapcore.read(soils(soil=["N", "S", "n ", "s", "", "NA"]), covariate="soil")
    assert dict(areas.baselines) == {"soil": "N"}
    np.testing.assert_array_equal(areas.covariates["soil=S"], [0, 1, 0, 1, np.nan, np.nan])


@pytest.mark.parametrize("labels", [("1.5", "2.5", "x"), ("12%", "14%", "9%"), ("$100", "$250", "$90")])
def test_faulty_numbers_do_not_become_categories(labels, refused):
    with refused("not a number"):
        mapcore.read(soils(labels), covariate="soil")


@pytest.mark.parametrize(
    ("baseline", "message"), [("soil=peat", "No area with data has"), ("rock=a", "--covariate"), ("soil", "LEVEL")]
)
def test_a_wrong_baseline_is_refused(baseline, message, refused):
    with refused(message):
        mapcore.read(soils(), covariate="soil", baseline=baseline)


def test_an_atlas_has_effects_for_each_group(cli):
    pd.concat([soils(cause="x"), soils(cause="y")]).to_csv("soils.csv", index=False)
    cli("fit eb-gamma soils.csv --covariate soil --baseline soil=none --by cause --table effects -o out.csv")
    assert_allclose(pd.read_csv(Path("out.csv"))["relative_risk"], [2 / 3, 2] * 2, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [name for name, m in registry().methods.items() if "effects" in m.takes and "time" not in m.needs]
)
def test_every_method_with_covariates_finds_a_known_effect(method):
    lip = mapcore.read("example:lip")
    rng = np.random.default_rng(0)
    x = rng.normal(50, 10, len(lip))
    counts = rng.poisson(400 * np.exp(0.03 * (x - 50)))
    areas = mapcore.Areas(
        ids=lip.ids, observed=counts, expected=[400] * len(lip), covariates={"x": x}, neighbors=lip.neighbors
    )
    (row,) = mapcore.fit(method, areas).tables["effects"].to_dict("records")
    # Four standard errors of a Poisson regression: 4 / (10 sqrt(56 x 400)).
    assert np.log(row["relative_risk"]) == pytest.approx(0.03, abs=0.0027)
    assert row["relative_risk_lower"] < row["relative_risk"] < row["relative_risk_upper"]
    assert row["per_sd"] == pytest.approx(row["relative_risk"] ** x.std(ddof=1))


def test_a_level_without_data_is_not_the_baseline():
    assert effects(soils(observed=[np.nan, 60, 30] * 2))["relative_risk"].to_dict() == {"Sand": pytest.approx(2, 1e-5)}


def test_a_baseline_without_cases_gives_no_ratio():
    with pytest.warns(mapcore.MapcoreWarning, match="no known cases"):
        assert effects(soils(observed=[0, 60, 30] * 2))["relative_risk"].isna().all()


def test_the_normal_form_gives_differences_and_no_ratios():
    fit = mapcore.fit("eb-car", mapcore.read("example:sids", covariate="NWSHARE74"), form="normal")
    effects, coefficient = fit.tables["effects"], fit.parameters.set_index("name").loc["NWSHARE74"]
    assert list(effects) == ["covariate", "difference", "difference_lower", "difference_upper"]
    assert effects.iloc[0, 1:].tolist() == coefficient[["estimate", "lower", "upper"]].tolist()
