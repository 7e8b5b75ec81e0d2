"""The measures of Biggeri et al. (2003), section 5. Arrays have a row for each replicate and a column for each area."""

import numpy as np
import pandas as pd

from mapcore.numerics import Array


def by_area(estimates: Array, covered: Array, truth: Array) -> pd.DataFrame:
    """A missing estimate or interval is passed over."""
    errors = pd.DataFrame(estimates - truth)
    columns = {"bias": errors.mean(), "variance": errors.var(), "mse": (errors**2).mean()}
    return pd.DataFrame({"truth": truth, **columns, "coverage": pd.DataFrame(covered).mean()})


def overall(estimates: Array, covered: Array, truth: Array) -> dict[str, float]:
    """Averages over the areas, with Monte Carlo errors from the spread between replicates."""
    means = by_area(estimates, covered, truth).mean()
    ranks, true_ranks = _ranks(estimates), _ranks(truth[None])[0]
    return {
        **means[["bias", "variance", "mse"]],
        "mse_se": pd.DataFrame((estimates - truth) ** 2).mean(axis=1).sem(),
        "coverage": means["coverage"],
        "coverage_se": pd.DataFrame(covered).mean(axis=1).sem(),
        "rank_correlation": np.mean([correlation(row, true_ranks) for row in ranks]),
        "mean_rank_correlation": correlation(mean_ranks(estimates), true_ranks),
    }


def mean_ranks(estimates: Array) -> Array:
    return pd.DataFrame(_ranks(estimates)).mean().to_numpy()


def correlation(one: Array, other: Array) -> float:
    """A flat map of estimates orders nothing, which counts as 0. A flat truth has no order to find."""
    known = ~np.isnan(one + other)
    if known.sum() < 2 or np.ptp(other[known]) == 0:
        return np.nan
    return float(np.corrcoef(one[known], other[known])[0, 1]) if np.ptp(one[known]) else 0.0


def _ranks(values: Array) -> Array:
    # Values that differ by rounding alone are ties.
    return pd.DataFrame(values).round(10).rank(axis=1).to_numpy()
