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


def with_verdicts(fit: Fit, method: Method, share: float, at_level: Callable[[float], Fit]) -> Fit:
    """`at_level` fits again, with intervals of another level. A method that gives its own verdicts keeps them."""
    if "verdict" in fit.areas:
        return fit
    table = fit.areas.copy()
    if "areas_used" not in fit.summary or _lacks_yardstick(fit):
        verdicts = pd.Series(np.nan, table.index, object)
    elif "exceedance" in table and "local-priors" not in method.takes:
        exceedance = table["exceedance"].mask(fit._is_guessed())
        verdicts = pd.Series(_by_posterior(exceedance.to_numpy(float), share), table.index).where(exceedance.notna())
    elif "lower" in table and fit.summary["options"].get("threshold") is not None:
        verdicts = _by_intervals(fit, share, at_level)
    elif "lower" in table:
        raise InputError("--fdr needs a value to compare the estimates with. Give --threshold.")
    else:
        raise InputError(f"{method.name} gives no intervals, so --fdr does not apply to it.")
    table.insert(list(table).index("name" if "name" in table else "note"), "verdict", verdicts)
    return attrs.evolve(fit, areas=table)


def _lacks_yardstick(fit: Fit) -> bool:
    is_rate = fit.summary["measure"] == "rate" and fit.summary["options"].get("threshold") is None
    return is_rate and "lower" in fit.areas and not fit.areas["observed"].any()


def _by_posterior(exceedance: Array, share: float) -> Array:
    """The k surest of m areas, for the largest k at which each has a probability of error of at most share k / m.

    Their mean error is then within the share too (Newton et al. 2004). That alone would not do: beside a few hot spots,
    it makes room for many calls that only the prior's shape supports.
    """
    error = np.minimum(exceedance, 1 - exceedance)
    ordered = np.sort(error[~np.isnan(error)])
    called = error <= ordered[ordered <= share * np.arange(1, len(ordered) + 1) / len(ordered)].max(initial=-1)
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
