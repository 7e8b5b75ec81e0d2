"""--fdr: call areas high or low, so that the expected share of false calls is at most the one asked for."""

import attrs
import numpy as np
import pandas as pd

from mapcore._base.arrays import Array
from mapcore._base.messages import InputError
from mapcore._results.fit import Fit
from mapcore._run.job import Job


def give_verdicts(job: Job) -> None:
    """A method that gives its own keeps them."""
    fit, method, share = job.fit, job.method, job.settings.fdr
    if share is None or "verdict" in fit.areas:
        return
    table = fit.areas.copy()
    if "areas_used" not in fit.summary or _lacks_yardstick(fit):
        verdicts = pd.Series(np.nan, table.index, object)
    elif "exceedance" in table and "local-priors" not in method.takes:
        exceedance = table["exceedance"].mask(fit._is_guessed())
        verdicts = pd.Series(_by_posterior(exceedance.to_numpy(float), share), table.index).where(exceedance.notna())
    elif "lower" in table and fit.summary["options"].get("threshold") is not None:
        verdicts = _by_intervals(job, share)
    elif "lower" in table:
        raise InputError("--fdr needs a value to compare the estimates with. Give --threshold.")
    else:
        raise InputError(f"{method.name} gives no intervals, so --fdr does not apply to it.")
    table.insert(list(table).index("name" if "name" in table else "note"), "verdict", verdicts)
    job.fit = attrs.evolve(fit, areas=table)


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


def _by_intervals(job: Job, share: float) -> pd.Series:
    """Benjamini and Hochberg (1995): the most areas, k of m, whose intervals at 1 - share k / m miss the threshold."""
    fit, verdicts = job.fit, job.fit.verdicts()
    # The rule of NCHS judges 95% intervals, and withholds nothing.
    reliability = None if job.settings.reliability == "nchs" else job.settings.reliability
    # The members of a region share one test.
    counts = ~fit.areas.filter(["time", "region"]).duplicated() if "region" in fit.areas else True
    called = tested = int((verdicts.notna() & counts).sum())
    while called:
        stricter = job.again(level=1 - share * called / tested, fdr=None, reliability=reliability)
        verdicts = stricter.verdicts().where(verdicts.notna())
        before, called = called, int((verdicts.isin(["high", "low"]) & counts).sum())
        if called >= before:
            break
    return verdicts
