import io

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mapcore
from mapcore_plugins.commands.simulate import patterns


def fixed(name, estimate, **interval):
    return mapcore.Method(name=name, summary="", fit=lambda *_: mapcore.Result(estimate=estimate, **interval))


@pytest.mark.parametrize(
    ("name", "mean", "sd", "least", "median", "most", "correlation"),
    [
        ("heterogeneous", 0.87, 0.105, 0.66, 0.84, 1.61, (-0.15, 0.15)),
        ("mixed", 0.89, 0.142, 0.37, 0.90, 1.44, (0.25, 0.65)),
        ("clustered", 0.94, 0.229, 0.67, 0.88, 2.027, (0.75, 1)),
        ("mixture", 0.98, 0.133, 0.80, 0.90, 1.20, (-0.15, 0.15)),
    ],
)
def test_the_patterns_match_table_1_of_the_paper(name, mean, sd, least, median, most, correlation, random_map):
    areas = random_map(341, 1)
    risks = patterns.true_risks(name, areas, areas.neighbors, np.random.default_rng(1))
    # The table has two decimals.
    assert_allclose(
        [risks.mean(), risks.std(ddof=1), *np.quantile(risks, [0, 0.5, 1])], [mean, sd, least, median, most], atol=0.005
    )
    one, other = areas.neighbors.nonzero()
    assert correlation[0] < np.corrcoef(risks[one], risks[other])[0, 1] < correlation[1]


def test_the_raw_ratio_has_its_known_bias_variance_and_coverage(random_map):
    areas = random_map(150, 2)
    truth = np.linspace(0.5, 2, 150)
    areas = attrs.evolve(areas, covariates={"risk": truth})
    (row,) = mapcore.run("simulate", areas, "smr", truth="risk").tables["methods"].to_dict("records")
    variance = (truth / areas.expected).mean()
    assert abs(row["bias"]) < 3 * np.sqrt(variance / 150 / 100)
    assert abs(row["mse"] - variance) < 3 * row["mse_se"]
    assert row["variance"] == pytest.approx(row["mse"], rel=0.02)
    assert 0.95 < row["coverage"] < 0.99


def test_each_measure_by_hand(chain):
    areas = chain([1] * 4, expected=[5] * 4, covariates={"risk": [1, 2, 3, 4]})
    method = fixed("guess", [2, 1, 3, 6], lower=[0, 0, 0, 5], upper=[9] * 4)
    (row,) = mapcore.run("simulate", areas, method, truth="risk", replicates=3).tables["methods"].to_dict("records")
    wanted = {"bias": 0.5, "variance": 0, "mse": 1.5, "coverage": 0.75, "rank_correlation": 0.8}
    assert {name: row[name] for name in wanted} == pytest.approx(wanted)


def test_no_method_sees_the_truth(chain):
    def peek(areas, *_):
        assert list(areas.covariates) == ["poverty"]
        return mapcore.Result(estimate=np.ones(3))

    areas = chain([1] * 3, expected=[5] * 3, covariates={"risk": [1, 2, 3], "poverty": [0, 1, 0]})
    method = mapcore.Method(name="peek", summary="", fit=peek, takes="covariates")
    assert mapcore.run("simulate", areas, method, truth="risk", replicates=2).summary["converged"]


def test_rows_and_units_change_nothing(random_map):
    areas = random_map(40, 3)
    rates = attrs.evolve(areas, expected=None, population=areas.expected * 1000)
    one, other = (
        mapcore.run("simulate", given, ["smr", "eb-local"], replicates=3).tables["methods"]
        for given in (rates.standardized(), rates.take(np.random.default_rng(0).permutation(40)))
    )
    assert len(one) == 8
    pd.testing.assert_frame_equal(one, other)


def test_spatial_patterns_need_a_map(cli):
    result = cli("simulate example:berlin -m smr --replicates 2")
    assert pd.read_csv(io.StringIO(result.stdout))["pattern"].tolist() == ["heterogeneous", "mixture"]
    assert "need neighbours or coordinates" in result.stderr
    assert cli("simulate example:berlin --pattern clustered").exit_code == 2


@pytest.mark.parametrize(("truth", "message"), [("0.001", "does not look like a relative risk"), ("-1", "negative")])
def test_a_truth_must_be_a_relative_risk(truth, message, cli, save):
    result = cli(f"simulate {save(f'id,observed,expected,t{chr(10)}a,1,2,{truth}')} --truth t -m smr")
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_what_would_mislead_is_said(cli, save):
    save("id,observed,expected\na,Suppressed,8\nb,12,9\nc,15,20\n")
    assert "suppressed in the same ranges" in cli("simulate data.csv -m smr --replicates 2").stderr
    save("id,age,observed,population\na,0-39,1,90\na,40+,5,50\nb,0-39,2,80\nb,40+,3,70\n")
    assert "It needs rates by stratum" in cli("simulate data.csv --age age -m smr -m direct --replicates 2").stderr
