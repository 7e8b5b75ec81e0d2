"""Whether the numbers of two fits differ by more than a limit."""

import numbers

import numpy as np
from battery import EXACT

# These tell how an answer was reached, and are no part of it: counts of steps, and Monte Carlo diagnostics.
_EFFORT = {"iterations", "integration", "ess", "hat", "mcse", "se", "effective"}
_ON_THE_SCALE_OF_SD = ("estimate", "sd", "lower", "upper")
# A shift of one standard deviation moves a normal probability by at most this.
_DENSITY = 0.4


def _numbers(tables, summary):
    found = {("summary", name): value for name, value in summary.items() if isinstance(value, numbers.Real)}
    for title, table in tables.items():
        for name, column in table.items():
            if name == "verdict":
                found[title, name] = column.map({"low": -1, "unclear": 0, "high": 1}).to_numpy(float)
            elif column.dtype.kind in "fiub":
                found[title, name] = column.to_numpy(float, na_value=np.nan)
    return {key: np.asarray(value, float) for key, value in found.items() if not set(key[1].split("_")) & _EFFORT}


def _unit(before, title, name, limit):
    size = np.abs(np.nan_to_num(before[title, name], posinf=0, neginf=0))
    if limit == EXACT:
        return np.maximum(size, max(size.max(initial=0) / 1000, 1e-3 * (title == "summary")))
    if name in _ON_THE_SCALE_OF_SD and (title, "sd") in before:
        return np.where(before[title, "sd"] > 0, before[title, "sd"], size)
    return _DENSITY if name == "exceedance" else size.max(initial=0)


def changed(original, mutated, limit):
    """The names of the columns and entries that moved, or that only one fit has."""
    before, after = _numbers(*original), _numbers(*mutated)

    def is_close(key):
        old, new = before[key], after[key]
        if old.shape != new.shape:
            return False
        with np.errstate(invalid="ignore"):
            close = np.abs(new - old) <= limit * _unit(before, *key, limit)
        return (close | (old == new) | (np.isnan(old) & np.isnan(new))).all()

    return {" ".join(key) for key in before | after if not (key in before and key in after and is_close(key))}
