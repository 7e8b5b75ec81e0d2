"""The normal approximation and the sampler's density, against the same model written out in dense matrices."""

import pickle

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, sparse, special, stats

import mapcore
from mapcore_laplace.density import Density
from mapcore_laplace.fitting import Data, bym2_prior
from mapcore_laplace.gaussian import Gaussian
from mapcore_laplace.model import Contrasts
from mapcore_laplace.moments import Moments
from mapcore_plugins.methods.bym.priors import Bym, Leroux
from mapcore_plugins.methods.space_time import Options
from mapcore_plugins.methods.space_time.prior import SpaceTime

INTERACTIONS = ["none", "linear", "iid", "ar1", "spatial"]
PARTS, PERIODS, KNOWN = (10, 3, 1, 2), 4, 3
SIZE = sum(PARTS)


def build(interaction, levels=True, family="poisson"):
    rng = np.random.default_rng(0)
    links = sparse.block_diag(
        [np.eye(n, k=1) + np.eye(n, k=-1) + np.eye(n, k=3) + np.eye(n, k=-3) for n in PARTS]
    ).tocsr()
    frame = pd.DataFrame(
        {"id": np.tile([f"a{k:02}" for k in range(SIZE)], PERIODS), "t": np.repeat(range(PERIODS), SIZE)}
    )
    frame = frame.assign(observed=rng.poisson(4, len(frame)).astype(str), population=20, x=rng.normal(size=len(frame)))
    frame.loc[5, "observed"] = "<5"
    areas = mapcore.read(frame, time="t", covariate="x", neighbors=links)
    options = Options(mixing_prior="uniform", component_levels=levels, coefficient_sd=2, family=family)
    data = Data.of(areas, areas.time.grid(), options)
    contrasts = Contrasts(over_periods=np.array([[1 / 3, 1 / 3, 1 / 3, 0], [-0.5, 0, 0.5, 0]]), of_areas=None)
    return data.model(
        SpaceTime(bym2_prior(data.links, options), interaction, PERIODS, KNOWN), options, contrasts=contrasts
    )


def prior_covariance(model, interaction, point):
    """Of the cells' random effects, and of the levels with the cells, by the formulas of the manual."""
    sigma, phi, sigma_time, *rest = (float(value[0]) for value in model.prior.values(model.of_prior(point[None])))
    links, fields = model.prior.field.links.toarray(), []
    for first, size in zip(np.cumsum(PARTS) - PARTS, PARTS, strict=True):
        own = links[first : first + size, first : first + size]
        inverse = np.linalg.pinv(np.diag(own.sum(axis=1)) - own) if size > 1 else np.eye(1)
        fields.append(inverse / stats.gmean(np.diag(inverse)))
    field, steps, ones = linalg.block_diag(*fields), np.arange(PERIODS), np.ones((PERIODS, PERIODS))
    centring = np.eye(PERIODS) - (steps < KNOWN) / KNOWN
    walk = centring @ np.minimum.outer(steps, steps) @ centring.T
    covariance = np.kron(ones, sigma**2 * (phi * field + (1 - phi) * np.eye(SIZE)))
    covariance += np.kron(sigma_time**2 * walk / stats.gmean(np.diag(walk)[:KNOWN]), np.ones((SIZE, SIZE)))
    if rest:
        line = (steps - 1) / np.std(steps[:KNOWN])
        lasting = (rest[1] if len(rest) > 1 else 0) ** np.abs(steps[:, None] - steps)
        over_time = np.outer(line, line) if interaction == "linear" else lasting
        covariance += rest[0] ** 2 * np.kron(over_time, field if interaction == "spatial" else np.eye(SIZE))
    if model.levels is None:
        return covariance, None, None
    members = np.tile(np.repeat(np.eye(4), PARTS, axis=0)[:, [0, 1, 3]], (PERIODS, 1))
    free, shares = (
        np.diag(stats.halfnorm.ppf(special.ndtr(point[-1]), scale=0.5) ** 2 + [0.09, 0, 0]),
        np.array([10, 3, 2]),
    )
    of_levels = free - np.outer(free @ shares, free @ shares) / (shares @ free @ shares)
    return covariance + members @ of_levels @ members.T, of_levels, of_levels @ members.T


@pytest.mark.slow
@pytest.mark.parametrize("levels", [False, True])
@pytest.mark.parametrize("interaction", INTERACTIONS)
def test_the_normal_approximation(interaction, levels):
    model, rng, cells = build(interaction, levels), np.random.default_rng(1), SIZE * PERIODS
    points = model.starts + rng.normal(0, 0.7, (9, model.starts.shape[1]))
    weight, force = rng.uniform(0.1, 5, (9, cells)), rng.normal(size=(9, cells))
    shares, third = rng.uniform(size=(9, PERIODS, SIZE)), -rng.uniform(size=(9, PERIODS, SIZE))
    ours = Gaussian(model, points, model.prior.effects(model.of_prior(points)), weight)
    moments, (response, of_coefficients), gaps = Moments(ours, shares), ours.response(force), []
    of_levels, design = moments.of_levels(force, third), model.design.matrix
    for k, point in enumerate(points):
        random, level_prior, with_cells = prior_covariance(model, interaction, point)
        marginal = np.linalg.inv(random + np.diag(1 / weight[k]))
        coefficients = np.linalg.inv(design.T @ marginal @ design + np.diag([0, 1 / 4]))
        left = marginal - marginal @ design @ coefficients @ design.T @ marginal
        covariance = np.diag(1 / weight[k]) - left / np.outer(weight[k], weight[k])
        gaps.append(np.log(weight[k]).sum() - np.linalg.slogdet(marginal)[1] - np.linalg.slogdet(coefficients)[1])
        assert_allclose(response[k], covariance @ force[k], rtol=1e-7)
        assert_allclose(of_coefficients[k], coefficients @ design.T @ marginal @ (force[k] / weight[k]), rtol=1e-7)
        assert_allclose(moments.variances[k].ravel(), np.diag(covariance), rtol=1e-8)
        blocks = covariance.reshape(PERIODS, SIZE, PERIODS, SIZE)
        assert_allclose(
            moments.with_contrasts[k], np.einsum("tisi,cs->cti", blocks, model.contrasts.over_periods), atol=1e-10
        )
        assert_allclose(
            np.diag(moments.of_periods[k]), np.einsum("ti,titj,tj->t", shares[k], blocks, shares[k]), rtol=1e-8
        )
        own = model.design.to_original @ coefficients @ model.design.to_original.T
        assert_allclose(moments.of_coefficients(third)[0][k], np.sqrt(np.diag(own)), rtol=1e-8)
        through = model.design.to_original @ coefficients @ design.T @ marginal / weight[k]
        assert_allclose(moments.of_coefficients(third)[1][k], through**3 @ third[k].ravel(), rtol=1e-7)
        if levels:
            sds = np.sqrt(np.diag(level_prior - with_cells @ left @ with_cells.T))
            assert_allclose(of_levels[k, :2], [with_cells @ left @ (force[k] / weight[k]), sds], rtol=1e-7)
    assert np.ptp(ours.log_determinant - gaps) < 1e-8
    draws, sd = np.array([ours.draw(rng)[0][-1] for _ in range(1000)]), np.sqrt(np.diag(covariance))
    # Five standard errors of a variance from 1,000 draws.
    assert np.abs((draws.T @ draws / 1000 - covariance) / np.outer(sd, sd)).max() < 0.23


@pytest.mark.parametrize("interaction", ["ar1", "spatial"])
def test_the_working_scale_carries_the_stated_priors(interaction):
    prior, point = build(interaction).prior, np.array([0.7, -0.3, 0.2, -0.4, 1.5])

    def ratio(at):
        values, step = np.array(prior.values(at[:, None]))[:, 0], 1e-6 * np.eye(5)
        slopes = (np.array(prior.values(at[:, None] + step)) - np.array(prior.values(at[:, None] - step))) / 2e-6
        stated = stats.expon.logpdf(values[[0, 2, 3]], scale=1 / np.log(100)).sum() + np.linalg.slogdet(slopes)[1]
        return prior.log_density(at[:, None])[0] - stated

    assert ratio(point) == pytest.approx(ratio(point[::-1].copy()), abs=1e-6)


def one_period(prior):
    model = build("none")
    likelihood = type(model.likelihood)(
        mapcore.Areas(ids=range(SIZE), observed=np.arange(SIZE), expected=np.full(SIZE, 7))
    )
    design = attrs.evolve(model.design, matrix=model.design.matrix[:SIZE])
    return attrs.evolve(model, prior=prior(model.prior.field.links, 1, 0.01), likelihood=likelihood, design=design)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*INTERACTIONS, "binomial", Bym, Leroux])
def test_the_samplers_gradient_in_another_process(kind):
    model = one_period(kind) if callable(kind) else build("ar1", False, kind) if kind == "binomial" else build(kind)
    density = pickle.loads(pickle.dumps(Density(model)))
    state = np.random.default_rng(0).normal(0, 0.5, density.size)
    assert_allclose(density(state)[1], optimize.approx_fprime(state, lambda x: density(x)[0]), atol=2e-4)
