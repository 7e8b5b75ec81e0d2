"""What a layer holds over all periods: the whole map's trend, and the map of change."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from mapcore import maps

from .findings.over_time import step
from .pool import Pool, rounded
from .trend import trend_of
from .view import View

_CHANGES = ("change", "change_lower", "change_upper")
# In percent over all periods. A narrower class would paint a trifle dark.
_NARROWEST_CLASS = 5


def trend(view: View) -> dict[str, Any] | None:
    if (found := trend_of(view)) is None:
        return None
    return {name: rounded(column) for name, column in found.table.items()} | {
        "periods": view.periods,
        "kinds": ["o" if period in view.observed_periods else "p" for period in view.periods],
        "quantity": found.quantity,
        "comparable": found.is_comparable,
    }


def change(view: View, ids: pd.Index, pool: Pool) -> dict[str, Any] | None:
    table, cells = view.fit.tables.get("changes", pd.DataFrame()), view.fit.areas
    if not {"id", *_CHANGES} <= set(table) or table["change"].isna().all():
        return None
    table = table.set_index("id").reindex(ids)
    wanted = max(table["change"].abs().quantile(0.97) / 4, _NARROWEST_CLASS / len(view.observed_periods))
    unit = 10 ** np.floor(np.log10(wanted))
    width = unit * next(size for size in (1, 1.5, 2, 3, 5, 10) if unit * size >= wanted)
    legend = "fixed:" + ",".join(f"{width * k:.6g}" for k in range(-3, 4))
    scale = maps.scale([attrs.evolve(view.fit, areas=table)], ["change"], legend)
    decimals = 1 if width >= 0.5 else 2
    is_observed = cells["raw"].notna().groupby(cells["id"]).any().reindex(ids, fill_value=False)
    return {
        "title": f"Change per {step(view)}, %",
        "labels": scale.labels,
        "colours": scale.colours,
        "classes": pool.classes(scale.classify(table, "change")),
        "kinds": pool.add("".join(np.where(is_observed, "o", "p"))),
        "columns": [pool.numbers(table[name].to_numpy(float), decimals) for name in _CHANGES],
        "decimals": decimals,
    }
