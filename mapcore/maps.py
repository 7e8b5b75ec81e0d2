"""Maps as matplotlib figures, and their scales and shapes for plugins that draw their own."""

from collections.abc import Callable, Mapping, Sequence

import attrs
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mapcore._base.arrays import Array
from mapcore._contracts.areas import Areas
from mapcore._output.layers import located
from mapcore._registry import service
from mapcore._results.fit import Fit
from mapcore._results.study import Study, fits_on_map

__all__ = ["Scale", "draw", "predicted", "scale", "shapes"]


@attrs.frozen(kw_only=True, eq=False)
class Scale:
    """Classes from the lowest up. `classify(table, column)` gives each row's class, or -1 for no value."""

    title: str
    note: str
    labels: Sequence[str]
    colours: Sequence[str]
    classify: Callable[[pd.DataFrame, str], Array]


def draw(
    result: Fit | Study | Mapping[str, Fit],
    *,
    legend: str = "auto",
    panel: str | Sequence[str] = (),
    table: str | None = None,
) -> Figure:
    """A matplotlib figure with a map for each fit, group and column that `panel` names, by default `estimate`.

    `legend` is "log" (diverging from 1, or from the overall rate, on a log scale), "quantile", "natural",
    "fixed:A,B,C", "model" (a mixture's own classes), or "auto": log for ratios, and otherwise quantile.
    `table` names another table of the fits to draw than `areas`.
    """
    fits = {"": result} if isinstance(result, Fit) else fits_on_map(result) if isinstance(result, Study) else result
    return service("draw")(fits, legend=legend, panel=panel, table=table)


def predicted(fit: Fit) -> Array:
    """Which rows of `fit.areas` maps mark as predicted: their count is missing, suppressed or yet to come."""
    return service("predicted")(fit)


def scale(fits: Sequence[Fit], columns: Sequence[str] = ("estimate",), legend: str = "auto") -> Scale:
    """One scale for these columns of all the fits.

    The breaks follow the estimates if those are shown, so that wild raw values fill the outer classes.
    """
    return service("scale")(fits, columns, legend)


def shapes(areas: Areas) -> Array:
    """Each area's shapely polygon or point as it is drawn, or None."""
    placed = located(pd.DataFrame({"id": areas.ids}), areas)
    return service("project")(placed.geometry) if "geometry" in placed else np.full(len(areas), None)
