"""Draw results as maps, side by side on shared scales."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import matplotlib
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mapcore import Fit, InputError
from mapcore.maps import Scale
from mapcore.numerics import Array, centroids
from mapcore.toolkit import suggestion
from mapcore_figures.clusters import draw_outlines, in_words, standing_out
from mapcore_figures.legend import RISK_COLUMNS, shared_scale
from mapcore_figures.outlines import drawn, paths, projected

_BORDER = "#555555"
_GAPS = {"Suppressed": {"facecolor": "#ffffff", "hatch": "////"}, "No estimate": {"facecolor": "#b0b0b0"}}
_PREDICTED = "Predicted, not observed"
# Dots over an area's own colour.
_STIPPLE = {"facecolor": "none", "hatch": "...."}
_NOT_SHOWN = ("count-suppressed", "count-hidden", "near-hidden-count", "withheld")
_WITHOUT_COUNT = (
    *("count-suppressed", "count-hidden", "predicted", "forecast", "no-data", "count-missing", "missing-value"),
    *("exposure-missing", "exposure-zero", "cases-without-people"),
)
_MOST_PERIODS, _MOST_IN_A_ROW = 24, 6
# In inches.
_LONG_SIDE, _HEADING, _PANEL_TITLE = 8.0, 0.75, 0.3


@attrs.frozen(kw_only=True, eq=False)
class _Panel:
    title: str
    fit: Fit
    column: str
    shapes: Array

    @property
    def kind(self) -> str:
        """Panels of one kind share a scale."""
        in_units = self.column == "estimate" or (
            self.column in RISK_COLUMNS and self.fit.summary["measure"] not in ("score", "probability")
        )
        return f"{self.fit.summary['measure']} {self.fit.summary['options']['per']}" if in_units else self.column

    def members(self, shared: Scale) -> dict[str, Array]:
        table = self.fit.areas
        number = shared.classify(table, self.column)
        hidden = self.fit.noted(*_NOT_SHOWN).to_numpy()
        classes = {label: number == k for k, label in enumerate(shared.labels)}
        is_modelled = self.column not in ("observed", "raw", "expected", "population")
        return classes | {
            _PREDICTED: (number >= 0) & predicted(self.fit) & is_modelled,
            "Suppressed": (number < 0) & hidden,
            "No estimate": (number < 0) & ~hidden,
        }


def predicted(fit: Fit) -> Array:
    """The rows with an estimate that no known count of their own stands behind."""
    has_estimate = fit.areas.reindex(columns=["estimate"])["estimate"].notna()
    return (fit.noted(*_WITHOUT_COUNT) & has_estimate).to_numpy()


def draw_maps(result: Mapping[str, Fit], legend: str, panel: str | Sequence[str]) -> Figure:
    tables = [fit.areas for fit in result.values()]
    usual = (
        "change" if tables and all("change" in table and "estimate" not in table for table in tables) else "estimate"
    )
    panels = _panels(result, [panel] if isinstance(panel, str) else list(dict.fromkeys(panel)) or [usual])
    scales = {}
    for kind in dict.fromkeys(p.kind for p in panels):
        alike = [p for p in panels if p.kind == kind]
        fits = list({id(p.fit): p.fit for p in alike}.values())
        # The user's choice is about the risks, and not about a second quantity beside them.
        chosen = (
            legend if alike[0].column in RISK_COLUMNS or not any(p.column in RISK_COLUMNS for p in panels) else "auto"
        )
        scales[kind] = shared_scale(fits, list(dict.fromkeys(p.column for p in alike)), chosen)

    # Names from the data may hold dollar signs.
    with matplotlib.rc_context({"text.parse_math": False}):
        figure = _layout(panels)
        for axes, p in zip(figure.axes, panels, strict=True):
            styles = _styles(scales[p.kind])
            for label, members in p.members(scales[p.kind]).items():
                _paint(axes, p.shapes[members & drawn(p.shapes)], styles[label], len(p.shapes), len(panels))
            draw_outlines(axes, p.fit, p.shapes)
        _add_legends(figure, panels, scales)
        words = dict.fromkeys(filter(None, (in_words(p.fit) for p in panels)))
        figure.text(0, 0, max(words, key=len, default=""), va="top", size=9, color=_BORDER)
        first, methods = panels[0], {p.fit.summary["method"] for p in panels}
        heading = scales[first.kind].title + (f": {methods.pop()}" if len(methods) == 1 else "")
        figure.text(0, 1, heading, va="top", size=14, weight="bold")
        figure.text(0, 1 - 0.3 / figure.get_figheight(), _caption(panels, scales[first.kind]), va="top", color=_BORDER)
    return figure


def _panels(fits: Mapping[str, Fit], columns: list[str]) -> list[_Panel]:
    if not fits:
        raise InputError("This result has no fit to map. Write it as a table.")
    mappable = {column for fit in fits.values() for column in fit.areas.select_dtypes("number")}
    absent = [column for column in columns if column not in mappable]
    panels, raw_shown = [], set()
    for label, given in fits.items():
        fit = attrs.evolve(given, areas=_some_periods(given).reset_index(drop=True))
        if not drawn(outlines := projected(fit.to_geopandas().geometry)).any():
            raise InputError("No area has a shape or coordinates to draw. Check --geometry, or --x and --y.")
        numeric = list(fit.areas.select_dtypes("number"))
        if absent:
            raise InputError(f"There is no column '{absent[0]}' to map. {suggestion(absent[0], numeric)}")
        by = [*fit.summary.get("by", []), *["time"] * ("time" in fit.areas and "periods" in fit.summary)]
        for key, table in fit.areas.groupby(by, sort=False) if by else [((), fit.areas)]:
            group = attrs.evolve(fit, areas=table)
            for column in columns:
                # Raw values are the same whatever the method.
                if column in numeric and (column != "raw" or key not in raw_shown):
                    raw_shown |= {key} if column == "raw" else set()
                    words = [
                        *key,
                        "forecast" * bool(group.noted("forecast").all()),
                        label * (column != "raw"),
                        column * (len(columns) > 1 and (column != "estimate" or not label)),
                    ]
                    title = ", ".join(filter(None, words))
                    panels.append(_Panel(title=title, fit=group, column=column, shapes=outlines[table.index]))
    return panels


def _some_periods(fit: Fit) -> pd.DataFrame:
    """Of very many, some at even steps back from the last; and only those with a cluster, if there are any."""
    table = fit.areas
    if len(times := table["time"].unique() if "time" in table else []) <= _MOST_PERIODS:
        return table
    if (
        "by" not in fit.summary
        and (clusters := standing_out(fit)) is not None
        and "start" in clusters
        and len(clusters)
    ):
        times = table["time"][table["cluster"].isin(clusters["cluster"])].unique()
    return table[table["time"].isin(times[:: -math.ceil(len(times) / _MOST_PERIODS)])]


def _layout(panels: list[_Panel]) -> Figure:
    """A grid about as wide as a page, in which every map has the same extent."""
    west, south, east, north = shapely.total_bounds(np.concatenate([p.shapes for p in panels]))
    span = max(east - west, north - south) or 1.0
    width, height = (max(side / span, 0.3) for side in (east - west, north - south))
    count = len(panels)
    # Dots have no outline to show where one panel ends and the next begins.
    edge = span / (80 if count == 1 else 40 if (shapely.get_dimensions(panels[0].shapes) == 2).any() else 7)

    def misfit(across: int) -> float:
        down = math.ceil(count / across)
        return abs(math.log(across * width / (down * height) / 1.4)) + 3 * (across * down - count) / count

    across = min(range(1, count + 1), key=misfit)
    times = [p.fit.areas["time"].iloc[0] if "time" in p.fit.areas else None for p in panels]
    # Time runs along each row, unless the maps would be too small.
    if (
        (periods := len(set(times))) > 1
        and times == times[:periods] * (count // periods)
        and periods * width <= _MOST_IN_A_ROW * height
    ):
        across = periods
    down = math.ceil(count / across)
    inches = max(_LONG_SIDE * min(count, 4) ** 0.2 / max(across * width, down * height), 2.0)
    width, height, gap = width * inches, height * inches, _PANEL_TITLE * any(p.title for p in panels)
    total = np.array([across * width, down * (height + gap) + _HEADING] * 2)
    figure = Figure(figsize=tuple(total[:2]))
    for position, panel in enumerate(panels):
        row, column = divmod(position, across)
        axes = figure.add_axes(tuple([column * width, (down - 1 - row) * (height + gap), width, height] / total))
        axes.set(xlim=(west - edge, east + edge), ylim=(south - edge, north + edge), aspect="equal")
        axes.set_title(panel.title, size=11, pad=2)
        axes.set_axis_off()
    return figure


def _styles(shared: Scale) -> dict[str, Any]:
    """Highest first, as a legend reads."""
    classes = {label: {"facecolor": c} for label, c in zip(shared.labels[::-1], shared.colours[::-1], strict=True)}
    return classes | {_PREDICTED: _STIPPLE} | _GAPS


def _add_legends(figure: Figure, panels: list[_Panel], scales: Mapping[str, Scale]) -> None:
    top = figure.get_figheight() - _HEADING
    for kind, shared in scales.items():
        members = [p.members(shared) for p in panels if p.kind == kind]
        counts = {label: sum(int(own[label].sum()) for own in members) for label in members[0]}
        handles = [
            Patch(
                edgecolor=_BORDER, linewidth=0.5, label=label + f"  ({counts[label]:,})" * (len(panels) == 1), **style
            )
            for label, style in _styles(shared).items()
            if counts[label] or label in shared.labels
        ]
        figure.legend(
            handles=handles,
            title=shared.title + f"\n(number of {_noun(panels[0].fit)})" * (len(panels) == 1),
            loc="upper left",
            bbox_to_anchor=(1, top / figure.get_figheight()),
            frameon=False,
            alignment="left",
            handleheight=1.3,
        )
        top -= 0.7 + 0.25 * len(handles)


def _noun(fit: Fit) -> str:
    return "areas" if "id" in fit.areas or "area" in fit.areas else "regions" if "region" in fit.areas else "cells"


def _caption(panels: list[_Panel], shared: Scale) -> str:
    first = max(panels, key=lambda panel: len(panel.shapes))
    undrawn = int((~drawn(first.shapes)).sum())
    parts = [f"{len(first.shapes):,} {_noun(first.fit)}" + (f", {undrawn:,} without a shape." if undrawn else ".")]
    parts = [*parts * (len(panels) == 1 or undrawn > 0), shared.note]
    if first.fit.summary.get("periods", 0) > _MOST_PERIODS and "time" in first.fit.areas:
        parts.append("Not every period is shown.")
    if first.fit.summary["measure"] == "relative risk" and first.column != "change":
        parts.append("A risk of 1 is as expected.")
    if not all(panel.fit.summary["converged"] for panel in panels):
        parts.append("A FIT FAILED OR DID NOT CONVERGE.")
    return " ".join(filter(None, parts))


def _paint(axes: Axes, outlines: Array, fill: Mapping[str, str], total: int, panels: int) -> None:
    crowding = total * math.sqrt(panels)
    line = min(4 / math.sqrt(crowding), 0.5) if crowding < 10_000 else 0
    style: dict[str, Any] = {"edgecolors": _BORDER, "linewidths": line, "hatch": fill.get("hatch")}
    style["facecolors"] = fill["facecolor"]
    if fill is _STIPPLE:
        # A hatch has the colour of the edge, and grey dots are lost on the darkest classes.
        style |= {"edgecolors": "black", "linewidths": 0}
    is_polygon = shapely.get_dimensions(outlines) == 2
    if is_polygon.any():
        axes.add_collection(PathCollection(paths(outlines[is_polygon]), antialiaseds=line > 0, **style), autolim=False)
    if not is_polygon.all():
        x, y = centroids(outlines[~is_polygon], lonlat=False).T
        axes.scatter(x, y, s=np.clip(90_000 / total, 1, 150) / panels**0.7, clip_on=False, **style)
