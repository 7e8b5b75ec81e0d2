import itertools

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mapcore
from mapcore_plugins.methods.heterogeneity import HeterogeneityOptions
from mapcore_plugins.methods.heterogeneity.tau2 import estimate_tau2


@pytest.fixture(scope="module")
def berlin():
    return mapcore.read("example:berlin")


def parameters(areas, method="heterogeneity", **options):
    return mapcore.fit(method, areas, **options).parameters.set_index("name")


def exact_term_variance(exposure, mean, tau2):
    """Var(W) from the fourth moment of the negative binomial."""
    _, variance, kurtosis = stats.nbinom(mean**2 / tau2, 1 / (1 + exposure * tau2 / mean)).stats("mvk")
    return (kurtosis + 2) * variance**2 / exposure**4


def test_the_standard_error_is_that_of_negative_binomial_counts(berlin):
    tau2, e = parameters(berlin, mean=1).loc["tau2"], berlin.expected
    assert tau2["estimate"] == pytest.approx((((berlin.observed - e) ** 2 / e).sum() - 23) / e.sum())
    assert tau2["sd"] == pytest.approx(np.sqrt(e**2 @ exact_term_variance(e, 1, tau2["estimate"])) / e.sum())


def test_efficient_weights_are_the_inverse_variances_at_their_own_estimate():
    lip = mapcore.read("example:lip")
    tau2, e = parameters(lip, weights="efficient", mean=1).loc["tau2"], lip.expected
    weights = 1 / exact_term_variance(e, 1, tau2["estimate"])
    assert tau2["estimate"] == pytest.approx(np.average(((lip.observed - e) ** 2 - e) / e**2, weights=weights))
    assert tau2["sd"] == pytest.approx(weights.sum() ** -0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "is_unbiased"),
    [
        ({"correction": "unbiased"}, True),
        ({"correction": "unbiased", "mean": "simple"}, True),
        ({"correction": "n-1", "mean": "simple", "weights": "equal"}, True),
        ({}, False),
    ],
)
def test_corrections_remove_the_bias_exactly(options, is_unbiased):
    # The expectation over every map of three areas, with risks of 0.5 or 1.5: tau2 is 0.25.
    exposure, counts = np.array([0.4, 1.0, 1.5]), np.arange(17)
    chances = [(stats.poisson.pmf(counts, 0.5 * e) + stats.poisson.pmf(counts, 1.5 * e)) / 2 for e in exposure]
    chosen, expectation = HeterogeneityOptions(**options), 0
    for observed in map(np.array, itertools.islice(itertools.product(counts, repeat=3), 1, None)):
        mean = (observed / exposure).mean() if chosen.mean == "simple" else observed.sum() / exposure.sum()
        chance = np.prod([law[count] for law, count in zip(chances, observed, strict=True)])
        expectation += chance * estimate_tau2(observed, exposure, mean, chosen)[0]
    assert (abs(expectation - 0.25) < 1e-6) == is_unbiased


def test_the_interval_of_the_mean_widens_and_areas_get_the_linear_bayes_estimate(berlin):
    fit, e = mapcore.fit("heterogeneity", berlin, weights="equal"), berlin.expected
    found = fit.parameters.set_index("name")
    mean, tau2 = found["estimate"][["mean", "tau2"]]
    assert found["upper"]["mean"] - mean == pytest.approx(
        1.959964 * np.sqrt(mean / e.sum() + tau2 * e @ e / e.sum() ** 2)
    )
    assert found["sd"]["mean_if_homogeneous"] == pytest.approx(np.sqrt(mean / e.sum()))
    assert_allclose(fit.areas["estimate"], (berlin.observed + mean**2 / tau2) / (e + mean / tau2))
    assert_allclose(found["estimate"][["chi_square", "p_value"]], stats.chisquare(berlin.observed, mean * e))


def test_the_binomial_case_is_the_papers_for_equal_sizes(chain):
    cases = np.array([2, 9, 4, 14, 6])
    found = parameters(chain(cases, [20] * 5), family="binomial", weights="equal", correction="n-1")["estimate"]
    assert found["tau2"] == pytest.approx(cases.var(ddof=1) / 380 - 0.35 * 0.65 / 19)
    assert found["chi_square"] == pytest.approx(stats.chi2_contingency([cases, 20 - cases]).statistic)


def test_a_known_mean_is_in_the_units_of_the_estimate(chain):
    assert parameters(chain([1, 9], [900, 900]), mean=5, per=1000)["estimate"]["mean"] == 0.005


@pytest.mark.parametrize(
    "options",
    [
        {"mean": "median"},
        {"mean": 0},
        {"correction": "n-1"},
        {"correction": "unbiased", "mean": 1},
        {"family": "binomial"},
    ],
)
def test_options_that_cannot_apply_are_refused(options, berlin, refused):
    with refused("--" + next(iter(options))):
        mapcore.fit("heterogeneity", berlin, **options)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_moran_p_value_approaches_that_of_all_permutations(alternative, chain):
    areas = chain([2, 5, 9, 4, 20, 14], [100] * 6)
    fit = mapcore.fit("moran", areas, weights="binary", alternative=alternative, permutations=9999)
    z = fit.areas["estimate"].to_numpy()
    products = np.array([(order[1:] * order[:-1]).sum() for order in map(np.array, itertools.permutations(z))])
    tails = {"greater": (products >= products[0] - 1e-9).mean(), "less": (products <= products[0] + 1e-9).mean()}
    exact = tails.get(alternative, 2 * min(tails.values()))
    # Four standard errors of a doubled tail.
    assert fit.parameters.set_index("name")["estimate"]["p_value"] == pytest.approx(exact, abs=0.03)
    assert fit.areas["lag"][1] == pytest.approx((z[0] + z[2]) / 2)


def test_moran_repeats_under_a_seed_whatever_the_order(random_map):
    areas = random_map(40, 0)
    first, shuffled, reseeded = (
        mapcore.fit("moran", data, seed=seed).tables["permutations"]
        for data, seed in ((areas, 1), (areas.take(np.arange(40)[::-1]), 1), (areas, 2))
    )
    assert_allclose(shuffled, first, atol=1e-12)
    assert not np.allclose(reseeded, first)


def test_moran_notes_areas_cut_off_by_missing_data(chain, refused):
    areas = chain([3, np.nan, 9, 20, 4], [100] * 5)
    assert "no neighbours with data" in mapcore.fit("moran", areas).areas["note"][0]
    with refused("differ in rate"):
        mapcore.fit("moran", attrs.evolve(areas, observed=[5] * 5))
