"""The shared engine's pieces against dense algebra, scipy and finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, sparse, stats
from scipy.sparse.csgraph import connected_components

from mapcore_conformance.cases.bym import split_sids
from mapcore_laplace.hyper.proposal import monomials
from mapcore_laplace.hyper.rules import rule
from mapcore_laplace.likelihood.families import Binomial, Poisson
from mapcore_laplace.marginals import Marginals, RiskPosterior
from mapcore_laplace.sparse import factors, halves
from mapcore_laplace.sparse.factors import Factors, StaleFactorError
from mapcore_laplace.sparse.graph import Graph
from mapcore_laplace.sparse.pattern import Pattern
from mapcore_laplace.terms.bym2 import Bym2
from mapcore_laplace.terms.priors import Exponential


@pytest.fixture(scope="module")
def split():
    return split_sids()


def pattern_of(links, layers=1):
    return Pattern(Graph(links, connected_components(links)[1]), layers)


def constrained(links, diagonal):
    """The covariance and the log determinant of the precision, from a basis of the constrained space."""
    degrees, labels = links.sum(axis=1), connected_components(links)[1]
    basis = linalg.null_space(np.array([labels == k for k in set(labels[degrees > 0])], float))
    precision = basis.T @ (np.diag(np.maximum(degrees, 1) + diagonal) - links.toarray()) @ basis
    return basis @ np.linalg.solve(precision, basis.T), np.linalg.slogdet(precision)[1]


def test_each_field_of_a_stack_is_exact_whatever_the_data_say(split):
    rng, links = np.random.default_rng(0), split.neighbors
    sizes = np.array([0, 1e-9, 1, 1e6, 3, 0.1, 10, 1e-3, 2, 5])
    diagonals, right = sizes[:, None] * rng.uniform(0.1, 1, (10, 100)), rng.normal(size=(10, 1, 100))
    ours = Factors(pattern_of(links), np.ones(10), 0.0, diagonals[:, None, None])
    covariances, log_determinants = map(np.array, zip(*(constrained(links, row) for row in diagonals), strict=True))
    assert np.ptp(ours.log_determinant - log_determinants) < 1e-8
    assert_allclose(ours.inverse_blocks()[:, 0, 0], variances := np.einsum("kii->ki", covariances), rtol=1e-8)
    assert_allclose(ours.solve(right), right @ covariances, rtol=1e-7)
    draws = np.concatenate([ours.draw(rng) for _ in range(2000)], axis=1)
    # Five standard errors of a variance from 2,000 draws.
    assert (
        np.abs((draws.mT @ draws / 2000 - covariances) / np.sqrt(variances[..., None] * variances[:, None])).max()
        < 0.16
    )
    assert np.abs(draws[..., 0] + draws[..., 1]).max() < 1e-9


@pytest.mark.parametrize("use", ["solve", "inverse_blocks", "draw"])
def test_a_factor_whose_matrix_has_changed_raises(split, use):
    pattern, blocks = pattern_of(split.neighbors), np.ones((1, 1, 1, 100))
    first, second = (Factors(pattern, np.ones(1), 0.0, size * blocks) for size in (1, 2))
    arguments = {"solve": [blocks[0]], "inverse_blocks": [], "draw": [np.random.default_rng(0)]}[use]
    assert np.isfinite(getattr(second, use)(*arguments)).all()
    with pytest.raises(StaleFactorError):
        getattr(first, use)(*arguments)


def test_the_pc_prior_matches_its_definition_by_eigenvalues(split):
    prior = Bym2(split.neighbors, Exponential(1), 2 / 3)
    excess = np.linalg.eigvalsh(constrained(split.neighbors, 0)[0] * np.outer(prior.scale, prior.scale)) - 1

    def below(phi):
        distance, of_half = (np.sqrt((x * excess - np.log1p(x * excess)).sum()) for x in (phi, 0.5))
        return 1 - 3 ** (-distance / of_half)

    probits = np.linspace(-3, 2.5, 12)
    found = [below(phi) / below(1 / (1 + np.exp(-12))) for phi in prior.values(np.array([probits, probits]))[1]]
    assert_allclose(found, stats.norm.cdf(probits), rtol=1e-3)


@pytest.mark.parametrize("family", [Poisson, Binomial])
def test_the_likelihood_and_its_derivatives(family, chain):
    areas = chain([4, np.nan, np.nan], [12, 7, 15], bounds=[[np.nan, np.nan], [0, 5], [1, 4]])
    likelihood, at = family(areas), np.array([0.2, 1.0, -0.5])

    def exact(shift):
        odds = np.exp(at + shift + likelihood.offset)
        law = (
            stats.poisson(areas.exposure * odds)
            if family is Poisson
            else stats.binom(areas.exposure, odds / (1 + odds))
        )
        return np.log(law.cdf([4, 5, 4]) - law.cdf([3, -1, 0]))

    shifts = np.linspace(-0.05, 0.05, 9)
    taylor = np.polynomial.polynomial.polyfit(shifts, [exact(shift) for shift in shifts], 6)
    slope, weight = likelihood.gradient_and_curvature(at)
    assert_allclose([likelihood.log(at), slope, -weight / 2, likelihood.third(at) / 6], taylor[:4], rtol=1e-5)


def test_a_rule_keeps_the_moments_of_a_skewed_sample():
    sample = np.random.default_rng(0).gamma(4, 0.5, (4000, 3)) - 2
    rows, weights = rule(monomials(np.tanh(sample / 5), 3), np.full(4000, 1 / 4000))
    assert len(rows) <= 20 and (weights > 0).all()
    for powers in ([1, 0, 0], [0, 2, 0], [1, 1, 1], [2, 0, 1], [0, 0, 3]):
        values = (np.tanh(sample / 5) ** powers).prod(axis=1)
        assert weights @ values[rows] == pytest.approx(values.mean(), abs=1e-9)


@given(skewness=st.floats(-1.4, 1.4), sd=st.floats(1e-4, 10))
def test_a_part_has_the_moments_asked_for(skewness, sd):
    ((values, weights),) = Marginals.with_moments(np.ones(1), np.array([[2.0]]), np.array([[sd]]), skewness).nodes(30)
    assert_allclose(weights @ ((values - 2) / sd) ** [1, 2, 3], [0, 1, skewness], atol=1e-8)


@settings(max_examples=20)
@given(seed=st.integers(0, 10**6), probability=st.floats(1e-4, 1 - 1e-4))
def test_quantiles_invert_the_mixture(seed, probability):
    rng = np.random.default_rng(seed)
    moments = rng.normal(size=(6, 9)), 10 ** rng.uniform(-3, 0.5, (6, 9)), rng.uniform(-1.5, 0.3, (6, 9))
    marginals = Marginals.with_moments(rng.dirichlet(np.ones(6)), *moments)
    assert_allclose(marginals.above(marginals.quantile(probability)), 1 - probability, atol=1e-6)


def test_without_skewness_the_risk_is_log_normal():
    sd = np.array([0.01, 0.4, 1])
    ours = RiskPosterior(Marginals.with_moments(np.ones(1), np.zeros((1, 3)), sd[None]))
    exact = stats.lognorm(sd)
    assert_allclose([ours.mean(), ours.sd(), ours.exceedance(1.01)], [exact.mean(), exact.std(), exact.sf(1.01)], 1e-5)
    assert_allclose(ours.mode(), np.exp(-(sd**2)), rtol=1e-3)
    assert_allclose(ours.spread_values(50), exact.ppf((np.arange(50)[:, None] + 0.5) / 50), rtol=1e-6)


@pytest.mark.parametrize("in_halves", [False, True])
@pytest.mark.parametrize(("layers", "count"), [(1, 3), (3, 5), (2, 2)])
def test_factors_in_panels_solve_and_invert_as_dense_matrices_do(random_map, monkeypatch, layers, count, in_halves):
    monkeypatch.setattr(halves, "_LEAST_WORK", 0 if in_halves else np.inf)
    monkeypatch.setattr(factors, "_MOST_COPIED", 0 if in_halves else np.inf)
    links, rng = random_map(150, 0).neighbors, np.random.default_rng(0)
    links = sparse.block_diag([links[:140, :140], links[140:, 140:]], "csr")
    pattern, roots = pattern_of(links, layers), rng.normal(size=(2, layers, layers, 150))
    blocks, right = np.einsum("kabn,kcbn->kacn", roots, roots), rng.normal(size=(2, count, layers, 150))
    ours, gaps = Factors(pattern, np.array([0.9, 0.3]), 0.1, blocks), []
    assert pattern.layout.heads.sum() > 5
    assert (np.diff(pattern.layout.ends) > 0).all() == in_halves
    degrees, labels = links.sum(axis=1), connected_components(links)[1]
    sums = np.array([labels == k for k in set(labels[degrees > 0])], float)
    basis, structure = linalg.null_space(np.kron(np.eye(layers), sums)), np.diag(np.maximum(degrees, 1)) - links
    for k, share in enumerate([0.9, 0.3]):
        dense = np.block([[np.diag(part) for part in row] for row in blocks[k]])
        dense = basis.T @ (dense + np.kron(np.eye(layers), share * structure + 0.1 * np.eye(150))) @ basis
        gaps.append(ours.log_determinant[k] - np.linalg.slogdet(dense)[1])
        sides, inverse = right[k].reshape(-1, len(basis)), basis @ np.linalg.solve(dense, basis.T)
        assert ours.solve(right)[k].reshape(sides.shape) == pytest.approx(sides @ inverse)
        assert ours.inverse_blocks()[k] == pytest.approx(np.einsum("anbn->abn", inverse.reshape((layers, 150) * 2)))
    assert np.ptp(gaps) < 1e-8
