"""Control limits for a funnel plot (Spiegelhalter 2005, Statistics in Medicine 24, 1185-1202)."""

import numpy as np
from scipy import special

from mapcore.numerics import Array

# The 99.8% and 95% limits, from the lowest up.
TAILS = (0.001, 0.025, 0.975, 0.999)


def limits(expected: Array) -> Array:
    """For each tail, the count that chance stays below with that probability, as a ratio to the expected count.

    Counts are whole, so the limits are interpolated between them, as in the paper's appendix.
    """
    tails = np.array(TAILS)[:, None]
    count = np.ceil(special.pdtrik(tails, expected))
    below, up_to = special.gammaincc(count, expected), special.gammaincc(count + 1, expected)
    overshoot = (up_to - tails) / (up_to - below)
    return np.maximum(count - overshoot, 0) / expected
