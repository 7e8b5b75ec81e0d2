import importlib.util
import sys

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats

import mapcore
from mapcore_conformance.cases.bym import lip_nuts, split_sids
from mapcore_laplace.hyper import rules

METHODS = ["bym", "bym2", "leroux"]
ENDS = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def lip():
    return mapcore.read("example:lip")


@pytest.fixture(scope="module")
def drawn():
    return mapcore.fit("bym2", split_sids(), draws=4000, per=1000)


@pytest.fixture
def sampler(lacking):
    if importlib.util.find_spec("nutpie") is None:
        lacking("nutpie is not installed")


def in_doubt(fit):
    return any("in doubt" in note for note in fit.summary["notes"])


def gaps(table, reference, columns=ENDS):
    return (table[columns] - reference[columns]).div(reference["sd"], axis=0).abs().max(axis=None)


def test_lip_hyperparameters_match_the_long_run(lip):
    fit = mapcore.fit("bym2", lip, mixing_prior="uniform")
    # That run's means are given to three decimals, and have an error of about 0.001.
    assert_allclose(fit.parameters["estimate"], [0.092, 0.571, 0.863], atol=0.003)
    assert fit.parameters["name"].tolist() == ["intercept", "sigma", "phi"]
    assert fit.summary["notes"] == []


def test_with_sigma_held_at_0_the_posterior_is_the_pooled_gamma(chain):
    fit = mapcore.fit("bym2", chain([3, 9, 8, 20], [100, 200, 300, 400]), sigma_limit=1e-4)
    exact = stats.gamma(40, scale=1 / 1000)
    # The errors left are of order 1 / 40 of a standard deviation, which is itself 16%.
    assert_allclose(fit.areas[ENDS], np.tile([exact.mean(), *exact.interval(0.95)], (4, 1)), rtol=0.005)
    assert_allclose(fit.parameters.loc[0, ["lower", "upper"]].astype(float), np.log(exact.interval(0.95)), atol=0.005)


@pytest.mark.parametrize("options", [{"mixing_prior": "uniform"}, {"mixing_below_half": 0.5}])
def test_one_area_with_data_leaves_the_priors_as_they_are(options, chain):
    # A flat intercept absorbs one count. On two areas the cut takes under 3% from the pc prior.
    fit = mapcore.fit("bym2", chain([500, np.nan], [100, 100]), sigma_limit=0.5, level=0.01, **options)
    sigma, phi = fit.parameters.iloc[1], fit.parameters.iloc[2]
    assert (sigma["estimate"], sigma["sd"]) == pytest.approx([0.5 / np.log(100)] * 2, rel=0.02)
    assert phi["upper"] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_huge_counts_keep_their_own_rates(method, random_map):
    areas = random_map(30, 1, typical=1e7)
    fit = mapcore.fit(method, areas)
    assert fit.summary["converged"]
    assert_allclose(fit.areas["estimate"], fit.areas["raw"], rtol=1e-4)
    assert_allclose(fit.areas["sd"], np.sqrt(areas.observed) / areas.expected, rtol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_no_cases_give_an_upper_limit_and_say_so(method, chain):
    fit = mapcore.fit(method, chain([0] * 6, [100] * 6))
    assert "Jeffreys" in fit.summary["notes"][0]
    assert in_doubt(fit)
    assert "dic" not in fit.summary
    # Jeffreys's limit for one common rate; the approximation is rough with half a case.
    assert_allclose(fit.areas["upper"], stats.gamma.ppf(0.975, 0.5) / 600, rtol=0.6)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_search_settles_on_wild_sparse_counts(method, random_map):
    areas, rng = random_map(80, 8), np.random.default_rng(8)
    observed = rng.poisson(0.02 * rng.lognormal(0, 3, 80))
    fit = mapcore.fit(method, attrs.evolve(areas, observed=observed))
    assert fit.summary["converged"] and fit.summary["integration_points"] < 400
    assert fit.fitted_cases()[observed.argmax()] == pytest.approx(observed.max(), rel=0.2)


def test_sparse_counts_get_a_warning(random_map):
    assert in_doubt(mapcore.fit("bym2", random_map(50, 1, typical=0.05)))
    assert not in_doubt(mapcore.fit("bym2", random_map(50, 1, typical=2)))


@pytest.mark.parametrize("members", [1, 10])
def test_a_level_of_a_covariate_without_cases_is_flagged(members, random_map):
    areas, inside = random_map(40, 2), np.arange(40) < members
    areas = attrs.evolve(areas, observed=np.where(inside, 0, areas.observed), covariates={"level": inside})
    fit = mapcore.fit("bym2", areas)
    assert in_doubt(fit)
    assert (fit.areas["note"].str.contains("barely determined") == inside).all()
    assert (fit.fitted_cases()[inside] < 1).all()


def test_a_range_of_one_count_is_that_count_and_a_vast_one_is_no_data(random_map):
    areas = random_map(25, 3)

    def with_first(count, bounds=(np.nan, np.nan)):
        changed = {"observed": [count, *areas.observed[1:]], "bounds": [bounds, *[(np.nan, np.nan)] * 24]}
        return mapcore.fit("leroux", attrs.evolve(areas, **changed)).areas

    assert gaps(with_first(np.nan, (4, 4)), with_first(4)) < 1e-6
    # The searches start apart, so their points differ a little.
    assert gaps(with_first(np.nan, (0, 400)), with_first(np.nan)) < 0.02


@pytest.mark.slow
@settings(max_examples=4)
@given(method=st.sampled_from(METHODS), factor=st.floats(1e-3, 1e6), shift=st.floats(-100, 100))
def test_units_only_rescale_the_coefficients(method, factor, shift, random_map):
    areas, x = random_map(20, 4), np.random.default_rng(0).normal(size=20)
    plain = mapcore.fit(method, attrs.evolve(areas, covariates={"x": x}))
    changed = attrs.evolve(areas, expected=None, population=areas.expected * factor, covariates={"x": 10 * x + shift})
    other = mapcore.fit(method, changed)
    intercept, slope, *rest = plain.parameters["estimate"]
    expected = [intercept - np.log(factor) - slope * shift / 10, slope / 10, *rest]
    assert_allclose(other.parameters["estimate"], expected, rtol=1e-6, atol=1e-8)
    assert_allclose(other.areas[ENDS] * factor, plain.areas[ENDS], rtol=1e-6)
    assert other.summary["waic"] == pytest.approx(plain.summary["waic"])


def test_eight_points_on_a_large_map_agree_with_many(random_map, monkeypatch):
    areas = random_map(2100, 5, typical=10)
    few = mapcore.fit("bym2", areas)
    monkeypatch.setattr(rules, "FEW_CELLS", np.inf)
    full = mapcore.fit("bym2", areas)
    assert (few.summary["integration_points"], full.summary["integration_points"] > 25) == (8, True)
    # Each is under half of what conformance allows for means and for parameters.
    assert gaps(few.areas, full.areas) < 0.02
    assert gaps(few.parameters, full.parameters) < 0.1


def test_draws_have_the_reported_marginals(drawn):
    scalars = np.column_stack([drawn.draws[name][0] for name in drawn.parameters["name"]])
    for values, table in ((drawn.draws["risk"][0], drawn.areas), (scalars, drawn.parameters)):
        # Four standard errors of a mean, and of a tail's share, from 4,000 draws.
        assert (abs(values.mean(axis=0) - table["estimate"]) < 0.065 * table["sd"]).all()
        assert_allclose((values > table["upper"].to_numpy()).mean(axis=0), 0.025, atol=0.01)


def test_draws_are_joint(lip):
    totals = mapcore.fit("bym", lip, draws=4000).draws["risk"][0] @ lip.expected
    # Under a flat intercept the fitted total is exactly gamma, with the count as shape. Independent draws are wider.
    assert (totals.mean(), totals.std()) == (pytest.approx(536, rel=0.005), pytest.approx(np.sqrt(536), rel=0.05))


@pytest.mark.slow
def test_ranks_and_draws_follow_the_rows(random_map):
    areas, order = random_map(15, 6), np.random.default_rng(0).permutation(15)
    plain, shuffled = (
        mapcore.fit("bym2", a, ranks=True, draws=10, estimate="triple-goal") for a in (areas, areas.take(order))
    )
    pd.testing.assert_frame_equal(shuffled.areas, plain.areas.iloc[order].reset_index(drop=True))
    assert_allclose(shuffled.draws["risk"], plain.draws["risk"][..., order])


def test_a_covariate_may_share_a_parameters_name(random_map):
    fit = mapcore.fit("bym2", random_map(15, 6, covariates={"risk": np.arange(15), "phi": np.arange(15) % 2}), draws=8)
    assert list(fit.draws) == ["intercept", "covariate:risk", "covariate:phi", "sigma", "phi", "risk"]


def test_refusals(chain, lip, refused, monkeypatch):
    with refused("No area has a neighbour"):
        mapcore.fit("bym2", chain([1, 2], [5, 5], neighbors=sparse.csr_array((2, 2))))
    with refused("Lower --draws"):
        mapcore.fit("bym2", lip, draws=9 * 10**6)
    monkeypatch.setitem(sys.modules, "nutpie", None)
    with refused("needs nutpie", "'mcmc'"):
        mapcore.fit("bym2", lip, engine="mcmc")


@pytest.mark.slow
@pytest.mark.parametrize(("method", "last"), [("bym", "sigma2"), ("leroux", "rho")])
def test_carbayes_views(method, last, refused):
    areas = mapcore.read("example:sids", covariate="NWSHARE74")
    fit = mapcore.fit(method, areas, per=1000)
    view = fit.as_r(f"CARBayes::S.CAR{method}")
    assert view["summary.results"].index.tolist() == ["(Intercept)", "NWSHARE74", "tau2", last]
    assert_allclose(view["summary.results"][["Mean", "2.5%", "97.5%"]], fit.parameters[ENDS])
    # Under a flat intercept the fitted counts add up to the observed ones.
    assert view["fitted.values"].sum() == pytest.approx(areas.observed.sum(), rel=1e-3)
    criteria = view["modelfit"]
    assert criteria["DIC"] == pytest.approx(2 * (criteria["p.d"] - criteria["loglikelihood"]))
    assert (criteria["WAIC"], criteria["p.w"]) == (fit.summary["waic"], fit.summary["p_waic"])
    with refused("95%"):
        mapcore.fit(method, areas.take(slice(9)), level=0.9).as_r(f"CARBayes::S.CAR{method}")


def test_the_inla_view_is_per_person_and_r_reads_it(drawn, rscript):
    drawn.write("inla.rds", as_r="INLA::inla")
    words = rscript("x <- readRDS('inla.rds'); cat(names(x), unlist(x[3, ]) * 1000)").split()
    assert words[:4] == ["mean", "sd", "0.025quant", "0.975quant"]
    assert_allclose(np.array(words[4:], float), drawn.areas[["estimate", "sd", "lower", "upper"]].iloc[2], rtol=1e-6)


@pytest.mark.slow
def test_mcmc_matches_the_long_run(lip, sampler):
    fit = mapcore.fit("bym2", lip, engine="mcmc", mixing_prior="uniform", chains=2, tune=200, draws=400)
    # 800 draws give a mean to about 0.035 standard deviations, and there are 56 means.
    assert gaps(fit.areas, lip_nuts()["areas"], ["estimate", "sd"]) < 0.15
    assert_allclose(fit.parameters["estimate"], [0.092, 0.571, 0.863], atol=0.04)
    assert fit.draws["risk"].shape == (2, 400, 56)
    assert fit.parameters["r_hat"].between(0.99, 1.1).all()
    assert not fit.summary["converged"]


@pytest.mark.slow
def test_mcmc_and_laplace_agree_on_leroux(random_map, sampler):
    areas = random_map(12, 7)
    sampled = mapcore.fit("leroux", areas, engine="mcmc", chains=2, tune=200, draws=500)
    fit = mapcore.fit("leroux", areas)
    # Four standard errors at an effective size of 250.
    assert gaps(sampled.areas, fit.areas, ["estimate"]) < 0.25
    assert gaps(sampled.parameters, fit.parameters, ["estimate"]) < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bym", "bym2", "leroux"])
def test_intervals_allow_for_more_variation_than_the_default_prior_where_cases_are_few(method):
    lip = mapcore.read("example:lip")
    sparse = attrs.evolve(lip, observed=np.random.default_rng(3).poisson(0.7, 56), expected=np.full(56, 0.7))
    full, stated = mapcore.fit(method, sparse), mapcore.fit(method, sparse, uncertainty="plug-in")
    assert "wide-prior" in [note.code for note in full.summary["notes"]]
    assert (full.areas["sd"] / stated.areas["sd"]).median() > 1.1
    assert full.areas["estimate"].equals(stated.areas["estimate"]) and full.parameters.equals(stated.parameters)
    np.testing.assert_allclose(full.as_r("INLA::inla"), stated.as_r("INLA::inla"))
    assert "plug_in" not in mapcore.fit(method, lip).tables
    if method != "leroux":
        wide = mapcore.fit("bym2", sparse, sigma_limit=5, mixing_prior="uniform" if method == "bym" else "pc")
        np.testing.assert_allclose(full.areas[["lower", "upper"]], wide.areas[["lower", "upper"]])


def test_with_sigma_held_at_0_a_binomial_posterior_is_the_pooled_beta(chain):
    areas = chain([30, 72, 45, 20], [50, 100, 70, 30], covariates={})
    fit, exact = mapcore.fit("bym2", areas, family="binomial", sigma_limit=1e-4, per=100), stats.beta(167, 83)
    # The errors left are of order 1 / 55 of a standard deviation, which is itself 3 points.
    assert_allclose(fit.areas[ENDS], np.tile([exact.mean(), *exact.interval(0.95)], (4, 1)) * 100, atol=0.05)
    assert "common-event" not in [note.code for note in fit.summary["notes"]]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_binomial_cases_and_others_mirror_each_other(method, random_map):
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 30)
    trials = rng.integers(5, 60, 30)
    cases = rng.binomial(trials, 1 / (1 + np.exp(-1 - x - rng.normal(0, 0.5, 30))))
    one, other = (
        mapcore.fit(
            method,
            random_map(30, 1, observed=counts, expected=None, population=trials, covariates={"x": x}),
            family="binomial",
        )
        for counts in (cases, trials - cases)
    )
    assert_allclose(one.areas[ENDS], 1 - other.areas[["estimate", "upper", "lower"]], atol=1e-6)
    assert one.tables["effects"]["odds_ratio"][0] == pytest.approx(1 / other.tables["effects"]["odds_ratio"][0])


def test_binomial_edges(chain, lip, refused):
    everyone = mapcore.fit("bym2", chain([5, 8, 3], [5, 8, 3]), family="binomial")
    assert everyone.summary["notes"][0].code == "all-cases" and everyone.areas["upper"].between(0.95, 1).all()
    beyond = chain([np.nan, 8, 3], [4, 20, 9], bounds=[[0, 9], [np.nan] * 2, [np.nan] * 2])
    fits = [
        mapcore.fit("bym2", areas, family="binomial").areas for areas in (beyond, attrs.evolve(beyond, bounds=None))
    ]
    # A range that holds every possible count says nothing.
    assert gaps(*fits) < 0.02
    with refused("more cases than people"):
        mapcore.fit("bym2", chain([5, 9], [5, 8]), family="binomial")
    with refused("number of trials"):
        mapcore.fit("bym2", lip, family="binomial")


@pytest.mark.parametrize("cases", [1, 2, 5])
def test_without_variation_a_few_cases_give_the_gamma_posterior_of_a_common_risk(chain, cases):
    fit = mapcore.fit("bym2", chain(np.arange(40) < cases, np.full(40, 0.05)), sigma_limit=0.001).areas
    exact = stats.gamma(cases, scale=1 / 2)
    # The project's limits for this engine: 0.05 posterior sd for a mean, and 0.2 for an end.
    assert_allclose(fit["estimate"], exact.mean(), atol=0.05 * exact.std())
    assert_allclose(fit[["lower", "upper"]], [exact.interval(0.95)] * 40, atol=0.2 * exact.std())


def test_no_case_where_two_are_expected_shows_no_low_risk(chain):
    # Under Jeffreys's prior the common risk exceeds 1 with probability 0.046.
    assert set(mapcore.fit("bym2", chain(np.zeros(40), None, expected=np.full(40, 0.05))).verdicts()) == {"unclear"}
