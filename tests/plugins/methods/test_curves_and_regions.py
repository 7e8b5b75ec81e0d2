"""Curved effects and wider regions, from the table to the result. The conformance suite has them beside PyMC."""

from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mapcore
from mapcore.numerics import _newton
from mapcore_laplace import data as engine_data
from mapcore_plugins.methods.empirical_bayes import gram

REGION_EFFECTS = np.array([-0.4, 0.4, 0, 0.2, -0.2, 0])
QUICK = {"compare": False, "check": False}
pytestmark = pytest.mark.slow


def bowl(share):
    return 3 * (share - 0.5) ** 2


@pytest.fixture(scope="module")
def links(random_map):
    return random_map(120, 0).neighbors


def table(periods=1):
    """The regions are scattered, so that the smooth field cannot stand in for them."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": range(120), "board": [*"ABCDEF"] * 20, "population": 4000})
    frame = pd.concat([frame.assign(t=period) for period in range(periods)], ignore_index=True)
    frame["share"] = rng.uniform(size=len(frame))
    risk = 0.01 * np.exp(bowl(frame["share"]) + REGION_EFFECTS[frame["id"] % 6])
    counts = rng.poisson(4000 * risk)
    return frame.assign(observed=np.where(counts < 30, "<30", counts.astype(str)))


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("method", ["bym", "bym2", "leroux", "space-time"])
def test_a_known_curve_and_known_regions_are_found_beside_hidden_counts(method, family, links):
    frame = table(3 if method == "space-time" else 1)
    areas = mapcore.read(frame, smooth="share", within="board", neighbors=links, time="t" if frame["t"].any() else None)
    fit = mapcore.fit(method, areas, family=family, region_effect=True)
    ratio, curve = "odds_ratio" if family == "binomial" else "relative_risk", fit.tables["curves"]
    assert areas.suppressed.any() and fit.summary["converged"] and "effects" not in fit.tables
    # With 5,000 cases, standard errors are about 0.06 at the curve's ends, and 0.04 for a region. These are three.
    assert_allclose(np.log(curve[ratio]), bowl(curve["at"]) - bowl(frame["share"]).mean(), atol=0.18)
    assert_allclose(np.log(fit.tables["region_effects"][ratio]), REGION_EFFECTS, atol=0.12)
    assert fit.tables["region_effects"][["region", "areas"]].to_numpy().tolist() == [[name, 20] for name in "ABCDEF"]


def test_a_change_of_unit_only_relabels_the_curve(links):
    one, other = (
        mapcore.fit("bym2", mapcore.read(table(), smooth=name, neighbors=links)).tables["curves"]
        for name in ("share", "share*100")
    )
    assert_allclose(other["at"], 100 * one["at"])
    assert_allclose(other[["lower", "upper"]], one[["lower", "upper"]], rtol=1e-4)


def test_the_curve_is_drawn_stored_and_told(cli, links):
    assert cli("fit bym2 example:sids --smooth NWSHARE74 --table curves -o c.svg -o c.csv -o c.json").exit_code == 0
    assert "Relative risk (log scale)" in Path("c.svg").read_text(encoding="utf-8")
    assert_allclose(mapcore.Fit.read("c.json").tables["curves"]["lower"], pd.read_csv("c.csv")["lower"])
    cli("report example:sids -m bym2 --smooth NWSHARE74 --no-compare -o r.html")
    assert "Risk varies with NWSHARE74" in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("column", "words"), [("t", ["'t'"]), ("board", ["is a category"]), ("few", ["only 3 distinct values"])]
)
def test_what_cannot_be_smoothed(column, words, links, refused):
    with refused(*words):
        mapcore.fit("bym2", mapcore.read(table().assign(few=np.arange(120) % 3), smooth=column, neighbors=links))


def test_a_method_without_curves_does_not_fit_a_line_instead(refused):
    with refused("only straight effects", "bym2"):
        mapcore.fit("eb-gamma", mapcore.read(table(), smooth="share"))


@pytest.mark.parametrize(
    ("boards", "words"),
    [(None, "--within"), ("A", "one wider region"), (range(120), "its own"), ([None, "A", "B"] * 40, "Fill in")],
)
def test_regions_that_cannot_have_effects(boards, words, links, refused):
    areas = mapcore.read(table().assign(board=boards), within=boards and "board", neighbors=links)
    with refused(words):
        mapcore.fit("bym2", areas, region_effect=True)


@pytest.mark.parametrize("method", ["bym2", "eb-gamma"])
def test_regions_that_are_not_used_get_a_note(method, links):
    fit = mapcore.fit(method, mapcore.read(table(), within="board", neighbors=links))
    assert "within-ignored" in [note.code for note in fit.summary["notes"]]


def test_a_sparse_category_is_the_dense_one(random_map, monkeypatch):
    levels = {f"kind={level}": np.arange(150) % 15 == level for level in range(1, 15)}
    areas = attrs.evolve(random_map(150, 2, typical=10), covariates=levels, baselines={"kind": "0"})
    in_rows = mapcore.fit("bym2", areas)
    monkeypatch.setattr(engine_data, "_MOST_DENSE_LEVELS", 99)
    in_columns, ends = mapcore.fit("bym2", areas), ["estimate", "lower", "upper"]
    for ours, theirs in ((in_rows.areas, in_columns.areas), (in_rows.parameters, in_columns.parameters)):
        # What conformance allows for means.
        assert (ours[ends] - theirs[ends]).abs().div(theirs["sd"], axis=0).max(axis=None) < 0.05


def test_a_category_of_many_levels_in_eb_gamma_is_the_dense_one(random_map, monkeypatch):
    levels = {f"kind={level}": np.arange(400) % 40 == level for level in range(1, 40)}
    areas = attrs.evolve(random_map(400, 2, typical=10), covariates=levels, baselines={"kind": "0"})
    quick = mapcore.fit("eb-gamma", areas).parameters
    monkeypatch.setattr(gram, "_FEW_COLUMNS", 99)
    monkeypatch.setattr(_newton, "_FEW", 99)
    assert_allclose(quick[["estimate", "sd"]], mapcore.fit("eb-gamma", areas).parameters[["estimate", "sd"]], atol=1e-7)


def test_the_report_concludes_nothing_from_a_covariate_with_a_far_outlier(links):
    frame = table()
    frame.loc[0, "share"] = 50
    mapcore.run("report", mapcore.read(frame, smooth="share", neighbors=links), methods=["bym2"], **QUICK).write(
        "r.html"
    )
    page = Path("r.html").read_text(encoding="utf-8")
    assert "its curve cannot be trusted" in page and "lowest where" not in page


def test_a_curve_is_carried_only_so_far_beyond_the_data(links):
    def first_area(share):
        frame = table()
        frame.loc[0, ["observed", "share"]] = "", share
        return mapcore.fit("bym2", mapcore.read(frame, smooth="share", neighbors=links)).areas.iloc[0]

    assert first_area(-99)["estimate"] == first_area(-0.6)["estimate"] != first_area(-0.1)["estimate"]
    assert "beyond its curve" in first_area(-0.1)["note"]


def test_the_report_names_the_regions_that_differ_and_none_without_data(links):
    frame = table()
    frame.loc[frame["board"] == "F", "observed"] = ""
    areas = mapcore.read(frame, smooth="share", within="board", neighbors=links)
    assert mapcore.fit("bym2", areas, region_effect=True).tables["region_effects"]["lower"].isna().tolist() == [
        0
    ] * 5 + [1]
    mapcore.run("report", areas, methods=["bym2 --region-effect"], **QUICK).write("r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert "Higher: B at" in page and "Lower: A at" in page and "of 5 wider regions" in page


def test_regions_cannot_be_a_covariate_too(links, refused):
    with refused("already give each wider region"):
        mapcore.fit(
            "bym2", mapcore.read(table(), covariate="board", within="board", neighbors=links), region_effect=True
        )


def test_a_methods_flag_on_a_command_gets_a_hint(cli):
    assert "-m 'bym2 --region-effect'" in cli("compare example:sids -m bym2 --region-effect").stderr


def test_future_values_far_beyond_the_curve_do_not_upset_the_past(links):
    frame = table(4).assign(observed=lambda cells: cells["observed"].where(cells["t"] < 3, ""))
    near, far = (
        mapcore.fit("space-time", mapcore.read(cells, smooth="share", time="t", neighbors=links))
        for cells in (frame, frame.assign(share=frame["share"].where(frame["t"] < 3, 3)))
    )
    past = near.areas["time"] != "3"
    assert far.summary["converged"] and past.sum() == 360
    assert_allclose(far.areas["estimate"][past], near.areas["estimate"][past], rtol=1e-3)
