"""The integration over the hyperparameters, against a plain grid of the same log posterior."""

import numpy as np
import pytest
from scipy import special

import mapcore
from mapcore_laplace.data import Data
from mapcore_laplace.hyper import integration, optimise, samplers
from mapcore_laplace.terms.autoregressions import Convolution
from mapcore_laplace.terms.bym2 import Bym2
from mapcore_laplace.terms.priors import Exponential
from mapcore_plugins.methods.bym import VarianceOptions


@pytest.mark.parametrize("sampler", ["surrogate", "importance"])
def test_a_posterior_with_two_arms(sampler, monkeypatch):
    areas, options = mapcore.read("example:sids"), VarianceOptions()
    data = Data.of(areas, np.arange(100)[None], options)
    model = data.model([data.linear, Convolution(data.links, 1, 0.01)])
    grid = np.stack(np.meshgrid(np.linspace(-3.6, -0.4, 21), np.linspace(-5, 6, 45)), axis=-1).reshape(-1, 2)
    parts = optimise.conditionals_at(model, grid, optimise.optimise(model, model.starts[0]))
    weights = special.softmax(parts.log_posterior + parts.corrections)
    if sampler == "importance":
        monkeypatch.setattr(samplers, "_MOST_ERROR", 0)
    found = integration.integrate(model)

    def moments(shares, means, sds=0):
        return shares @ means, np.sqrt(shares @ (sds**2 + (means - shares @ means) ** 2))

    pairs = [
        (moments(weights, grid), moments(found.sample.weights, found.sample.points)),
        (
            moments(weights, parts.cells[:, 0], parts.cells[:, 1]),
            moments(found.weights, found.parts.cells[:, 0], found.parts.cells[:, 1]),
        ),
    ]
    assert found.converged
    # For the cells, under half of what conformance allows in all.
    for ((mean, sd), ours), limit in zip(pairs, (0.05, 0.02), strict=True):
        assert np.abs((np.array(ours) - [mean, sd]) / sd).max() < limit


def test_the_slow_way_says_so(monkeypatch):
    def codes():
        return {note.code for note in mapcore.fit("bym2", mapcore.read("example:sids")).summary["notes"]}

    assert "slow-integration" not in codes()
    monkeypatch.setattr(samplers, "_MOST_ERROR", 0)
    assert "slow-integration" in codes()


@pytest.mark.parametrize("phi", [0.5, 0.999])
def test_the_quick_log_posterior_is_the_converged_one_at_the_edge_of_phi(phi, random_map):
    """Noise in it would defeat the surrogate."""
    areas = random_map(4000, 1, typical=10)
    data = Data.of(areas, np.arange(4000)[None], VarianceOptions(component_levels=False))
    model = data.model([data.linear, Bym2(data.links, Exponential(1), None)])
    peak = optimise.optimise(model, model.starts[0])
    points = np.column_stack([peak.frame.centre[0] + np.linspace(-0.04, 0.04, 8), np.full(8, special.ndtri(phi))])
    gaps = optimise.log_posterior_at(model, points, peak) - optimise.conditionals_at(model, points, peak).log_posterior
    # Half of the error that the surrogate is allowed.
    assert gaps.std() < 0.04


@pytest.mark.slow
def test_a_surrogate_that_misleads_is_given_up(monkeypatch):
    areas, honest = mapcore.read("example:sids"), samplers.FromSurrogate._log_posterior
    right = mapcore.fit("bym2", areas).parameters
    monkeypatch.setattr(samplers.FromSurrogate, "_log_posterior", lambda self, at: honest(self, at) + 4 * at[:, 1])
    fit = mapcore.fit("bym2", areas)
    assert fit.summary["converged"] and (abs(fit.parameters["estimate"] - right["estimate"]) < 0.1 * right["sd"]).all()
