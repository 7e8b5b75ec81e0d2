"""The moments of summaries over time: the whole map in each period, and contrasts of each area's periods."""

import numpy as np

from mapcore.numerics import Array
from mapcore_laplace.conditional.gaussian import Gaussian
from mapcore_laplace.conditional.moments import Moments
from mapcore_laplace.likelihood.links import Link
from mapcore_laplace.marginals import normal_nodes
from mapcore_laplace.model import Model

_NAMES = ("trend", "contrasts", "excess")


def period_weights(model: Model, mode: Array) -> Array | None:
    """How each cell's predictor moves that of its period's mean risk."""
    if model.contrasts is None:
        return None
    link, shares = model.likelihood.link, model.contrasts.of_areas
    risks = link.risk(mode + model.likelihood.offset).reshape(-1, *shares.shape)
    return shares * link.slope(risks) / link.slope((shares * risks).sum(axis=2, keepdims=True))


def over_time(
    gaussian: Gaussian, moments: Moments, weights: Array | None, means: Array, sds: Array, third: Array
) -> dict[str, Array]:
    """Means, standard deviations and skewness, as `Conditionals` holds them."""
    model = gaussian.model
    if model.contrasts is None or weights is None:
        return dict.fromkeys(_NAMES, np.empty((len(means), 3, 0)))
    link, offset, contrasts = model.likelihood.link, model.likelihood.offset, model.contrasts.over_periods
    risks = (model.contrasts.of_areas * _mean_risk(link, means + offset, sds).reshape(third.shape)).sum(axis=2)
    centres, spreads = link.predictor(risks), np.sqrt(np.einsum("ktt->kt", moments.of_periods))
    centres = 2 * centres - link.predictor(_mean_risk(link, centres, spreads)) - offset

    of_map = contrasts[..., None] * weights[:, None]
    with_map, covariances = gaussian.solve_several(of_map)[0], moments.with_contrasts
    map_mean, map_variance = (centres @ contrasts.T)[..., None], (of_map * with_map).sum(axis=(2, 3))[..., None]
    mean, variance = contrasts @ means.reshape(third.shape), (contrasts[:, None] @ covariances)[:, :, 0]
    skewness = moments.of_contrasts(third) / variance**1.5
    apart = np.maximum(variance + map_variance - 2 * (contrasts[:, None] @ with_map)[:, :, 0], 1e-20)
    pairs = (mean, map_mean), (np.sqrt(variance), np.sqrt(map_variance)), (skewness, 0 * map_mean)
    found = (
        [centres, spreads, np.einsum("kts,ks->kt", moments.of_periods**3, third.sum(axis=2)) / spreads**3],
        [np.concatenate(pair, axis=2) for pair in pairs],
        [mean - map_mean, np.sqrt(apart), skewness],
    )
    return {name: np.stack(rows, axis=1) for name, rows in zip(_NAMES, found, strict=True)}


def _mean_risk(link: Link, mean: Array, sd: Array) -> Array:
    return np.sum([weight * link.risk(mean + node * sd) for node, weight in zip(*normal_nodes(4), strict=True)], axis=0)
