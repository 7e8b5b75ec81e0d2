"""Maps as matplotlib figures, and their scales and shapes for plugins that draw their own."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from mapcore._base.arrays import Array
from mapcore._output import choropleth
from mapcore._output.choropleth import shapes
from mapcore._output.legend import Scale, shared_scale
from mapcore._run.results import Fit, Study, contents_of

__all__ = ["Scale", "draw", "predicted", "scale", "shapes"]


def draw(result: Fit | Study | Mapping[str, Fit], *, legend: str = "auto", panel: str | Sequence[str] = ()) -> Figure:
    """A matplotlib figure with a map for each fit, group and column that `panel` names, by default `estimate`.

    `legend` is "log" (diverging from 1, or from the overall rate, on a log scale), "quantile", "natural",
    "fixed:A,B,C", "model" (a mixture's own classes), or "auto": log for ratios, and otherwise quantile.
    """
    if isinstance(result, Fit | Study):
        return choropleth.draw(choropleth.fits_of(contents_of(result)), legend, panel)
    return choropleth.draw({label: contents_of(fit) for label, fit in result.items()}, legend, panel)


def predicted(fit: Fit) -> Array:
    """Which rows of `fit.areas` maps mark as predicted: their count is missing, suppressed or yet to come."""
    return choropleth.predicted(contents_of(fit))


def scale(fits: Sequence[Fit], columns: Sequence[str] = ("estimate",), legend: str = "auto") -> Scale:
    """One scale for these columns of all the fits.

    The breaks follow the estimates if those are shown, so that wild raw values fill the outer classes.
    """
    return shared_scale([contents_of(fit) for fit in fits], columns, legend)
