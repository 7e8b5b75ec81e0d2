"""Draw a table with a row for each period as a line with its band."""

import math
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mapcore import Fit
from mapcore_figures.legend import quantity

_LINE, _GREY = "#2166ac", "#555555"
_MOST_TICKS = 12


def draw_trend(fit: Fit) -> Figure:
    """Groups get a panel each."""
    by, summary = fit.summary.get("by", []), fit.summary
    groups = list(fit.areas.groupby(by, sort=False)) if by else [((), fit.areas)]
    is_forecast = fit.noted("forecast")
    across = math.ceil(len(groups) ** 0.5)
    down = math.ceil(len(groups) / across)
    with matplotlib.rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(3.5 + 4 * across, 1.2 + 3.2 * down), layout="constrained")
        for place, (key, table) in enumerate(groups, start=1):
            axes = figure.add_subplot(down, across, place, title=", ".join(key), ylabel=quantity(fit))
            _plot(
                axes,
                table,
                int(is_forecast[table.index].sum()),
                summary["options"]["level"],
                summary["measure"] == "relative risk",
            )
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
        failed = "" if summary["converged"] else ". A FIT FAILED OR DID NOT CONVERGE"
        figure.suptitle(f"The whole map's trend: {summary['method']}{failed}", x=0, ha="left", size=14, weight="bold")
    return figure


def _plot(axes: Axes, table: pd.DataFrame, ahead: int, level: float, is_relative: bool) -> None:
    steps = np.arange(len(table))
    known = len(table) - ahead
    axes.plot(steps[:known], table["estimate"][:known], color=_LINE, label="Estimate")
    if "lower" in table:
        axes.fill_between(
            steps,
            table["lower"],
            table["upper"],
            color=_LINE,
            alpha=0.2,
            linewidth=0,
            label=f"{100 * level:g}% interval",
        )
    if known < len(table):
        axes.plot(steps[known - 1 :], table["estimate"][known - 1 :], "--", color=_LINE, label="Forecast")
    if "raw" in table and table["raw"].notna().any():
        axes.plot(steps, table["raw"], "o", color="black", markersize=min(4, 200 / len(table)), label="Observed")
    if is_relative:
        axes.axhline(1, color=_GREY, linewidth=0.6, zorder=0)
    shown = steps[:: math.ceil(len(steps) / _MOST_TICKS)]
    slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if table["time"].str.len().max() > 5 else {}
    axes.set_xticks(shown, table["time"].iloc[shown], **slant)
    axes.spines[["top", "right"]].set_visible(False)
