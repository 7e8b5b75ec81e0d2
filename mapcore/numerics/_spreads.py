"""Integration over the spread of the risks, which a map only estimates."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from mapcore._base.arrays import Array

_FIRST_STEP = 0.3
# A step of 1.5 standard deviations integrates a normal density to 3 parts in 10,000.
_MOST_BEND = 1.5**2
_NEGLIGIBLE_DROP = 8
# A spread that is known to about 2% changes an interval too little to be worth averaging over.
_SETTLED_SD = 0.02


def over_spreads(evidence: Callable[[float], float], fitted: Array, guess: float) -> tuple[Array, Array]:
    """Spreads at which `evidence`, a log-likelihood, was called, and their log weights under a half-normal prior.

    The prior has scale 1, and the weights are not normalised. The search for the peak starts at `guess`.

    This is the midpoint rule in u, where spread = unit * sinh(u). The unit is the least spread that the `fitted`
    counts could detect. Steps are then even near 0, where the posterior of a flat map lies, and grow in proportion
    along the tail that a small map has.
    """
    unit = min(float(2 / (fitted**2).sum()) ** 0.25, 0.5)

    @functools.cache
    def at(u: float) -> tuple[float, float]:
        spread = unit * np.sinh(u)
        return spread, evidence(spread) - spread**2 / 2 + np.log(unit * np.cosh(u))

    def height(cell: int) -> float:
        return at(abs(cell + 0.5) * step)[1]

    step, peak = _FIRST_STEP, float(np.arcsinh(guess / unit))
    while True:
        top = int(peak / step)
        for direction in (1, -1):
            while height(top + direction) > height(top):
                top += direction
        bend = 2 * height(top) - height(top - 1) - height(top + 1)
        if not bend > _MOST_BEND:
            break
        peak, sd = step * (top + 0.5 + (height(top + 1) - height(top - 1)) / (2 * bend)), step / np.sqrt(bend)
        if step <= 2 * _SETTLED_SD and peak > step:
            return np.array([at(peak)[0]]), np.array([at(peak)[1] + np.log(np.sqrt(2 * np.pi) * sd)])
        step /= 2 ** min(np.ceil(np.log2(bend / _MOST_BEND) / 2), 3)

    def matters(cell: int) -> bool:
        return height(cell) > height(top) - _NEGLIGIBLE_DROP

    below = list(itertools.takewhile(matters, range(top - 1, -1, -1)))
    cells = [*below[::-1], top, *itertools.takewhile(matters, itertools.count(top + 1))]
    spreads, heights = np.array([at((cell + 0.5) * step) for cell in cells]).T
    return spreads, heights + np.log(step)
