"""What the counts say without a model: whether areas differ, and the whole map's level in each period.

A suppressed count enters with its mean and variance between its bounds, if its area had the map's risk.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mapcore import Areas, Settings
from mapcore.numerics import Array, Counts


class Cells(NamedTuple):
    """`fitted` are the counts to expect at one risk for all."""

    fitted: Array
    mean: Array
    variance: Array


def variation(areas: Areas, binomial: bool = False) -> float | None:
    """The p-value of a score test that every area has the same risk, at a level of its own in each period.

    An area's term is (O - E)² - O over all its periods. The sum's variance and skewness are those of Poisson counts,
    so the test holds where counts are small. Suppression lowers the true variance, and so makes it cautious.
    """
    areas, place, period = _standardized(areas)
    cells = np.zeros((3, len(areas)))
    for number in np.unique(period[areas.has_data]):
        rows = areas.has_data & (period == number)
        cells[:, rows] = _at_one_risk(areas.take(rows))
    fitted, mean, variance = (np.bincount(place, values) for values in cells)
    if (size := int((fitted > 0).sum())) < 2:
        return None
    # An area that expects under one case counts for less.
    weights = 1 / (fitted + 1)
    # Fitting the level takes this much from the sum.
    absorbed = weights @ fitted**2 / fitted.sum()
    # With a chance p of being a case, the term is ((O - E)² - O + p (2 O - E)) / (1 - p).
    trials = np.bincount(place, np.where(areas.has_data, areas.exposure, 0))
    share = np.minimum(fitted / np.maximum(trials, 1e-300), 1 - 1e-9) * binomial
    excess = weights @ (((mean - fitted) ** 2 + variance - mean + share * (2 * mean - fitted)) / (1 - share)) + absorbed
    kept = (size - 1) / size
    second, third = 2 * kept * weights**2 @ fitted**2, kept * weights**3 @ (4 * fitted**2 + 8 * fitted**3)
    freedom = 8 * second**3 / third**2
    return float(special.chdtrc(freedom, max(freedom + excess * np.sqrt(2 * freedom / second), 0)))


def gives_rates(areas: Areas) -> bool:
    return areas.expected is None and areas.strata is None


def totals(areas: Areas, settings: Settings) -> pd.DataFrame:
    """Each period's cases over its exposure, with Garwood's interval, in the areas that have data throughout."""
    assert areas.time is not None
    labels, unit = areas.time.labels, settings.per if gives_rates(areas) else 1
    areas, place, period = _standardized(areas)
    live, tail = np.unique(period[areas.has_data]), (1 - settings.level) / 2
    complete = np.bincount(place, areas.has_data) == len(live)
    table = np.full((len(labels), 3), np.nan)
    for number in live if complete.any() else ():
        own = areas.take(complete[place] & (period == number))
        fitted, mean, variance = (values.sum() for values in _at_one_risk(own))
        # Suppressed counts tell as much as fewer known ones would.
        if (cases := mean - variance) > 0:
            ends = special.gammaincinv([cases, cases + 1], [tail, 1 - tail]) * fitted / cases
        elif not own.suppressed.any():
            ends = np.array([0, -np.log(tail)])
        else:
            continue
        table[number] = np.array([fitted, *ends]) / own.exposure.sum() * unit
    columns = dict(zip(("estimate", "lower", "upper"), table.T, strict=True))
    return pd.DataFrame({"time": labels, "areas": int(complete.sum()), **columns})


def _standardized(areas: Areas) -> tuple[Areas, Array, Array]:
    """The areas adjusted for any strata, and the number of each row's place and period."""
    time = areas.time
    place = np.unique((areas.ids if time is None else time.area).astype(str), return_inverse=True)[1]
    period = np.zeros(len(areas), int) if time is None else time.period
    return areas if areas.strata is None else areas.standardized(), place, period


def _at_one_risk(areas: Areas) -> Cells:
    counts = Counts.from_areas(areas)
    rate = counts.pooled_rate()
    if counts.all_known or not rate:
        return Cells(rate * areas.exposure, areas.least_counts, np.zeros(len(areas)))
    _, chances = counts.marginal(
        special.xlogy(counts.count, rate * counts.exposure) - special.gammaln(counts.count + 1)
    )
    mean = counts.total(chances * counts.count)
    return Cells(rate * areas.exposure, mean, counts.total(chances * (counts.count - mean[counts.area]) ** 2))
