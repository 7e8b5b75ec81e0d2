"""The integration over the hyperparameters, against a plain grid of the same heights."""

import numpy as np
import pytest
from scipy import special

import mapcore
from mapcore_laplace import integration, search, survey
from mapcore_laplace.fitting import Data
from mapcore_plugins.methods.bym import VarianceOptions
from mapcore_plugins.methods.bym.priors import Bym


@pytest.mark.parametrize("sampler", ["surrogate", "importance"])
def test_a_posterior_with_two_arms(sampler, monkeypatch):
    areas, options = mapcore.read("example:sids"), VarianceOptions()
    data = Data.of(areas, np.arange(100)[None], options)
    model = data.model(Bym(data.links, 1, 0.01), options)
    grid = np.stack(np.meshgrid(np.linspace(-3.6, -0.4, 21), np.linspace(-5, 6, 45)), axis=-1).reshape(-1, 2)
    parts = search.parts_at(model, grid, search.climb(model, model.starts[0]))
    weights = special.softmax(parts.heights + parts.corrections)
    if sampler == "importance":
        monkeypatch.setattr(survey, "_MOST_ERROR", 0)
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
