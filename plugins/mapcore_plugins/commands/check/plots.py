"""The residual plots of Liu (2002), figures 4.1 to 4.3, as SVG."""

import base64
import io
from collections.abc import Iterator

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .held_out import FOLDS

_INK, _ALERT, _GUIDE = "#2b6a99", "#b3261e", "#777777"
_MOST_VECTOR_POINTS, _MOST_LABELS = 2000, 5


def residual_plots(residuals: pd.DataFrame, places: pd.DataFrame | None) -> Iterator[tuple[str, str]]:
    """Each plot's caption and data address. `places` has x and y by id."""
    table = residuals.dropna(subset="residual").sort_values("id")
    if table.empty:
        return
    relative = "expected" in table and table["expected"].notna().all()
    exposure = table["expected"] if relative else table["population"] / 1000
    unit, size = ("relative risk", "expected count") if relative else ("rate per 1,000", "population")

    axes, sd = _axes(f"Standard deviation ({unit})", "Observed less predicted"), table["sd"] / exposure
    _scatter(axes, sd, table["residual"] * sd, table)
    ends = np.array([sd.min(), sd.max()])
    axes.plot(ends, np.column_stack([2 * ends, -2 * ends]), color=_GUIDE, linestyle="--", linewidth=1)
    yield "Residuals against their standard deviation. About 95% should lie between the dashed lines.", _address(axes)

    # Where areas share one predicted risk, it differs only by what each fold left out, which would show a false slope.
    risk = table["predicted"] / exposure
    shared = (risk / risk.max()).round(6).nunique() <= FOLDS
    axes = _standardized_axes("Predicted count" if shared else f"Predicted {unit}")
    axes.set_xscale("log" if shared else "linear")
    _scatter(axes, table["predicted"] if shared else risk, table["residual"], table)
    yield "Standardised residuals against predictions. They should show no slope and no funnel.", _address(axes)

    quarters = _parts(exposure, ["smallest", "smaller", "larger", "largest"])
    yield f"By {size}. Each box should be centred near 0.", _boxes(table, quarters, f"Quarter of the areas, by {size}")

    if places is not None and len(xy := places.reindex(table["id"]).set_axis(table.index).dropna()) >= 8:
        bands = _parts(xy["y"], ["south", "north"])
        sides = pd.concat(_parts(band["x"], ["west", "east"]) for _, band in xy.groupby(bands, observed=True))
        regions = bands.astype(str) + "-" + sides.astype(str)
        yield "By region. A box away from 0 is a pattern that the model misses.", _boxes(table, regions, "Region")


def _parts(values: pd.Series, names: list[str]) -> pd.Series:
    positions = (values.rank(method="first").to_numpy(int) - 1) * len(names) // len(values)
    return pd.Series(pd.Categorical.from_codes(positions, names), values.index)


def _axes(across: str, up: str) -> Axes:
    axes = Figure(figsize=(4.8, 3.4), layout="constrained").subplots()
    axes.set(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
    axes.axhline(0, color=_GUIDE, linewidth=0.6)
    return axes


def _standardized_axes(across: str) -> Axes:
    axes = _axes(across, "Standardised residual")
    for end in (-2, 2):
        axes.axhline(end, color=_GUIDE, linestyle="--", linewidth=1)
    return axes


def _scatter(axes: Axes, x: pd.Series, y: pd.Series, table: pd.DataFrame) -> None:
    outlier = table["outlier"].to_numpy(bool)
    many = len(table) > _MOST_VECTOR_POINTS
    axes.scatter(x[~outlier], y[~outlier], s=4 if many else 16, color=_INK, alpha=0.65, linewidths=0, rasterized=many)
    axes.scatter(x[outlier], y[outlier], s=28, color=_ALERT, marker="D", linewidths=0)
    for row in table[outlier].nsmallest(_MOST_LABELS, "p_value").index:
        place = (x[row], y[row])
        axes.annotate(table["id"][row], place, (5, 0), textcoords="offset points", fontsize=8, parse_math=False)


def _boxes(table: pd.DataFrame, groups: pd.Series, across: str) -> str:
    axes = _standardized_axes(across)
    names, values = zip(*table["residual"].groupby(groups, observed=True), strict=True)
    axes.boxplot(values, tick_labels=names, medianprops={"color": _INK, "linewidth": 2}, flierprops={"markersize": 3})
    return _address(axes)


def _address(axes: Axes) -> str:
    picture, figure = io.BytesIO(), axes.figure
    assert isinstance(figure, Figure)
    # Without a fixed salt and date, no two files would be the same.
    with matplotlib.rc_context({"svg.hashsalt": "mapcore", "svg.fonttype": "none"}):
        figure.savefig(picture, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
