"""Where to cut a map's values into classes. A class holds its upper break."""

import numpy as np

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import suggestion

LEGENDS = ("auto", "log", "quantile", "natural", "model", "fixed")
_MOST_BREAKS = 10
# The narrowest is not narrower, so that a map without real differences looks flat.
_LADDERS = ((1.05, 1.1, 1.2), (1.1, 1.25, 1.5), (1.2, 1.5, 2), (1.25, 2, 3), (1.5, 2.5, 5), (2, 5, 10))
_MOST_VALUES = 1500


def parse_legend(legend: str) -> tuple[str, Array]:
    """The kind of legend, and its breaks if they are fixed."""
    kind, _, text = str(legend).partition(":")
    if kind not in LEGENDS or (text and kind != "fixed"):
        raise InputError(f"--legend cannot be '{legend}'. {suggestion(kind, LEGENDS)}")
    if kind != "fixed":
        return kind, np.empty(0)
    try:
        breaks = np.array(text.split(","), float)
    except ValueError:
        breaks = np.array([np.nan])
    if not (np.isfinite(breaks).all() and (np.diff(breaks) > 0).all() and len(breaks) <= _MOST_BREAKS):
        raise InputError(
            f"--legend fixed needs 1 to {_MOST_BREAKS} rising numbers, as in fixed:0.8,1.25; got '{text}'."
        )
    return kind, breaks


def log_breaks(maps: list[Array], centre: float) -> Array:
    """Round ratios above and below the centre, wide enough for nine tenths of a typical map."""
    with np.errstate(divide="ignore"):
        reaches = [np.quantile(np.abs(np.log(values / centre)), 0.9, method="lower") for values in maps if len(values)]
    reach = np.median(reaches) if reaches else 0
    ladder = np.array(next((ladder for ladder in _LADDERS if np.log(ladder[-1]) >= reach), _LADDERS[-1]))
    below, above = centre / ladder[::-1], centre * ladder
    digits = 2 if centre == 1 else 3
    return np.array([*(f"{value:.{digits}g}" for value in below), *(f"{value:.3g}" for value in above)], float)


def quantile_breaks(values: Array, count: int) -> Array:
    """Equal values stay together, so ties give fewer classes."""
    distinct, times = _distinct(values)
    tops = np.unique(np.searchsorted(times.cumsum() * count, np.arange(1, count) * len(values)))
    tops = tops[tops < len(distinct) - 1]
    return _between(distinct, tops if len(tops) or len(distinct) == 1 else np.array([len(distinct) - 2]))


def natural_breaks(values: Array, count: int) -> Array:
    """The classes with the least sum of squares about their means (Fisher 1958), by dynamic programming."""
    distinct, times = _distinct(values)
    # A long list is cut only between bins, which are narrow both in rank and in value.
    cuts = np.arange(len(distinct) + 1)
    if len(distinct) > _MOST_VALUES:
        by_value = np.searchsorted(distinct, np.linspace(distinct[0], distinct[-1], _MOST_VALUES // 2))
        cuts = np.union1d(np.linspace(0, len(distinct), _MOST_VALUES // 2).astype(int), by_value)
    size, total = (np.append(0, part.cumsum())[cuts] for part in (times, times * (distinct - distinct.mean())))
    members = size - size[:, None]
    gain = np.where(members > 0, (total - total[:, None]) ** 2 / np.maximum(members, 1), -np.inf)
    best, starts = gain[0], []
    for _ in range(min(count, len(cuts) - 1) - 1):
        options = best[:, None] + gain
        best = options.max(axis=0)
        starts.append(options.argmax(axis=0))
    ends = [len(cuts) - 1]
    for start in reversed(starts):
        ends.append(start[ends[-1]])
    return _between(distinct, cuts[ends[:0:-1]] - 1)


def _distinct(values: Array) -> tuple[Array, Array]:
    """Values that differ by rounding alone are ties."""
    ordered = np.sort(values)
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > 1e-12 * np.abs(ordered).max())
    return ordered[starts], np.diff(starts, append=len(ordered))


def _between(distinct: Array, tops: Array) -> Array:
    return (distinct[tops] + distinct[tops + 1]) / 2
