"""The counts that each fitted prior gives the bootstrap, against the moments of the model that the manual states."""

import pkgutil

import attrs
import numpy as np
import pytest
from scipy import optimize

import mapcore

DRAWS = 3000


def fitted(method, areas, **options):
    """The fit, its parameters, and replicates from the prior that the method returns."""
    descriptor, priors = mapcore.methods()[method], []

    def watched(*arguments):
        result = pkgutil.resolve_name(descriptor.fit)(*arguments)
        priors.append(result.prior)
        return result

    fit = mapcore.fit(attrs.evolve(descriptor, fit=watched), areas, uncertainty="plug-in", **options)
    rng = np.random.default_rng(0)
    replicates = np.array([priors[0].simulate(areas, rng) for _ in range(DRAWS)], float)
    return fit, fit.parameters.set_index("name")["estimate"], replicates


def adjusted(estimate, squared_error):
    """Li and Lahiri (2010): where the slope of log(variance) + a normal log-likelihood is 0."""
    return optimize.brentq(lambda v: 1 / v - (v - estimate) / squared_error(v), 1e-9, 10)


def among(sampling):
    return lambda variance: 2 / np.sum((variance + sampling) ** -2.0)


def assert_moments(values, mean, variance):
    """Within 4.5 standard errors, in each area and over the whole map."""
    scores = (values - mean) / np.sqrt(variance)
    for errors in (scores, scores**2 - 1):
        errors = np.column_stack([errors, errors.mean(axis=1)])
        assert np.abs(errors.mean(axis=0) / errors.std(axis=0)).max() < 4.5 / np.sqrt(DRAWS)


@pytest.fixture(params=["flat", "varied"])
def areas(request, random_map):
    """On the flat map, the adjustment is the whole variance."""
    varied = random_map(12, 1, typical=25)
    return varied if request.param == "varied" else attrs.evolve(varied, observed=np.round(1.4 * varied.expected))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["eb-global", "eb-gamma"])
def test_gamma_risks(method, areas):
    _, found, replicates = fitted(method, areas)
    mean = found["mean"] if method == "eb-global" else np.exp(found["intercept"])
    cases = mean * areas.expected
    assert_moments(replicates, cases, cases + cases**2 * adjusted(found["variance"] / mean**2, among(1 / cases)))


@pytest.mark.slow
def test_beta_risks(areas):
    people = np.ceil(areas.observed + 2 * areas.expected)
    _, found, replicates = fitted("eb-global", attrs.evolve(areas, expected=None, population=people), family="binomial")
    mean, binomial = found["mean"], found["mean"] * (1 - found["mean"])
    variance = adjusted(found["variance"], among(binomial / people))
    assert_moments(replicates, people * mean, people * binomial + people * (people - 1) * variance)


@pytest.mark.slow
def test_local_risks(areas):
    fit, _, replicates = fitted("eb-local", areas)
    mean, variance = (fit.tables["priors"][name].to_numpy() for name in ("mean", "variance"))
    window = areas.neighbors.toarray() + np.eye(len(areas))
    members = window.sum(axis=1)
    typical = mean * (window @ areas.expected) / members
    relative = [
        adjusted(estimate, among(np.full(int(size), 1 / cases)))
        for estimate, size, cases in zip(variance / mean**2, members, typical, strict=True)
    ]
    cases = mean * areas.expected
    assert_moments(replicates, cases, cases + cases**2 * relative)


def assert_lognormal(replicates, areas, covariance):
    """Scaled to the real total by the mean of eight further maps, which is simulated here too."""
    logs = np.random.default_rng(1).multivariate_normal(np.zeros(len(areas)), covariance, (10 * DRAWS, 9))
    maps = areas.expected * np.exp(logs)
    cases = maps[:, 0] * areas.observed.sum() / maps[:, 1:].sum(axis=2).mean(axis=1, keepdims=True)
    assert_moments(replicates, cases.mean(axis=0), cases.mean(axis=0) + cases.var(axis=0))


@pytest.mark.slow
def test_lognormal_risks(areas):
    _, found, replicates = fitted("eb-lognormal", areas)
    variance = adjusted(found["sigma2"], among(1 / (np.exp(found["intercept"]) * areas.expected + 0.5)))
    assert_lognormal(replicates, areas, variance * np.eye(len(areas)))


def test_risks_about_a_line(random_map):
    areas = random_map(12, 1, typical=25)
    fit, found, replicates = fitted("transitional", areas)
    cases = fit.fitted_cases()
    assert_moments(replicates, cases, cases + found["tau2"] * cases**2)


def test_risks_from_a_few_levels(random_map):
    areas = random_map(12, 1, typical=25)
    fit, _, replicates = fitted("npml", areas)
    point, mass = (fit.tables["support"][name].to_numpy() for name in ("point", "mass"))
    cases = mass @ point * areas.expected
    assert_moments(replicates, cases, cases + mass @ point**2 * areas.expected**2 - cases**2)
