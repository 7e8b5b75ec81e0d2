import pkgutil

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mapcore
from mapcore import Method, Parameter, Result
from mapcore.posterior import Discrete, Gamma, Mixture, Prior


@attrs.frozen
class KnownShape(Prior):
    mean: float

    def simulate(self, areas, rng):
        return rng.poisson(rng.gamma(4, self.mean / 4, len(areas)) * areas.exposure)

    def posterior(self, areas):
        return Gamma(shape=areas.observed + 4, rate=areas.exposure + 4 / self.mean)


def fit_known_shape(areas, options, settings):
    prior = KnownShape(areas.observed.sum() / areas.exposure.sum())
    return Result(posterior=prior.posterior(areas), prior=prior, parameters=[Parameter("mean", prior.mean)])


OUTSIDER = Method(name="outsider", summary="", fit=fit_known_shape, takes={"bootstrap"})


@pytest.mark.slow
def test_the_bootstrap_averages_the_real_counts_posterior_over_refitted_priors(chain):
    areas = chain([9, 30, 14], expected=[2, 10, 8])
    naive, fit = mapcore.fit(OUTSIDER, areas), mapcore.fit(OUTSIDER, areas, bootstrap=3000)
    rng = np.random.default_rng(5)
    means = rng.poisson(rng.gamma(4, 53 / 80, (400_000, 3)) * areas.expected).sum(axis=1) / 20
    risks = rng.gamma(13, 1 / (2 + 4 / means))
    assert fit.areas["estimate"].equals(naive.areas["estimate"])
    # About four Monte Carlo errors of 3,000 replicates; the naive lower limit is 11% higher.
    assert_allclose(fit.areas.loc[0, ["lower", "upper"]].tolist(), np.quantile(risks, [0.025, 0.975]), rtol=0.025)
    assert_allclose(fit.parameters.loc[0, ["lower", "upper"]].tolist(), np.quantile(means, [0.025, 0.975]), rtol=0.08)


@pytest.mark.slow
def test_results_depend_on_the_seed_but_not_on_the_jobs(random_map):
    areas = random_map(20, 0)
    one, two, other = (mapcore.fit(OUTSIDER, areas, bootstrap=12, **more) for more in ({}, {"jobs": 2}, {"seed": 2}))
    assert (one.areas.equals(two.areas), one.summary == two.summary) == (True, True)
    assert not one.areas.equals(other.areas)


def test_a_method_without_a_prior_refuses(refused):
    with refused("smr does not take --bootstrap"):
        mapcore.fit("smr", mapcore.read("example:lip"), bootstrap=10)


@pytest.mark.parametrize("probability", [0.025, 0.5, 0.975])
def test_mixture_quantiles(probability):
    shapes = np.array([[0.2, 3, 400], [1, 50, 390]])
    found = Mixture(parts=[Gamma(shape=row, rate=1) for row in shapes]).quantile(probability)
    assert_allclose(stats.gamma.cdf(found, shapes).mean(axis=0), probability, atol=1e-6)
    steps = Mixture(parts=[Discrete(points=[0, p], probabilities=[[0.2, 0.8]]) for p in (1, 3)])
    assert steps.quantile(probability)[0] == pytest.approx({0.025: 0, 0.5: 1, 0.975: 3}[probability], abs=1e-6)


def test_simulated_counts_keep_the_gaps_and_the_suppression_rule(save):
    rng = np.random.default_rng(0)
    areas = mapcore.read(save("observed,expected\n<5,3\n12,9\n,14\n")).with_counts(np.array([7, 2, 9]), rng)
    assert_allclose(
        np.column_stack([areas.observed, areas.bounds]), [[7, np.nan, np.nan], [np.nan, 0, 4], [np.nan] * 3]
    )
    long = mapcore.read(save("id,s,observed,expected\na,x,<5,0.001\na,y,9,50\nb,x,,1\nb,y,7,1\n"), stratum="s")
    assert_allclose(long.with_counts(np.array([40, 9]), rng).bounds, [[40, 44], [np.nan, np.nan]])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["eb-lognormal", "eb-car"])
def test_replicates_of_a_biased_prior_have_the_real_total(method, random_map):
    """At two cases an area, the fitted log-normal prior expects far more cases than there are."""
    areas, totals = random_map(60, 3, typical=1.5), []

    def watched(given, *rest):
        totals.append(given.observed.sum())
        return pkgutil.resolve_name(mapcore.methods()[method].fit)(given, *rest)

    mapcore.fit(attrs.evolve(mapcore.methods()[method], fit=watched), areas, bootstrap=20)
    assert abs(np.mean(totals[1:]) - totals[0]) < 3 * np.std(totals[1:]) / np.sqrt(20)
