"""Integration over the hyperparameters.

A large weighted sample of them gives their own marginals. A few of its points, with weights that keep its moments,
give those of the cells.
"""

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array
from mapcore_laplace.conditional.corrections import Conditionals
from mapcore_laplace.hyper.optimise import Peak, conditionals_at, optimise
from mapcore_laplace.hyper.rules import moments_to_keep, rule
from mapcore_laplace.hyper.samplers import ByImportance, FromSurrogate, Sample, Sampler, leeway
from mapcore_laplace.model import Model

# The points are chosen again if their log densities stray so far from those assumed: as Laplace has them, or corrected.
_MOST_MISS, _MOST_TILT = 0.15, 0.3
# Where they hardly move the cells, other weights on the same points will do.
_MOST_IDLE_TILT, _IDLE = 1.0, 0.1
_CANDIDATES, _LEAST_EFFECTIVE = 4096, 200
# A surrogate that has misled so often is given up.
_TURNS = 4


@attrs.frozen(kw_only=True, eq=False)
class Integral:
    parts: Conditionals
    weights: Array
    sample: Sample
    peak: Peak
    converged: bool


def integrate(model: Model) -> Integral:
    # Once glibc has freed a block of this size, it keeps such blocks, and later arrays need no fresh pages.
    np.empty(4_000_000)
    top, *others = sorted((optimise(model, start) for start in model.starts), key=lambda peak: -peak.log_posterior)
    others = [peak for peak in others if peak.log_posterior > top.log_posterior - 8]
    others = [peak for peak in others if np.linalg.norm(top.frame.standard(peak.frame.centre)) > 2]
    sampler: Sampler = FromSurrogate(model, [top, *others])
    for turn in range(_TURNS + 2):
        if turn == _TURNS and isinstance(sampler, FromSurrogate):
            sampler = ByImportance(model, top, top.frame)
        sampler = sampler.completed()
        sample = sampler.sample
        rows, times = np.unique(sample.equally_likely(_CANDIDATES), return_counts=True)
        chosen, weights = rule(moments_to_keep(model, sample.points[rows], times / _CANDIDATES), times / _CANDIDATES)
        parts, rows = conditionals_at(model, sample.points[rows[chosen]], top), rows[chosen]
        sound = np.isfinite(parts.log_posterior + parts.corrections) & np.isfinite(parts.cells).all(axis=(1, 2))
        lost = weights[~(sound & parts.converged)].sum()
        if not sound.all():
            parts, weights, rows = parts.take(sound), weights[sound] / weights[sound].sum(), rows[sound]
        sampler.correct(parts, weights)
        missed = parts.log_posterior - sample.log_posterior[rows]
        tilt = missed + parts.corrections - sample.corrections[rows]
        miss, shift = (np.sqrt(np.cov(gaps, aweights=weights, ddof=0)) for gaps in (missed, tilt))
        most_shift = _MOST_TILT if _move_cells(parts, weights) else _MOST_IDLE_TILT
        settled = miss < _MOST_MISS * leeway(sample.points.shape[1]) and shift < most_shift
        if settled and shift < _MOST_TILT:
            break
        sampler.learn(parts.points, parts.log_posterior)
        if settled:
            sampler = sampler.completed()
            break
    sample = sampler.sample
    return Integral(
        parts=parts,
        weights=special.softmax(np.log(weights) + tilt),
        sample=sample,
        peak=top,
        converged=bool(settled and lost < 1e-3 and sample.effective_size > _LEAST_EFFECTIVE),
    )


def _move_cells(parts: Conditionals, weights: Array) -> bool:
    """Whether the hyperparameters move some cell's mean, or twice its sd, by over a tenth of that sd."""
    mean, sd = parts.cells[:, 0], parts.cells[:, 1]
    moved = weights @ ((mean - weights @ mean) ** 2 + 4 * (sd - weights @ sd) ** 2)
    return bool((moved > _IDLE**2 * (weights @ sd**2)).any())
