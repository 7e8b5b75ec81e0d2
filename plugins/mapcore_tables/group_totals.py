"""Which groups of an atlas are the totals of others, by their counts or by their names."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from mapcore.numerics import Array
from mapcore_tables.meaning.words import is_total

Key = tuple[str, ...]
_MOST_TO_COMBINE = 8
# A total that is off in a few areas still gives away the counts of the rest.
_MOST_AMISS = 0.1


def parts_of_totals(counts: Mapping[Key, Array]) -> dict[Key, list[Key]]:
    """For each total, the groups that it includes: those that add up to it, or else those that its name covers."""
    leaves: list[Key] = []
    found = {}
    for key in sorted(counts, key=lambda key: np.nanmean(np.append(counts[key], 0))):
        if parts := _adding_up(counts[key], {leaf: counts[leaf] for leaf in leaves}):
            found[key] = parts
        else:
            leaves.append(key)
    plain = [key for key in counts if key not in found and not any(map(is_total, key))]
    named = {
        key: [part for part in plain if all(is_total(a) or a == b for a, b in zip(key, part, strict=True))]
        for key in counts
        if key not in found and any(map(is_total, key))
    }
    return {key: parts for key, parts in (named | found).items() if parts}


def _adding_up(total: Array, others: Mapping[Key, Array]) -> list[Key]:
    spare = int(_MOST_AMISS * (total[:, 0] > 0).sum())
    keys = [key for key, ends in others.items() if (ends[:, 0] > total[:, 1]).sum() <= spare and (ends > 0).any()]
    if len(keys) < 2:
        return []
    for chosen in _subsets(total, [others[key] for key in keys]):
        low, high = np.sum([others[keys[n]] for n in chosen], axis=0).T
        known = ~np.isnan(low + total[:, 0])
        fits = (low <= total[:, 1] + 1e-6) & (total[:, 0] <= high + 1e-6)
        if (~fits[known]).sum() <= spare and low[known].any():
            return [keys[n] for n in chosen]
    return []


def _subsets(total: Array, others: Sequence[Array]) -> list[Sequence[int]]:
    """Those worth trying: all of them among few groups, and otherwise the whole and what a regression suggests."""
    everything = range(len(others))
    if len(others) <= _MOST_TO_COMBINE:
        return [some for size in range(len(others), 1, -1) for some in itertools.combinations(everything, size)]
    from scipy.optimize import nnls

    middles = np.column_stack([ends.mean(axis=1) for ends in (total, *others)])
    middles = middles[~np.isnan(middles[:, 0])]
    if not len(middles):
        return []
    weights, _ = nnls(np.nan_to_num(middles[:, 1:]), middles[:, 0], maxiter=100 * len(others))
    return [some for some in (everything, np.flatnonzero(weights > 0.5).tolist()) if len(some) > 1]
