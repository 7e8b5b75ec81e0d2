"""Integration over the hyperparameters.

A large weighted sample of them gives their own marginals. A few of its points, with weights that keep its moments,
give those of the cells.
"""

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array

from .corrections import Parts
from .model import Model
from .rules import needed_degree, rule
from .search import Peak, climb, parts_at
from .survey import Sample, Sampler, Survey

# The points are chosen again if their log densities stray so far from those assumed: as Laplace has them, or corrected.
_MOST_MISS, _MOST_TILT = 0.15, 0.3
_CANDIDATES, _LEAST_EFFECTIVE = 4096, 200


@attrs.frozen(kw_only=True, eq=False)
class Integral:
    parts: Parts
    weights: Array
    sample: Sample
    peak: Peak
    converged: bool


def integrate(model: Model) -> Integral:
    # Once glibc has freed a block of this size, it keeps such blocks, and later arrays need no fresh pages.
    np.empty(4_000_000)
    top, *others = sorted((climb(model, start) for start in model.starts), key=lambda peak: -peak.height)
    others = [p for p in others if p.height > top.height - 8 and np.linalg.norm(top.frame.standard(p.frame.centre)) > 2]
    survey: Sampler = Survey(model, [top, *others])
    degree = 2
    for _ in range(5):
        survey = survey.completed()
        sample = survey.sample
        rows, times = np.unique(sample.equally_likely(_CANDIDATES), return_counts=True)
        chosen, weights = rule(survey.frame.standard(sample.points[rows]), times / _CANDIDATES, degree)
        parts, rows = parts_at(model, sample.points[rows[chosen]], top), rows[chosen]
        sound = np.isfinite(parts.heights + parts.corrections) & np.isfinite(parts.cells).all(axis=(1, 2))
        lost = weights[~(sound & parts.converged)].sum()
        if not sound.all():
            parts, weights, rows = parts.take(sound), weights[sound] / weights[sound].sum(), rows[sound]
        survey.correct(parts, weights)
        missed = parts.heights - sample.heights[rows]
        tilt = missed + parts.corrections - sample.corrections[rows]
        settled = (
            np.cov(missed, aweights=weights, ddof=0) < _MOST_MISS**2
            and np.cov(tilt, aweights=weights, ddof=0) < _MOST_TILT**2
        )
        before, degree = degree, max(degree, needed_degree(parts, weights, model.likelihood.has_data))
        if not settled:
            survey.learn(parts.points, parts.heights)
        elif degree == before:
            break
    sample = survey.sample
    return Integral(
        parts=parts,
        weights=special.softmax(np.log(weights) + tilt),
        sample=sample,
        peak=top,
        converged=bool(settled and lost < 1e-3 and sample.effective_size > _LEAST_EFFECTIVE),
    )
