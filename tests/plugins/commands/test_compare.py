import io
import json
from importlib import resources
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mapcore
from mapcore_plugins.commands.compare import thinning


def constant(name, risk):
    return mapcore.Method(name=name, summary="", fit=lambda areas, *_: mapcore.Result(estimate=risk(areas)))


def scores(areas, methods, **options):
    return mapcore.run("compare", areas, methods, **options).tables["methods"].set_index("method")


@given(st.lists(st.integers(0, 50), min_size=1, max_size=8), st.integers(2, 6))
def test_the_folds_partition_the_cases_and_the_exposure(chain, counts, folds):
    areas = chain(counts, [1000] * len(counts))
    splits = [thinning.split(areas, fold, folds, [1]) for fold in range(folds)]
    assert sum(held for _, held in splits).tolist() == counts
    for rest, held in splits:
        assert (rest.observed + held).tolist() == counts
        assert_allclose(rest.population, 1000 - 1000 / folds)


@pytest.mark.slow
@pytest.mark.parametrize("scored", [None, 1])
def test_the_score_estimates_the_true_error_and_its_se_is_honest(scored):
    """The raw ratio of nine tenths of the data has a known error: risk / (0.9 expected)."""
    rng = np.random.default_rng(5)
    expected, risk = rng.lognormal(1.5, 0.7, 400), rng.gamma(6, 1 / 6, 400)
    truth = {"smr": (risk / 0.9).sum() / expected.sum(), "flat": np.average((risk - 1) ** 2, weights=expected)}
    methods = ["smr", constant("flat", lambda areas: np.ones(len(areas)))]
    maps = [mapcore.Areas(ids=range(400), observed=rng.poisson(expected * risk), expected=expected) for _ in range(20)]
    runs = [scores(areas, methods, seed=n, scored_folds=scored) for n, areas in enumerate(maps)]
    for name, error in truth.items():
        own = pd.DataFrame([table.loc[name] for table in runs])
        assert abs(own["score"].mean() - error) < 3 * own["score"].sem()
        # The spread of 20 runs is known to 16%, and the se also counts the differences between the true risks.
        assert 0.65 < own["se"].mean() / own["score"].std() < 1.6


def test_a_common_event_is_split_by_dealing_out_the_people():
    size = 4000
    areas = mapcore.Areas(ids=range(size), observed=np.full(size, 12), population=np.full(size, 20))
    rest, held = thinning.split(areas, 1, 2, [1])
    assert (rest.population == 10).all()
    # A variance from 4,000 draws is known to 2.2%. Poisson thinning would give 3, against 1.26.
    assert held.var() == pytest.approx(stats.hypergeom(20, 12, 10).var(), rel=0.07)


def test_dealing_partitions_cases_and_people_in_every_stratum():
    people, cases = np.array([[1, 7], [0, 12], [3, 2.5]]), np.array([[1, 3], [0, 12], [0, 2]])
    strata = mapcore.Strata(labels={"sex": "fm"}, observed=cases, exposure=people)
    areas = mapcore.Areas(ids="cab", observed=cases.sum(axis=1), population=people.sum(axis=1), strata=strata)
    rests = [thinning.split(areas, fold, 5, [1])[0] for fold in range(5)]
    assert_allclose(sum(cases - rest.strata.observed for rest in rests), cases)
    assert_allclose(sum(people - rest.strata.exposure for rest in rests), people)
    assert_allclose(sum(1 - thinning.kept_share(areas, rest) for rest in rests), 1)
    assert np.isfinite(scores(areas, ["smr"], folds=5)["score"]).all()


def test_the_score_of_a_common_event_estimates_the_true_error():
    """The raw proportion among 18 of 20 people, over a true one of 0.6, has the variance 0.4 / (0.6 * 18)."""
    cases = np.random.default_rng(2).binomial(20, 0.6, 3000)
    row = scores(mapcore.Areas(ids=range(3000), observed=cases, population=np.full(3000, 20)), ["smr"]).loc["smr"]
    # Three standard errors. Poisson thinning would give 0.093, against 0.037.
    assert abs(row["score"] - 0.4 / (0.6 * 18)) < 3 * row["se"] < 0.005


def test_the_truth_wins_and_a_copy_ties(random_map):
    areas = random_map(600, 1)
    risk = np.random.default_rng(0).gamma(5, 0.2, 600)
    areas = attrs.evolve(areas, observed=np.random.default_rng(1).poisson(areas.expected * risk))
    table = scores(areas, ["smr", "eb-gamma", constant("oracle", lambda _: risk), constant("copy", lambda _: risk)])
    assert list(table.index) == ["oracle", "copy", "eb-gamma", "smr"]
    assert table["tie"].tolist() == [True, True, False, False]


@pytest.mark.slow
def test_rows_and_units_change_no_score(random_map):
    areas, methods = random_map(50, 2), ["smr", "eb-local", "eb-global"]
    rates = attrs.evolve(areas, expected=None, population=areas.expected * 1000)
    shuffled = rates.take(np.random.default_rng(0).permutation(50))
    assert_allclose(scores(shuffled, methods, per=1e5)["score"], scores(rates.standardized(), methods)["score"])
    assert (scores(areas, methods, seed=2)["score"] != scores(areas, methods)["score"]).all()


def test_agreement_is_that_of_the_separate_fits():
    sids = mapcore.read("example:sids")
    tables = mapcore.run("compare", sids, ["eb-global", "eb-local"], folds=2).tables
    one, other = (mapcore.fit(name, sids).areas for name in ("eb-global", "eb-local"))
    overall = sids.observed.sum() / sids.population.sum()
    verdicts = [1 * (table["lower"] > overall) - (table["upper"] < overall) for table in (one, other)]
    (pair,) = tables["pairs"].to_dict("records")
    assert pair["rank_correlation"] == pytest.approx(stats.spearmanr(one["estimate"], other["estimate"]).statistic)
    assert pair["largest_difference"] == pytest.approx((one["estimate"] - other["estimate"]).abs().max())
    assert tables["changes"]["id"].tolist() == one["id"][verdicts[0] != verdicts[1]].tolist() != []


def test_methods_that_cannot_be_scored_are_left_out_with_a_reason(cli):
    result = cli("compare example:berlin -m eb-gamma -m sqrt -m eb-local -m 'eb-gamma --estimation moments' -m smr")
    table = pd.read_csv(io.StringIO(result.stdout))
    assert result.exit_code == 0
    assert list(table)[:3] == ["method", "score", "se"]
    assert set(table["method"]) == {"eb-gamma", "eb-gamma --estimation moments", "smr"}
    assert table["score"].is_monotonic_increasing
    assert "sqrt is left out. Its values are each a score, not a risk." in result.stderr
    assert "eb-local is left out. eb-local needs neighbours" in result.stderr


def test_a_method_that_crashes_stops_no_other(random_map):
    study = mapcore.run("compare", random_map(30, 1), [constant("broken", lambda _: 1 / 0), "smr"])
    assert study.tables["methods"]["method"].tolist() == ["smr"]
    assert "ZeroDivisionError" in study.summary["left_out"]["broken"]
    assert not study.summary["converged"]


def test_skipping_hard_areas_earns_nothing(random_map):
    def shy(areas, *_):
        return mapcore.Result(estimate=np.full(len(areas), np.nan), area_notes={"no idea": np.ones(len(areas))})

    pooled = constant("pooled", lambda areas: np.full(len(areas), areas.observed.sum() / areas.expected.sum()))
    table = scores(random_map(40, 3), [mapcore.Method(name="shy", summary="", fit=shy), pooled])
    assert table["score"]["shy"] == pytest.approx(table["score"]["pooled"])


def test_strata_are_split_by_cell_and_rates_are_left_out():
    path = resources.files("mapcore_conformance") / "data" / "strata.csv"
    areas = mapcore.read(path, age="age", stratum="sex")
    rest, held = thinning.split(areas, 0, 4, [1])
    assert_allclose(rest.strata.observed.sum(axis=1) + held, areas.observed)
    study = mapcore.run("compare", areas, ["smr", "eb-gamma", "direct"], folds=2)
    assert list(study.summary["left_out"]) == ["direct"]


def test_hidden_counts_stay_hidden_in_every_table(cli):
    assert cli("compare example:sids -m smr -m eb-global --suppress-below 5 --folds 2 -o out.json").exit_code == 0
    sids = mapcore.read("example:sids")
    small, tables = set(sids.ids[sids.observed < 5]), json.loads(Path("out.json").read_bytes())["tables"]
    hidden = [row for row in tables["areas"] if row["id"] in small]
    assert len(hidden) == 2 * len(small)
    assert {row[key] for row in hidden for key in ("estimate", "lower", "upper", "rank", "verdict")} == {None}
    assert not small & {row["id"] for row in tables["changes"]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("example:lip -m eb-gama", "Did you mean 'eb-gamma'"),
        ("example:lip -m 'eb-gamma --level 0.9'", "must be the same for all methods"),
        ("example:lip -m 'eb-gamma --nope'", "Cannot read the method"),
        ("example:lip -m moran", "left with no method"),
        ("example:lip --folds 1", "--folds must be at least 2"),
        ("example:lip --scored-folds 11", "at most --folds"),
        ("data.csv", "Only whole counts"),
    ],
)
def test_bad_requests(arguments, message, cli, save):
    save("id,observed,expected\na,1.5,2\nb,3,2\n")
    result = cli(f"compare {arguments}")
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_under_display_spatial_methods_run_only_when_named_and_with_a_warning(cli):
    line = "compare example:sids --suppress-below 5 --disclosure display --folds 2"
    assert set(pd.read_csv(io.StringIO(cli(line).stdout))["method"]) == {"smr", "eb-global", "eb-gamma", "npml"}
    assert "eb-local pools nearby areas" in cli(f"{line} -m smr -m eb-local").stderr
