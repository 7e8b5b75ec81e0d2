"""--fdr: call areas high or low, so that the expected share of false calls is at most the one asked for."""

from collections.abc import Callable

import attrs
import numpy as np
import pandas as pd

from mapcore._base.arrays import Array
from mapcore._base.messages import InputError
from mapcore._contracts.method import Method
from mapcore._contracts.notes import collecting
from mapcore._run.results import Fit

# Very sure areas would otherwise make room for calls that are no better than the toss of a coin.
_MOST_DOUBT = 0.2


def with_verdicts(fit: Fit, method: Method, share: float, at_level: Callable[[float], Fit]) -> Fit:
    """`at_level` fits again, with intervals of another level."""
    table = fit.areas.copy()
    if "areas_used" not in fit.summary:
        verdicts = pd.Series(np.nan, table.index, object)
    elif "verdict" in table:
        raise InputError(f"{method.name} has a column 'verdict' of its own. Leave out --fdr.")
    elif "exceedance" in table and "local-priors" not in method.takes:
        verdicts = pd.Series(_by_posterior(table["exceedance"].to_numpy(float), share), table.index)
        verdicts = verdicts.where(table["exceedance"].notna())
    elif "lower" in table and fit.summary["options"].get("threshold") is not None:
        verdicts = _by_intervals(fit, share, at_level)
    elif "lower" in table:
        raise InputError("--fdr needs a value to compare the estimates with. Give --threshold.")
    else:
        raise InputError(f"{method.name} gives no intervals, so --fdr does not apply to it.")
    table.insert(list(table).index("name" if "name" in table else "note"), "verdict", verdicts)
    return attrs.evolve(fit, areas=table)


def _by_posterior(exceedance: Array, share: float) -> Array:
    """The surest areas, as many as keep their mean probability of error within the share (Newton et al. 2004)."""
    error = np.minimum(exceedance, 1 - exceedance)
    # Areas that are equally sure go in or stay out together.
    values, times = np.unique(error[error <= max(_MOST_DOUBT, share)], return_counts=True)
    passing = values[np.cumsum(values * times) <= share * np.cumsum(times)]
    called = error <= passing.max(initial=-1)
    return np.where(called, np.where(exceedance > 0.5, "high", "low"), "unclear")


def _by_intervals(fit: Fit, share: float, at_level: Callable[[float], Fit]) -> pd.Series:
    """Benjamini and Hochberg (1995): the most areas, k of m, whose intervals at 1 - share k / m miss the threshold."""
    verdicts = fit.verdicts()
    # The members of a region share one test.
    counts = ~fit.areas.filter(["time", "region"]).duplicated() if "region" in fit.areas else True
    called = tested = int((verdicts.notna() & counts).sum())
    while called:
        with collecting(quiet=True):
            verdicts = at_level(1 - share * called / tested).verdicts().where(verdicts.notna())
        before, called = called, int((verdicts.isin(["high", "low"]) & counts).sum())
        if called >= before:
            break
    return verdicts
