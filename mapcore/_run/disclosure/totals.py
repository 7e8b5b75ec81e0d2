"""Where a group of an atlas is the total of others, it would give their hidden counts away."""

import itertools
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
import pandas as pd

from mapcore._base.arrays import Array
from mapcore._base.messages import counted
from mapcore._contracts.areas import Areas
from mapcore._contracts.atlas import Atlas
from mapcore._contracts.notes import Key, group_label, warn
from mapcore._registry import service
from mapcore._run.disclosure.bounds import concealed, with_bounds

_MOST_TO_COMBINE = 8
# A total that is off in a few areas still gives away the counts of the rest.
_MOST_AMISS = 0.1


def with_totals_concealed(atlas: Atlas, least: int) -> Atlas:
    """Such a total gets the sum of its parts' bounds, in the areas where subtraction would narrow one."""
    groups = {key: areas for key, areas in atlas.groups.items() if isinstance(areas, Areas)}
    ids = pd.Index(np.concatenate([atlas.map.ids, *(areas.ids for areas in groups.values())])).unique()
    true = {key: _ends(areas, ids) for key, areas in groups.items()}
    public = {key: concealed(areas, least) for key, areas in groups.items()}
    parts_of = _parts(true)
    changed = False
    for key, parts in parts_of.items():
        ends = sum(np.nan_to_num(_ends(public[part], ids)) for part in parts)
        rows = ids.get_indexer(pd.Index(groups[key].ids))
        (low, high), own = np.asarray(ends)[rows].T, true[key][rows]
        # The margin is for counts that are not whole, whose upper bound is short by less than 1.
        margin = len(parts) * bool((np.nan_to_num(own) % 1).any())
        if (telling := (low < high) & (low <= own[:, 1]) & (own[:, 0] <= high + margin)).any():
            public[key] = concealed(with_bounds(groups[key], telling, np.floor(low), np.ceil(high)), least)
            changed = True
            warn(
                "total-concealed",
                f"The group {group_label(atlas.by, key)} includes others, so it is hidden too in "
                f"{counted(int(telling.sum()), 'area')}, where subtraction would give a hidden count.",
            )
    # Every group, because regions that differ between a total and its parts would allow subtraction too.
    return attrs.evolve(atlas, groups={**atlas.groups, **public}) if changed else atlas


def _ends(areas: Areas, ids: pd.Index) -> Array:
    """The least and most of each count, in the order of `ids`."""
    ends = np.full((len(ids), 2), np.nan)
    known = areas.observed[:, None]
    ends[ids.get_indexer(pd.Index(areas.ids))] = known if areas.bounds is None else np.fmax(known, areas.bounds)
    return ends


def _parts(counts: Mapping[Key, Array]) -> dict[Key, list[Key]]:
    """For each total, the groups that it includes: those that add up to it, or else those that its name covers."""
    leaves: list[Key] = []
    found = {}
    for key in sorted(counts, key=lambda key: np.nanmean(np.append(counts[key], 0))):
        if parts := _adding_up(counts[key], {leaf: counts[leaf] for leaf in leaves}):
            found[key] = parts
        else:
            leaves.append(key)
    is_total = service("is_total")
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
