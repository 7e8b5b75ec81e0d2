"""Split each count at random into independent parts (Neufeld, Dharamshi, Gao and Witten 2023).

A Poisson count is split binomially. A binomial one is split hypergeometrically, by dealing out the people.
"""

import attrs
import numpy as np

from mapcore import Areas
from mapcore.numerics import Array

COMMON_SHARE = 0.1
# numpy's hypergeometric sampler stops here.
_MOST_PEOPLE = 1e9


def countable(areas: Areas) -> Array:
    """The areas whose count is known, and so can be split."""
    return areas.has_data & ~areas.suppressed


def cells(areas: Areas) -> Array:
    """The counts, with a column for each stratum if they are known by stratum; 0 where they cannot be split."""
    by_stratum = None if areas.strata is None else areas.strata.observed
    return np.where(countable(areas)[:, None], areas.observed[:, None] if by_stratum is None else by_stratum, 0)


def people(areas: Areas) -> Array | None:
    """The people in each of the `cells` if the event is common; None if the counts are taken as Poisson."""
    if areas.population is None or not areas.has_data.any() or areas.pooled_rate(areas.has_data) <= COMMON_SHARE:
        return None
    strata = areas.strata
    exposure = areas.population[:, None] if strata is None or strata.observed is None else strata.exposure
    whole = np.where(countable(areas)[:, None], np.ceil(exposure), 0)
    # More cases than people are events that can recur, and so are not binomial.
    return None if (cells(areas) > whole).any() or whole.max() >= _MOST_PEOPLE else whole


def squared_means(areas: Areas) -> Array:
    """The square of each count's mean, estimated without bias as the count's square less its variance."""
    counts, trials = cells(areas), people(areas)
    variance = counts if trials is None else counts * (1 - (counts - 1) / np.maximum(trials - 1, 1))
    return counts.sum(axis=1) ** 2 - variance.sum(axis=1)


def split(areas: Areas, fold: int, folds: int, seed: list[int]) -> tuple[Areas, Array]:
    """The areas without one fold's cases and share of the exposure, and those cases.

    Under one seed the folds partition the cases, whatever the order of the rows.
    """
    rng, order, counts = np.random.default_rng(seed), np.argsort(areas.ids), cells(areas)
    left, held, share = counts[order].astype(np.int64), np.empty(counts.shape), np.full(counts.shape, 1 - 1 / folds)
    if (trials := people(areas)) is None:
        for taken in range(fold + 1):
            part = rng.binomial(left, 1 / (folds - taken))
            left -= part
    else:
        undealt = trials[order].astype(np.int64)
        for taken in range(fold + 1):
            # Rounding at random gives no fold more people than another on average.
            dealt = (undealt + rng.integers(folds - taken, size=undealt.shape)) // (folds - taken)
            part = rng.hypergeometric(left, undealt - left, dealt)
            left, undealt = left - part, undealt - dealt
        share[order] = 1 - dealt / np.maximum(trials[order], 1)
    held[order] = part
    rest = np.where(countable(areas)[:, None], counts - held, np.nan)

    strata, total = areas.strata, share[:, 0] * areas.exposure
    if strata is not None:
        by_stratum = None if strata.observed is None else rest
        strata = attrs.evolve(strata, observed=by_stratum, exposure=share * strata.exposure, bounds=None)
        total = total if trials is None else strata.exposure.sum(axis=1)
    exposure = {"population" if areas.expected is None else "expected": total}
    return attrs.evolve(areas, observed=rest.sum(axis=1), bounds=None, strata=strata, **exposure), held.sum(axis=1)  # type: ignore[arg-type]


def kept_share(areas: Areas, rest: Areas) -> Array:
    """The share of each area's expected count that a split left in `rest`."""
    kept, whole = rest.exposure, areas.exposure
    if areas.expected is None and areas.strata is not None and rest.strata is not None:
        rates = areas.strata.pooled_rates()
        kept, whole = rest.strata.exposure @ rates, areas.strata.exposure @ rates
    return kept / np.where(whole > 0, whole, np.nan)
