"""The normal approximation and the sampler's density, against the same model written out in dense matrices."""

import pickle

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, sparse, special, stats

import mapcore
from mapcore_laplace import data as engine_data
from mapcore_laplace.conditional.gaussian import Gaussian
from mapcore_laplace.conditional.moments import Moments
from mapcore_laplace.data import Data
from mapcore_laplace.mcmc.density import Density
from mapcore_laplace.model import Contrasts
from mapcore_laplace.terms.autoregressions import Convolution, Leroux
from mapcore_laplace.terms.priors import Exponential
from mapcore_plugins.methods.space_time import Options
from mapcore_plugins.methods.space_time.fit import terms

INTERACTIONS = ["none", "linear", "iid", "ar1", "spatial"]
PARTS, PERIODS, KNOWN = (10, 3, 1, 2), 4, 3
SIZE = sum(PARTS)
REGIONS, KINDS = np.arange(SIZE) // 6, np.arange(SIZE) % 3
LINKS = sparse.block_diag([sum(np.eye(n, k=k) for k in (1, -1, 3, -3)) for n in PARTS]).tocsr()
CONTRASTS = Contrasts(over_periods=np.array([[1 / 3, 1 / 3, 1 / 3, 0], [-0.5, 0, 0.5, 0]]), of_areas=None)


def data_of(periods, is_rich, family="poisson"):
    """A rich model has a curve, a category, regions, and levels of the components."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": [f"a{k:02}" for k in range(SIZE)], "region": REGIONS, "kind": [*"abc" * 6][:SIZE]})
    frame = pd.concat([frame.assign(t=period) for period in range(periods)], ignore_index=True)
    frame = frame.assign(observed=rng.poisson(4, len(frame)).astype(str), population=20, x=rng.normal(size=len(frame)))
    frame.loc[5, "observed"] = "<5"
    flags = {"smooth": "x", "covariate": "kind", "within": "region"} if is_rich else {"covariate": "x"}
    areas = mapcore.read(frame, time="t" if periods > 1 else None, neighbors=LINKS, **flags)
    options = {"mixing_prior": "uniform", "coefficient_sd": 2, "component_levels": is_rich, "region_effect": is_rich}
    grid = areas.time.grid() if periods > 1 else np.arange(SIZE)[None]
    return Data.of(areas, grid, Options(family=family, **options))


def build(interaction, is_rich=True, family="poisson"):
    data = data_of(PERIODS, is_rich, family)
    return data.model(terms(data, attrs.evolve(data.options, interaction=interaction), PERIODS, KNOWN), CONTRASTS)


@pytest.fixture(autouse=True)
def every_category_is_sparse(monkeypatch):
    monkeypatch.setattr(engine_data, "_MOST_DENSE_LEVELS", 0)


def map_covariance(interaction, sigma, phi, sigma_time, sigma_interaction=0.0, rho_time=0.0):
    """Of the areas', the periods' and the interaction's effects on the cells, by the formulas of the manual."""
    fields = []
    for first, size in zip(np.cumsum(PARTS) - PARTS, PARTS, strict=True):
        own = LINKS.toarray()[first : first + size, first : first + size]
        inverse = np.linalg.pinv(np.diag(own.sum(axis=1)) - own) if size > 1 else np.eye(1)
        fields.append(inverse / stats.gmean(np.diag(inverse)))
    field, steps, ones = linalg.block_diag(*fields), np.arange(PERIODS), np.ones((PERIODS, PERIODS))
    centring = np.eye(PERIODS) - (steps < KNOWN) / KNOWN
    walk = centring @ np.minimum.outer(steps, steps) @ centring.T
    covariance = np.kron(ones, sigma**2 * (phi * field + (1 - phi) * np.eye(SIZE)))
    covariance += np.kron(sigma_time**2 * walk / stats.gmean(np.diag(walk)[:KNOWN]), np.ones((SIZE, SIZE)))
    line = (steps - 1) / np.std(steps[:KNOWN])
    over_time = np.outer(line, line) if interaction == "linear" else rho_time ** np.abs(steps[:, None] - steps)
    return covariance + sigma_interaction**2 * np.kron(over_time, field if interaction == "spatial" else np.eye(SIZE))


def group_priors(sigma_region, sd_between_levels):
    """Each area's membership of the category's levels, the regions and the components; and their prior covariance."""
    members = [np.eye(3)[KINDS, 1:], np.eye(3)[REGIONS], np.repeat(np.eye(4), PARTS, axis=0)[:, [0, 1, 3]]]
    free, shares = np.diag(sd_between_levels**2 + np.array([0.09, 0, 0])), np.array([10, 3, 2])
    of_levels = free - np.outer(free @ shares, free @ shares) / (shares @ free @ shares)
    of_kinds = np.diag(4 / members[0].var(axis=0))
    return np.tile(np.hstack(members), (PERIODS, 1)), linalg.block_diag(
        of_kinds, sigma_region**2 * np.eye(3), of_levels
    )


@pytest.mark.slow
@pytest.mark.parametrize("is_rich", [False, True])
@pytest.mark.parametrize("interaction", INTERACTIONS)
def test_the_normal_approximation(interaction, is_rich):
    model, rng, cells = build(interaction, is_rich), np.random.default_rng(1), SIZE * PERIODS
    points = model.starts[0] + rng.normal(0, 0.7, (9, model.starts.shape[1]))
    weight, force = rng.uniform(0.1, 5, (9, cells)), rng.normal(size=(9, cells))
    shares, third = rng.uniform(size=(9, PERIODS, SIZE)), -rng.uniform(size=(9, PERIODS, SIZE))
    of_prior = model.log_determinant(points, prior := model.prior(points))
    ours, design, gaps = Gaussian(model, prior, weight), model.columns.reshape(-1, cells).T, []
    moments, (response, effects) = Moments(ours, shares), ours.solve(force)
    for k, values in enumerate(model.values(points).T):
        random, precisions = map_covariance(interaction, *values[: -3 if is_rich else None]), [0, 1 / 4]
        if is_rich:
            assert values[-1] == pytest.approx(stats.halfnorm.ppf(special.ndtr(points[k, -1]), scale=0.5))
            members, of_groups = group_priors(*values[-2:])
            random, precisions = random + members @ of_groups @ members.T, precisions + [values[-3] ** -2] * 21
        marginal = np.linalg.inv(random + np.diag(1 / weight[k]))
        coefficients = np.linalg.inv(design.T @ marginal @ design + np.diag(precisions))
        left = marginal - marginal @ design @ coefficients @ design.T @ marginal
        covariance = np.diag(1 / weight[k]) - left / np.outer(weight[k], weight[k])
        gaps.append(np.log(weight[k]).sum() - np.linalg.slogdet(marginal)[1] - np.linalg.slogdet(coefficients)[1])
        gaps[-1] -= np.log(precisions[1:]).sum()
        through = coefficients @ design.T @ marginal / weight[k]
        assert_allclose(response[k], covariance @ force[k], rtol=1e-7)
        assert_allclose(effects[k, : len(through)], through @ force[k], rtol=1e-7)
        assert_allclose(moments.variances[k].ravel(), np.diag(covariance), rtol=1e-8)
        blocks = covariance.reshape(PERIODS, SIZE, PERIODS, SIZE)
        assert_allclose(moments.with_contrasts[k], np.einsum("tisi,cs->cti", blocks, CONTRASTS.over_periods), atol=1e-9)
        of_periods = np.einsum("ti,titj,tj->t", shares[k], blocks, shares[k])
        assert_allclose(np.diag(moments.of_periods[k]), of_periods, rtol=1e-8)
        sds, cumulants = (found[k] for found in moments.of_functionals(third))
        assert_allclose(sds**2, np.diag(model.functionals @ coefficients @ model.functionals.T), rtol=1e-8)
        assert_allclose(cumulants, (model.functionals @ through) ** 3 @ third[k].ravel(), rtol=1e-7)
        if is_rich:
            with_cells, sds = of_groups @ members.T, np.hstack([sd[k] for sd, _ in moments.of_groups(third)])
            assert_allclose(effects[k, len(through) :], with_cells @ left @ (force[k] / weight[k]), rtol=1e-7)
            assert_allclose(sds**2, np.diag(of_groups - with_cells @ left @ with_cells.T), rtol=1e-7)
    assert np.ptp(ours.log_determinant - of_prior - gaps) < 1e-7
    draws, sd = np.array([ours.draw(rng)[0][-1] for _ in range(1000)]), np.sqrt(np.diag(covariance))
    # Five standard errors of a variance from 1,000 draws.
    assert np.abs((draws.T @ draws / 1000 - covariance) / np.outer(sd, sd)).max() < 0.23


@pytest.mark.parametrize("interaction", ["ar1", "spatial"])
def test_the_working_scale_carries_the_stated_priors(interaction):
    model, point = build(interaction, False), np.array([0.7, -0.3, 0.2, -0.4, 1.5])

    def ratio(at):
        values, step = model.values(at[None])[:, 0], 1e-6 * np.eye(5)
        slopes = (model.values(at + step) - model.values(at - step)) / 2e-6
        stated = stats.expon.logpdf(values[[0, 2, 3]], scale=1 / np.log(100)).sum() + np.linalg.slogdet(slopes)[1]
        return model.log_prior(at[None])[0] - stated

    assert ratio(point) == pytest.approx(ratio(point[::-1].copy()), abs=1e-6)


def one_period(area):
    data, sigma = data_of(1, True), Exponential(1)
    return data.model([data.linear, area(data.links, 1, 0.01), *data.curves(sigma), *data.groups(sigma)])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*INTERACTIONS, "binomial", Convolution, Leroux])
def test_the_samplers_gradient_in_another_process(kind):
    model = one_period(kind) if callable(kind) else build("ar1", False, kind) if kind == "binomial" else build(kind)
    density = pickle.loads(pickle.dumps(Density(model)))
    state = np.random.default_rng(0).normal(0, 0.5, density.size)
    assert_allclose(density(state)[1], optimize.approx_fprime(state, lambda x: density(x)[0]), atol=2e-4, rtol=1e-5)
