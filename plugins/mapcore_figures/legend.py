"""The classes and colours that one or more maps share."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap, to_hex

from mapcore import Fit, InputError
from mapcore.maps import Scale
from mapcore.numerics import Array
from mapcore_figures.breaks import log_breaks, natural_breaks, parse_legend, quantile_breaks

# ColorBrewer's YlOrRd and the two arms of RdBu, which readers with colour blindness can order.
_RISING = ("#ffffb2", "#fecc5c", "#fd8d3c", "#f03b20", "#bd0026")
_ABOVE, _NEUTRAL, _BELOW = ("#fddbc7", "#ef8a62", "#b2182b"), "#f7f7f7", ("#d1e5f0", "#67a9cf", "#2166ac")
# PRGn, so that a map of certainty is not read as one of risk.
_SURE = ("#1b7837", "#a6dba0", _NEUTRAL, "#c2a5cf", "#762a83")
# YlGnBu, which does not say "danger".
_COMPONENTS = ("#ffffcc", "#a1dab4", "#41b6c4", "#2c7fb8", "#253494")
_CLASSES = 5
_SIGNIFICANCE = (0.001, 0.01, 0.05)
_LEANING = 0.2
_RATIOS = ("relative risk", "odds ratio")
RISK_COLUMNS = ("raw", "estimate", "lower", "upper")


def shared_scale(fits: Sequence[Fit], columns: Sequence[str], legend: str) -> Scale:
    kind, breaks = parse_legend(legend)
    summary = fits[0].summary
    if tuple(columns) == ("exceedance",):
        return _by_certainty(fits)
    if tuple(columns) == ("change",) and kind in ("auto", "log", "fixed"):
        return _by_change(np.concatenate(_known(fits, columns)), breaks if kind == "fixed" else None)
    if summary["measure"] == "probability" and "estimate" in columns:
        return _by_significance("category" in fits[0].areas)
    if kind == "model":
        return _by_model(fits, columns)

    is_risk = columns[0] in RISK_COLUMNS and summary["measure"] != "score"
    title = quantity(fits[0]) if columns[0] in RISK_COLUMNS else columns[0]
    centre = 1.0 if is_risk and summary["measure"] in _RATIOS else None
    maps = _known(fits, ["estimate"] if "estimate" in columns else columns)
    shown, leading = np.concatenate(_known(fits, columns)), np.concatenate(maps)
    if not len(leading):
        return Scale(title=title, note="", labels=[], colours=[], classify=lambda table, _: np.full(len(table), -1))
    if kind == "auto" or (kind == "log" and not is_risk):
        kind = "log" if centre else "quantile"
    if kind == "log" and not (centre := centre or summary["options"].get("threshold") or float(np.median(leading))):
        kind, centre = "quantile", None

    if kind in ("quantile", "natural"):
        breaks = (quantile_breaks if kind == "quantile" else natural_breaks)(leading, _CLASSES)
        number = np.searchsorted(breaks, shown)
        ends = np.array([[shown[number == k].min(), shown[number == k].max()] for k in range(len(breaks) + 1)])
        labels, note = _range_labels(ends), "Classes are " + ("quantiles." if kind == "quantile" else "natural breaks.")
    else:
        breaks = log_breaks(maps, centre or 1) if kind == "log" else breaks
        ends = np.column_stack([np.append(-np.inf, breaks), np.append(breaks, np.inf)])
        labels, note = (
            _break_labels(breaks),
            f"Classes are on a log scale, centred on {_rounded(centre)}." if kind == "log" else "",
        )
    colours = _ramp(_RISING, len(ends)) if centre is None else _diverging(ends, centre)
    return Scale(title=title, note=note, labels=labels, colours=colours, classify=_cutting(breaks))


def _known(fits: Sequence[Fit], columns: Sequence[str]) -> list[Array]:
    return [fit.areas[column].dropna().to_numpy(float) for fit in fits for column in columns if column in fit.areas]


def _cutting(breaks: Array) -> Callable[[pd.DataFrame, str], Array]:
    def classify(table: pd.DataFrame, column: str) -> Array:
        values = table[column].to_numpy(float, na_value=np.nan)
        return np.where(np.isnan(values), -1, np.searchsorted(breaks, values))

    return classify


def _rounded(value: Any) -> str:
    """Three digits, and no exponent for a large rate."""
    return f"{float(f'{value:.3g}'):,.10g}"


def quantity(fit: Fit) -> str:
    measure, per = fit.summary["measure"], fit.summary["options"]["per"]
    if measure != "rate":
        return str(measure).capitalize()
    return "Rate per person" if per == 1 else f"Rate per {per:,.10g}"


def _ramp(colours: Sequence[str], count: int) -> list[str]:
    shades = LinearSegmentedColormap.from_list("ramp", colours, N=1001)
    return [to_hex(shades(step / (count - 1) if count > 1 else 0.25)) for step in range(count)]


def _diverging(ends: Array, centre: float) -> list[str]:
    """Blue below the centre and red above it, as deep on one side as on the other; a class across it is white."""
    below = int(((ends[:, 0] < centre) & (ends[:, 1] <= centre)).sum())
    above = int(((ends[:, 0] >= centre) & (ends[:, 1] > centre)).sum())
    steps = max(below, above)
    return [
        *_ramp(_BELOW, steps)[:below][::-1],
        *[_NEUTRAL] * (len(ends) - below - above),
        *_ramp(_ABOVE, steps)[:above],
    ]


def _break_labels(breaks: Array) -> list[str]:
    texts = [f"{value:,.10g}" for value in breaks]
    return [f"up to {texts[0]}", *(f"{low} to {high}" for low, high in itertools.pairwise(texts)), f"over {texts[-1]}"]


def _range_labels(ends: Array) -> list[str]:
    """Each class's least and greatest value, with one more decimal if two classes would seem to overlap."""
    size = np.median(np.abs(ends[ends != 0])) if ends.any() else 1
    # Enough to show the typical value, and to tell the classes apart when all lie close together.
    step = np.ptp(ends) / len(ends) if np.ptp(ends) > 1e-12 * size else size
    fewest = max(0, 2 - int(np.floor(np.log10(size))), -int(np.floor(np.log10(step))))
    for decimals in range(fewest, fewest + 15):
        texts = [[f"{end:z,.{decimals}f}" for end in pair] for pair in ends]
        labels = [low if low == high else f"{low} to {high}" for low, high in texts]
        touching = any(lower[1] == upper[0] for lower, upper in itertools.pairwise(texts))
        if not touching or (decimals > fewest and len(set(labels)) == len(labels)):
            break
    return labels


def _by_change(changes: Array, breaks: Array | None) -> Scale:
    """Even, round steps. If changes go both ways, no change is a break."""
    if breaks is None:
        low, high = np.quantile(changes, [0.03, 0.97]) if len(changes) else (0, 0)
        wanted = max((high - low) / _CLASSES, 0.05)
        unit = 10.0 ** np.floor(np.log10(wanted))
        step = unit * next(size for size in (1, 2, 5, 10) if unit * size >= wanted * 0.8)
        breaks = step * np.arange(min(np.ceil(low / step), high // step), high // step + 1)
        breaks = np.union1d(breaks, [0.0] * bool(len(changes) and changes.min() < 0 < changes.max())) + 0.0
    least, most = min(changes.min(initial=np.inf), breaks[0]), max(changes.max(initial=-np.inf), breaks[-1])
    ends = np.column_stack([np.append(least - 1e-9, breaks), np.append(breaks, most + 1e-9)])
    return Scale(
        title="Change per period, %",
        note="Red is rising, and blue falling.",
        labels=_break_labels(breaks),
        colours=_diverging(ends, 0),
        classify=_cutting(breaks),
    )


def _by_certainty(fits: Sequence[Fit]) -> Scale:
    thresholds = [fit.summary["options"].get("threshold") for fit in fits]
    alike = None not in thresholds and np.allclose(thresholds, thresholds[0], rtol=1e-3, atol=0)
    title = f"Probability above {_rounded(thresholds[0])}" if alike else "Probability above the overall rate"
    title = "Probability of a trend above the map's" if "change" in fits[0].areas else title
    # The outer classes are the areas whose interval is on one side, which are those called high and low.
    tail = (1 - fits[0].summary["options"]["level"]) / 2
    inner = max(_LEANING, (tail + 0.5) / 2 * (tail >= _LEANING))
    breaks = np.array([tail, inner, 1 - inner, 1 - tail])
    if not all("fdr" in fit.summary["options"] and "verdict" in fit.areas for fit in fits):
        return Scale(title=title, note="", labels=_break_labels(breaks), colours=_SURE, classify=_cutting(breaks))

    def by_verdict(table: pd.DataFrame, column: str) -> Array:
        leaning = _cutting(breaks[1:3])(table, column)
        called = [table["verdict"].eq(word).to_numpy(bool, na_value=False) for word in ("low", "high")]
        return np.select([leaning < 0, *called], [-1, 0, 4], leaning + 1)

    return Scale(
        title=title,
        note=f"Areas are called high or low at a false discovery rate of {100 * fits[0].summary['options']['fdr']:g}%.",
        labels=["clearly low", *_break_labels(breaks[1:3]), "clearly high"],
        colours=_SURE,
        classify=by_verdict,
    )


def _by_significance(two_sided: bool) -> Scale:
    """Quantiles of p-values would show a pattern where there is none, so the breaks are fixed."""
    middle = len(_SIGNIFICANCE)

    def classify(table: pd.DataFrame, column: str) -> Array:
        values = table[column].to_numpy(float)
        band = np.searchsorted(_SIGNIFICANCE, values, side="right")
        low = table["category"].eq("low").to_numpy(bool, na_value=False) if two_sided else False
        return np.where(np.isnan(values), -1, np.where(low, band, 2 * middle - band) - middle * (not two_sided))

    limits = [f"p < {limit}" for limit in _SIGNIFICANCE]
    labels = [f"p ≥ {_SIGNIFICANCE[-1]}", *("High, " * two_sided + limit for limit in reversed(limits))]
    labels, colours = (
        [f"Low, {limit}" for limit in limits] * two_sided + labels,
        [*_BELOW[::-1] * two_sided, _NEUTRAL, *_ABOVE],
    )
    return Scale(title="Probability", note="", labels=labels, colours=colours, classify=classify)


def _by_model(fits: Sequence[Fit], columns: Sequence[str]) -> Scale:
    """The method's own categories, named by its cut points or its levels of risk where it has them."""
    fit = fits[0]
    if "category" not in fit.areas:
        raise InputError(f"{fit.summary['method']} has no classes of its own, as mixtures do. Leave out --legend.")
    if len(fits) > 1 or tuple(columns) != ("estimate",):
        raise InputError("--legend model shows the classes of one fit, so it cannot serve several panels.")
    described = fit.tables.get("legend", fit.tables.get("support", pd.DataFrame()))
    if "category" not in described:
        described = pd.DataFrame({"category": np.sort(fit.areas["category"].dropna().unique())})
    labels = [f"Class {row['category']:g}{_extent(row, fit)}" for row in described.to_dict("records")]
    numbers = pd.Index(described["category"].to_numpy(float))
    # A component of a regression is a line, not a level, so a higher one need not mean a higher risk.
    are_lines = "intercept" in described
    return Scale(
        title="Component" if are_lines else quantity(fit),
        note="Classes are the model's own" + (", and are not levels of risk." if are_lines else "."),
        labels=labels,
        colours=_ramp(_COMPONENTS if are_lines else _RISING, len(labels)),
        classify=lambda table, _: numbers.get_indexer(table["category"].to_numpy(float, na_value=np.nan)),
    )


def _extent(row: dict[str, float], fit: Fit) -> str:
    if "point" in row and "intercept" not in row:
        return f": {row['point'] * fit.summary['options']['per']:.3g}"
    lower, upper = (row.get(end, np.nan) for end in ("lower", "upper"))
    if np.isnan(lower):
        return "" if np.isnan(upper) else f": under {upper:.3g}"
    return f": over {lower:.3g}" if np.isnan(upper) else f": {lower:.3g} to {upper:.3g}"
