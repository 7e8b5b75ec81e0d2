"""From cells to a result, with its tables over time."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from mapcore import Areas, InputError, Note, Result, Settings
from mapcore.numerics import Array
from mapcore.posterior import Posterior
from mapcore_laplace.data import Data
from mapcore_laplace.fitting import infer, result
from mapcore_laplace.inference import OverTime
from mapcore_laplace.model import Contrasts
from mapcore_laplace.options import mixing
from mapcore_laplace.terms.bym2 import Bym2
from mapcore_laplace.terms.interactions import Autoregression, Shocks, Slopes
from mapcore_laplace.terms.periods import RandomWalk
from mapcore_laplace.terms.priors import Exponential
from mapcore_laplace.terms.term import Term

from . import Options

_MOST_CELLS, _MOST_PERIODS, _MOST_SPATIAL = 1_000_000, 400, 400_000
# A mean that is so many times the median hangs on a far tail.
_MOST_MEAN = 2.0
_MEDIAN = "barely determined: the estimate is a median"
_LEVEL_FORECAST = Note(
    "A forecast carries the whole map's last level forward, with a widening interval. It does not extend a trend.",
    code="forecast-level",
)


def terms(data: Data, options: Options, periods: int, known: int) -> list[Term]:
    """covariates + area + period + interaction. The periods after the first `known` are forecast."""
    sigma = Exponential(options.sigma_limit)
    # A lasting interaction can take the place of the areas' own effects.
    area = Bym2(data.links, sigma, mixing(options), has_rival=options.interaction in ("ar1", "spatial"))
    interactions: dict[str, list[Term]] = {
        "none": [],
        "linear": [Slopes(sigma, periods, known)],
        "iid": [Shocks(sigma, known)],
        "ar1": [Autoregression(sigma, periods, known)],
        "spatial": [Autoregression(sigma, periods, known, like=area)],
    }
    period, interaction = RandomWalk(sigma, periods, known), interactions[options.interaction]
    return [data.linear, area, period, *interaction, *data.curves(sigma), *data.groups(sigma)]


def space_time(areas: Areas, options: Options, settings: Settings) -> Result:
    assert areas.time is not None
    _check(areas, grid := areas.time.grid(), options)
    # Periods before the first data and after the last say nothing of an area's level or change.
    first, last = np.flatnonzero(areas.has_data[grid].any(axis=1))[[0, -1]].tolist()
    known = last + 1
    data = Data.of(areas, grid, options)
    contrasts = Contrasts(over_periods=_mean_and_slope(len(grid), first, known), of_areas=_shares(areas, grid))
    model = data.model(terms(data, options, len(grid), known), contrasts)
    found = infer(model, options, settings)
    assert found.over_time is not None
    fitted = result(data, model, found)
    tables, of_map = _tables(areas, grid, known, found.over_time, settings)
    notes = [*fitted.notes, *[_LEVEL_FORECAST] * (known < len(grid))]
    # Only an sd as large as the mean can go with such a tail, and medians are costly.
    if (vague := ~areas.has_data & (found.posterior.sd() > found.posterior.mean())).any():
        vague &= _is_vague(found.posterior)
        marks = {**fitted.area_notes, _MEDIAN: vague}
        fitted = attrs.evolve(fitted, estimate=_centres(found.posterior, vague), area_notes=marks)
    return attrs.evolve(fitted, tables={**tables, **fitted.tables}, summary={**of_map, **fitted.summary}, notes=notes)


def _check(areas: Areas, grid: Array, options: Options) -> None:
    periods, size = grid.shape
    if (grid < 0).any():
        raise InputError("space-time needs a row for each area in each period. Give one without data a missing count.")
    if areas.has_data[grid].any(axis=1).sum() < 2:
        raise InputError("Only one period has data, which shows no trend. Use bym2.")
    if periods > _MOST_PERIODS or grid.size > _MOST_CELLS:
        raise InputError(
            f"There are {size:,} areas in {periods:,} periods, and space-time takes at most {_MOST_PERIODS} "
            f"periods and {_MOST_CELLS:,} cells. Use a longer --period, or fewer with --where."
        )
    if options.interaction == "spatial" and size * periods**2 > _MOST_SPATIAL:
        raise InputError(
            f"--interaction spatial takes at most {int((_MOST_SPATIAL / size) ** 0.5)} periods of {size:,} areas, "
            f"and there are {periods}. Use --interaction ar1, or a longer --period."
        )


def _mean_and_slope(periods: int, first: int, known: int) -> Array:
    centred = np.arange(count := known - first) - (count - 1) / 2
    return np.pad([np.full(count, 1 / count), centred / (centred @ centred)], ((0, 0), (first, periods - known)))


def _is_vague(risks: Posterior) -> Array:
    return risks.mean() > _MOST_MEAN * risks.quantile(0.5)


def _centres(risks: Posterior, vague: Array) -> Array:
    return np.where(vague, risks.quantile(0.5), risks.mean())


def _shares(areas: Areas, grid: Array) -> Array:
    """A cell without data weighs as its area did in the last period that had any."""
    sizes = pd.DataFrame(np.where(areas.has_data, areas.exposure, np.nan)[grid]).ffill().bfill().fillna(0).to_numpy()
    return sizes / sizes.sum(axis=1, keepdims=True)


def _tables(
    areas: Areas, grid: Array, known: int, found: OverTime, settings: Settings
) -> tuple[dict[str, Any], dict[str, float]]:
    """The tables, and the whole map's change."""
    assert areas.time is not None
    threshold = (
        1.0 if settings.threshold is None else settings.threshold / (settings.per if areas.expected is None else 1)
    )
    tails = (1 - settings.level) / 2, (1 + settings.level) / 2

    def columns(risks: Posterior) -> dict[str, Array]:
        lower, upper = map(risks.quantile, tails)
        return {
            "estimate": _centres(risks, _is_vague(risks) | (settings.estimate == "median")),
            "sd": risks.sd(),
            "lower": lower,
            "upper": upper,
            "exceedance": risks.exceedance(threshold) if threshold else np.full(len(lower), np.nan),
        }

    exposure = areas.exposure[grid].sum(axis=1)
    raw = areas.observed[grid].sum(axis=1) / np.where(exposure > 0, exposure, np.nan)
    marks = {"forecast": np.arange(len(grid)) >= known, _MEDIAN: _is_vague(found.trend)}
    trend = {
        "time": list(areas.time.labels),
        "raw": raw,
        **columns(found.trend),
        "note": ["; ".join(text for text, mask in marks.items() if mask[k]) for k in range(len(grid))],
    }

    percent = 100 * np.expm1([found.slopes.mean(), *map(found.slopes.quantile, tails)])
    changes = dict(zip(("change", "change_lower", "change_upper"), percent, strict=True))
    labels = {"id": areas.time.area[grid[0]]} | ({} if areas.names is None else {"name": areas.names[grid[0]]})
    by_area = {
        "persistent": columns(found.persistent),
        "changes": {name: values[:-1] for name, values in changes.items()} | {"exceedance": found.steeper},
    }
    order = np.argsort(grid.min(axis=0))
    tables = {name: pd.DataFrame(labels | own).iloc[order].reset_index(drop=True) for name, own in by_area.items()}
    return {"trend": trend, **tables}, {f"map_{name}": values[-1] for name, values in changes.items()}
