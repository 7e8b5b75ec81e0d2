"""Draw the curved effects of covariates, each as a line with its band."""

import math

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from mapcore import Fit

_LINE, _GREY = "#2166ac", "#555555"
# Over a wider range of ratios than this, round steps would crowd at the top of a log scale.
_NARROW = 2.5
# Across a gap in the data, a band can have any width.
_WIDEST = 100


def draw_curves(fit: Fit) -> Figure:
    """Each covariate gets a panel, and so does each group, and each period that was fitted apart."""
    table, summary = fit.areas, fit.summary
    ratio = "odds_ratio" if "odds_ratio" in table else "relative_risk"
    by = [name for name in (*summary.get("by", []), "time") if name in table]
    curves = list(table.groupby([*by, "covariate"], sort=False))
    across = math.ceil(len(curves) ** 0.5)
    down = math.ceil(len(curves) / across)
    with matplotlib.rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(3 + 4 * across, 1.4 + 3.2 * down), layout="constrained")
        for place, ((*key, covariate), curve) in enumerate(curves, start=1):
            axes = figure.add_subplot(down, across, place, title=", ".join(key), xlabel=covariate)
            axes.set_ylabel(f"{ratio.replace('_', ' ').capitalize()} (log scale)")
            _plot(axes, curve, ratio, summary["options"]["level"], table[table["covariate"] == covariate])
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
        failed = "" if summary["converged"] else ". A FIT FAILED OR DID NOT CONVERGE"
        figure.suptitle(f"Curved effects: {summary['method']}{failed}", x=0, ha="left", size=14, weight="bold")
    return figure


def _plot(axes: Axes, curve: pd.DataFrame, ratio: str, level: float, alike: pd.DataFrame) -> None:
    """`alike` has all the curves that share this one's scale."""
    at, lower, upper = curve["at"], curve["lower"], curve["upper"]
    axes.plot(at, curve[ratio], color=_LINE, label="Estimate")
    axes.fill_between(at, lower, upper, color=_LINE, alpha=0.2, linewidth=0, label=f"{100 * level:g}% interval")
    axes.axhline(1, color=_GREY, linewidth=0.6, zorder=0, label="Average over the areas")
    axes.set_yscale("log")
    least, most = max(alike["lower"].min(), 1 / _WIDEST) / 1.05, min(alike["upper"].max(), _WIDEST) * 1.05
    axes.set_ylim(least, most)
    steps = (1, 1.5, 2, 3, 5, 7) if most < 10 * least else (1, 2, 5) if most < 300 * least else (1,)
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5]) if most < _NARROW * least else LogLocator(subs=steps))
    if "values_nearby" in curve:
        seen, on_axis = at[curve["values_nearby"] > 0], axes.get_xaxis_transform()
        axes.plot(
            seen, [0.015] * len(seen), "|", color=_GREY, markersize=5, transform=on_axis, label="Values with data"
        )
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.spines[["top", "right"]].set_visible(False)
