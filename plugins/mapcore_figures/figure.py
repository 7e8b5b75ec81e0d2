"""Choose the figure that suits a table, and save it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import matplotlib
from matplotlib.figure import Figure

import mapcore.maps
from mapcore import Areas, Fit, InputError
from mapcore.toolkit import warn
from mapcore_figures.choropleth import draw_maps
from mapcore_figures.curves import draw_curves
from mapcore_figures.trend import draw_trend

# In inches.
_MARGIN = 0.2
# The tables that are known to need no shapes before there is a result.
_PLOTS = ("trend", "curves")


def check(areas: Areas | None, table: str | None, path: object) -> None:
    if table not in _PLOTS and (areas is None or (areas.geometry is None and areas.coordinates is None)):
        raise InputError(f"{path} is a map, but the data have no shapes. Give --geometry FILE, or --x and --y.")


def write(arguments: Mapping[str, Any], path: Path) -> None:
    # Without dates and random ids, the same result gives the same file.
    metadata = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}.get(path.suffix)
    with matplotlib.rc_context({"svg.hashsalt": "mapcore", "svg.fonttype": "none", "hatch.linewidth": 0.4}):
        figure = mapcore.maps.draw(**arguments)
        figure.savefig(path, dpi=150, metadata=metadata, bbox_inches="tight", pad_inches=_MARGIN)


def draw(fits: Mapping[str, Fit], legend: str, panel: str | Sequence[str], table: str | None) -> Figure:
    # A picture of the clusters is the map with their outlines.
    name = "areas" if table in (None, "clusters") else str(table)
    shown = {label: _showing(fit, name) for label, fit in fits.items()}
    if len(fits) == 1 and all(_is_over_time(fit, name) for fit in fits.values()):
        return _plotted(draw_trend(*shown.values()), legend, panel)
    if len(fits) == 1 and all({"covariate", "at"} <= set(fit.layout(name).key) for fit in fits.values()):
        return _plotted(draw_curves(*shown.values()), legend, panel)
    if not all({"geometry", "id"} & set(fit.areas) for fit in shown.values()):
        raise _no_shapes(name)
    return draw_maps(shown, legend, panel)


def _plotted(figure: Figure, legend: str, panel: str | Sequence[str]) -> Figure:
    if panel or legend != "auto":
        warn("not-a-map", "This figure is no map, so --panel and --legend have no part in it.")
    return figure


def _showing(fit: Fit, name: str) -> Fit:
    if name == "draws":
        raise _no_shapes(name)
    layout = fit.layout(name)
    table = {"areas": fit.areas, "parameters": fit.parameters, **fit.tables}[name]
    # Figures know a table's columns by the names that `areas` has.
    usual = {
        "estimate": layout.risks,
        "raw": layout.raw,
        "id": ["area"] if "area" in layout.key and "geometry" not in table else [],
    }
    return attrs.evolve(
        fit, areas=table.assign(**{n: table[own[0]] for n, own in usual.items() if own and n not in table})
    )


def _no_shapes(name: str) -> InputError:
    return InputError(f"The table '{name}' has no shapes, so it cannot be drawn. Choose another --table.")


def _is_over_time(fit: Fit, name: str) -> bool:
    layout = fit.layout(name)
    is_one_line = set(layout.key) - set(fit.summary.get("by", ())) == {"time"}
    return is_one_line and bool(layout.risks) and "geometry" not in fit.tables.get(name, ())
