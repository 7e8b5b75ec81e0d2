"""An upper bound on the gradient function over every intercept, and every slope up to a limit.

d(point) is the mean over areas of their likelihood at the point over their likelihood under the mixture. No
mixture of such points has a log-likelihood higher by more than n log(max d) (Lindsay 1983). Biggeri et al. (2003,
section 4) scan d along one line, which proves nothing about the plane. Here the plane is cut into rectangles,
and each is halved until a bound on d over the whole of it is low enough.
"""

import attrs
import numpy as np

from mapcore.numerics import Array

from ..regressions import Mixture, Regressions

_ENOUGH = 1 + 5e-7
# Rectangles at one level of halving, and rectangles times counts.
_MOST_CELLS, _MOST_TERMS = 1_000_000, 2_000_000_000
_NEGLIGIBLE = 1e-9


@attrs.frozen(kw_only=True, eq=False)
class Bound:
    """d is nowhere above `ceiling`. `better` are points at which it is above 1, the highest first."""

    ceiling: float
    better: Array


def bound(model: Regressions, mixture: Mixture, max_slope: float, *, stop_if_better: bool = False) -> Bound:
    """Where d rises above 1, the ceiling is within a hundredth of that rise."""
    # numba is slow to import, and plain npml never comes here.
    from .rectangles import enclose

    log_weight = model.constant - model.state(mixture).log_mixture[model.counts.area] - np.log(model.size)
    if log_weight.max() > 300:
        return Bound(ceiling=np.inf, better=np.empty((0, len(model.varying))))
    predictor = model.varying[1] if model.has_slopes else np.zeros(len(model.base))
    count, offset = model.counts.count.astype(float), model.offset(mixture.shared)
    # Above these intercepts every likelihood falls. Below them each falls, or gains a negligible factor.
    best, reach = np.log(_NEGLIGIBLE) * (count == 0) - offset, max_slope * np.abs(predictor)
    low, high = (best - reach).min(), (best + reach).max()
    centres, half = np.array([[(low + high) / 2, 0]]), np.array([(high - low) / 2, max_slope])
    leverage = np.sqrt(np.average(predictor**2, weights=model.base))
    highest = ceiling = 1.0
    while True:
        heights, ceilings = enclose(centres, half, count, offset, predictor, log_weight)
        highest = max(highest, heights.max())
        unsure = ceilings > max(_ENOUGH, highest + (highest - 1) / 100)
        too_many = 2 * unsure.sum() > min(_MOST_CELLS, _MOST_TERMS / len(predictor))
        if not unsure.any() or too_many or (stop_if_better and highest > _ENOUGH):
            better = centres[np.argsort(-heights)[: (heights > 1).sum()], : len(model.varying)]
            return Bound(ceiling=float(max(ceiling, ceilings.max()) * np.exp(_NEGLIGIBLE)), better=better)
        ceiling = max(ceiling, ceilings[~unsure].max(initial=1))
        shift = half / 2 * ([1, 0] if half[0] >= half[1] * leverage else [0, 1])
        centres, half = np.vstack([centres[unsure] - shift, centres[unsure] + shift]), half - shift
