"""The share of the raw ratios' variance that is not Poisson noise (Böhning et al. 2002, Table 2)."""

import numpy as np

from mapcore import Areas

from .priors import Classes

NAME = "real_share"


def real_share(areas: Areas, prior: Classes) -> float:
    """Equation (5.2) with the simple mean, which is the unbiased form, over the ratios' variance; at least 0.

    A suppressed count enters with the mean and variance that its bounds and the `prior` give it.
    """
    counts, chances = prior.possible_counts(areas)
    ratio, size = counts.count / counts.exposure, len(counts.starts)
    means = counts.total(chances * ratio)
    if size < 2:
        return 0.0
    variance = means.var(ddof=1) + chances @ (ratio - means[counts.area]) ** 2 / size
    noise = means.mean() * np.mean(1 / counts.exposure[counts.starts])
    return float(1 - noise / variance) if variance > noise else 0.0
