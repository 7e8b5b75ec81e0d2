"""Where a group of an atlas is the total of others, it would give their hidden counts away."""

import attrs
import numpy as np
import pandas as pd

from mapcore._base.arrays import Array
from mapcore._base.messages import counted
from mapcore._contracts.areas import Areas
from mapcore._contracts.atlas import Atlas
from mapcore._contracts.notes import group_label, warn
from mapcore._registry import service
from mapcore._run.disclosure.bounds import concealed, with_bounds


def with_totals_concealed(atlas: Atlas, least: int) -> Atlas:
    """Such a total gets the sum of its parts' bounds, in the areas where subtraction would narrow one."""
    groups = {key: areas for key, areas in atlas.groups.items() if isinstance(areas, Areas)}
    ids = pd.Index(np.concatenate([atlas.map.ids, *(areas.ids for areas in groups.values())])).unique()
    true = {key: _ends(areas, ids) for key, areas in groups.items()}
    public = {key: concealed(areas, least) for key, areas in groups.items()}
    parts_of = service("group_totals")(true)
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
