"""Where a mixture of regressions would gain from another component."""

import numpy as np

from mapcore.numerics import Array, local_maxima

from ..regressions import NO_RISK, Mixture, Regressions

_SLOPES, _INTERCEPTS, _WORST_AREAS = 13, 24, 6
_STEPS, _PEAKS_TRIED = 4, 4
_BLOCK = 50_000


def peaks(model: Regressions, mixture: Mixture) -> tuple[Array, Array]:
    """Peaks of the gradient function and their heights, the highest first.

    This is a quick scan along the intercept at several slopes, not a proof. It includes lines through the areas
    that the mixture fits worst.
    """
    log_mixture = model.state(mixture).log_mixture
    worst = np.argsort(log_mixture[model.counts.area] - model.constant - (model.counts.count == 0), kind="stable")
    worst = worst[: _WORST_AREAS + len(mixture) // 2]
    ratios = model.log_ratios(mixture.shared)
    count = _INTERCEPTS + 2 * len(mixture) if model.has_slopes else 4 * _INTERCEPTS + 4 * len(mixture)
    points, heights = [], []
    for slope in _slopes(model):
        levels = ratios - slope * model.varying[-1]
        spread = np.quantile(levels, (np.arange(count) + 0.5) / count)
        intercepts = np.unique(
            np.concatenate([spread, levels[worst], [NO_RISK] if slope == 0 else [], [spread[0] - 1]])
        )
        line = np.column_stack([intercepts, np.full(len(intercepts), slope)])[:, : len(model.varying)]
        blocks = _blocks(model, line)
        along = np.concatenate([model.relative(block, mixture.shared, log_mixture).mean(axis=1) for block in blocks])
        top = local_maxima(along)
        points.append(line[top])
        heights.append(along[top])
    highest = np.argsort(-np.concatenate(heights), kind="stable")[: 40 + 10 * len(mixture)]
    raised = [
        _raised(model, block, mixture.shared, log_mixture) for block in _blocks(model, np.vstack(points)[highest])
    ]
    tops, top_heights = (np.concatenate(part) for part in zip(*raised, strict=True))
    order = np.argsort(-top_heights, kind="stable")
    return tops[order], top_heights[order]


def _blocks(model: Regressions, points: Array) -> list[Array]:
    return np.array_split(points, min(len(points), 1 + len(points) * len(model.base) // _BLOCK))


def _raised(model: Regressions, points: Array, shared: Array, log_mixture: Array) -> tuple[Array, Array]:
    """Move each point uphill by Poisson regression on the areas that it serves, and give the height it reaches."""
    best, heights = points, np.full(len(points), -np.inf)
    products = (model.varying[:, None] * model.varying).reshape(-1, len(model.base)).T
    width = len(model.varying)
    for _ in range(_STEPS):
        log_terms, fitted = model.log_terms(points, shared)
        log_terms -= log_mixture[model.counts.area]
        top = log_terms.max(axis=1, keepdims=True)
        weights = np.exp(np.maximum(log_terms - top, -100)) * (log_terms - top > -100)
        reached = top[:, 0] + np.log(weights.sum(axis=1) / model.size)
        best, heights = np.where((reached > heights)[:, None], points, best), np.maximum(reached, heights)
        curvature = ((weights * fitted) @ products).reshape(-1, width, width)
        curvature += (1e-6 * curvature[:, :1, :1] + 1e-9) * np.eye(width)
        score = (weights * (model.counts.count - fitted)) @ model.varying.T
        step = np.linalg.solve(curvature, score[:, :, None])[:, :, 0]
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        points = points + step
        if model.has_slopes:
            # At the limit of the slope the line turns about the areas that it serves.
            excess = points[:, 1] - np.clip(points[:, 1], -model.max_slope, model.max_slope)
            points[:, 0] += excess * curvature[:, 0, 1] / curvature[:, 0, 0]
            points[:, 1] = np.clip(points[:, 1], -model.max_slope, model.max_slope)
    return best, np.exp(np.minimum(heights, 600))


def _slopes(model: Regressions) -> Array:
    """Closest together near 0. Without a limit they reach slopes that single out a few areas."""
    if not model.has_slopes:
        return np.zeros(1)
    steepest = model.max_slope if np.isfinite(model.max_slope) else 4 / model.varying[1].std()
    return steepest * (np.sinh(2 * (np.arange(_SLOPES) / (_SLOPES // 2) - 1)) / np.sinh(2))


def distinct_peaks(model: Regressions, mixture: Mixture) -> list[Array]:
    """A few of the highest peaks that serve different areas."""
    points, _ = peaks(model, mixture)
    points = points[: 10 * _PEAKS_TRIED]
    served = model.relative(points, mixture.shared, model.state(mixture).log_mixture)
    served /= np.linalg.norm(served, axis=1, keepdims=True)
    chosen: list[int] = []
    for index, likeness in enumerate(served @ served.T):
        if len(chosen) < _PEAKS_TRIED and (likeness[chosen] < 0.9).all():
            chosen.append(index)
    return list(points[chosen])
