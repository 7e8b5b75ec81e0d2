"""Outline a result's clusters on its map, and say what each is."""

import textwrap

import numpy as np
import pandas as pd
import shapely
from matplotlib import patheffects
from matplotlib.axes import Axes

from mapcore import Fit
from mapcore.numerics import Array

_HALO = [patheffects.withStroke(linewidth=3.5, foreground="white")]
_MOST_IN_WORDS, _LINE_LENGTH = 5, 135


def standing_out(fit: Fit) -> pd.DataFrame | None:
    """The clusters whose p-value is within the fit's level, in its table's group. None if none was sought."""
    table = fit.tables.get("clusters")
    if table is None or not {"cluster", "p_value"} <= set(table) or "cluster" not in fit.areas:
        return None
    for name in [*fit.summary.get("by", []), *["time"] * ("time" in table and "time" in fit.areas)]:
        table = table[table[name] == fit.areas[name].iloc[0]]
    return table[table["p_value"] <= 1 - fit.summary["options"]["level"] + 1e-12]


def draw_outlines(axes: Axes, fit: Fit, shapes: Array) -> None:
    """Low clusters are dashed. Points get a ring around their hull."""
    if (clusters := standing_out(fit)) is None:
        return
    margin = np.ptp(axes.get_xlim()) / 35
    for row in clusters.to_dict("records"):
        members = shapes[
            fit.areas["cluster"].eq(row["cluster"]).to_numpy(bool, na_value=False) & ~shapely.is_missing(shapes)
        ]
        if (whole := shapely.union_all(shapely.make_valid(members))).is_empty:
            continue
        # Closing slivers keeps inner borders from showing.
        whole = whole.buffer(margin / 100).buffer(-margin / 100) if whole.area else whole.convex_hull.buffer(margin)
        style = "--" if row.get("observed", 1) < row.get("expected", 0) else "-"
        for ring in shapely.get_rings(shapely.get_parts(whole)):
            axes.plot(
                *shapely.get_coordinates(ring).T, style, color="black", linewidth=1.6, path_effects=_HALO, clip_on=False
            )
        inside = whole.representative_point()
        axes.text(
            inside.x,
            inside.y,
            str(row["cluster"]),
            ha="center",
            va="center",
            weight="bold",
            path_effects=_HALO,
        )


def in_words(fit: Fit) -> str:
    """What goes under the map."""
    if (clusters := standing_out(fit)) is None:
        return ""
    if clusters.empty:
        return "No cluster stands out from chance."
    rows = clusters[:_MOST_IN_WORDS].to_dict("records") if "finding" in clusters and "by" not in fit.summary else []
    lines = [f"{row['cluster']}. {row['finding']}" for row in rows]
    lines.append(
        "Outlines are clusters that stand out from chance, dashed if low. Their edges are uncertain, and they show no "
        "cause."
    )
    return "\n".join(textwrap.fill(line, _LINE_LENGTH, subsequent_indent="    ") for line in lines)
