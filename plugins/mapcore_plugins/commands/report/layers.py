"""The numbers and classes that the page's script draws: one layer for each group and method.

A column has a value for each area of the map in each period, period by period.
"""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mapcore import Fit, InputError, maps
from mapcore.numerics import Array

from . import funnel, time_layers
from .pool import NO_VALUE, SUPPRESSED, Pool, rounded
from .view import View

_COUNT_NOT_SHOWN = ("count-suppressed", "count-hidden", "near-hidden-count")
_LEANING = 0.2
_VERDICT_LABELS = ("Clearly low", "Unclear, leans low", "Unclear", "Unclear, leans high", "Clearly high")
# PRGn, so that a map of certainty is not read as one of risk.
_VERDICT_COLOURS = ("#1b7837", "#d9f0d3", "#f7f7f7", "#e7d4e8", "#762a83")


def shared_scales(fits: Sequence[Fit], legend: str) -> dict[str, maps.Scale]:
    """The legends on offer, each of which serves the raw and smoothed values of all these fits."""
    kinds = ["log", "quantile", "natural", *[legend] * (legend not in ("auto", "model"))]
    return {kind.partition(":")[0]: maps.scale(fits, ["raw", "estimate"], kind) for kind in dict.fromkeys(kinds)}


def layer(
    view: View, ids: pd.Index, periods: Sequence[str], scales: Mapping[str, maps.Scale], pool: Pool
) -> dict[str, Any]:
    fit, table = view.fit, view.fit.areas
    period = pd.Index(periods).get_indexer(view.times)
    cells = (period * len(ids) + ids.get_indexer(table["id"]))[period >= 0]

    def laid_out(values: Any, otherwise: Any) -> Array:
        grid = np.full(len(periods) * len(ids), otherwise)
        grid[cells] = np.asarray(values)[period >= 0]
        return grid

    def painted(scale: maps.Scale, column: str) -> dict[str, Any]:
        number = scale.classify(table, column)
        hidden = fit.noted(*_COUNT_NOT_SHOWN, *["withheld"] * (column != "raw"))
        classes = laid_out(np.where((number < 0) & hidden, SUPPRESSED, number), NO_VALUE)
        return {
            "title": scale.title,
            "labels": scale.labels,
            "colours": scale.colours,
            "classes": pool.classes(classes),
        }

    legends = {kind: {c: painted(scale, c) for c in ("raw", "estimate")} for kind, scale in scales.items()}
    with contextlib.suppress(InputError):
        legends["model"] = legends["log"] | {"estimate": painted(maps.scale([fit], legend="model"), "estimate")}
    exposure = "expected" if "expected" in table else "population"
    decimals = dict.fromkeys(("raw", "estimate", "lower", "upper"), view.decimals) | {"exceedance": 3}
    decimals |= {"observed": 2 * _has_fractions(table["observed"]), exposure: _decimals_of_sizes(table[exposure])}
    note, notes = pd.factorize(_remarks(table))
    return {
        "method": view.label,
        "periods": list(periods),
        "latest": view.latest,
        "forecasts": view.forecasts,
        "columns": {
            name: pool.numbers(laid_out(table[name].to_numpy(float, na_value=np.nan), np.nan), places)
            for name, places in decimals.items()
            if name in table
        },
        # Observed, predicted, or not in this group.
        "kinds": pool.add("".join(laid_out(np.where(view.predicted, "p", "o"), "-"))),
        "note": pool.classes(laid_out(note, 0)),
        "notes": notes.tolist(),
        "legends": legends,
        "verdict": painted(_by_verdict(view), "estimate") if view.verdicts.notna().any() else None,
        "chance": maps.scale([fit], ["exceedance"]).title if "exceedance" in table else None,
        "funnel": _funnel(fit, exposure),
        "trend": time_layers.trend(view),
        "change": time_layers.change(view, ids, pool),
        "quantity": view.quantity,
        "exposure": exposure,
        "threshold": view.options.get("threshold"),
        "level": view.options["level"],
        "decimals": view.decimals,
        "smooths": view.study.summary["methods"][view.label]["pools"] or "exceedance" in table,
    }


def _by_verdict(view: View) -> maps.Scale:
    chance = view.fit.areas.reindex(columns=["exceedance"])["exceedance"]
    low, high = (view.verdicts.eq(word).to_numpy(bool, na_value=False) for word in ("low", "high"))
    conditions = [view.verdicts.isna(), low, high, chance <= _LEANING, chance > 1 - _LEANING]
    classes = np.select(conditions, [NO_VALUE, 0, 4, 1, 3], 2)
    return maps.Scale(
        title="Number of areas", note="", labels=_VERDICT_LABELS, colours=_VERDICT_COLOURS, classify=lambda *_: classes
    )


def _remarks(table: pd.DataFrame) -> pd.Series:
    notes = table["note"].fillna("")
    if "reliability" not in table:
        return notes
    return (table["reliability"].where(table["reliability"] == "unreliable", "") + "; " + notes).str.strip("; ")


def _has_fractions(values: pd.Series) -> bool:
    return bool((values % 1 > 0).any())


def _decimals_of_sizes(sizes: pd.Series) -> int:
    """Enough for two digits of the smallest, which a log scale must place."""
    if not _has_fractions(sizes):
        return 0
    least = sizes[sizes > 0].min()
    return 0 if least >= 100 else int(np.clip(1 - math.floor(math.log10(least)), 2, 9))


def _funnel(fit: Fit, exposure: str) -> dict[str, Any] | None:
    sizes, options = fit.areas[exposure][fit.areas["raw"].notna()], fit.summary["options"]
    if not options.get("threshold") or sizes.empty:
        return None
    grid = np.geomspace(sizes.min() / 1.2, sizes.max() * 1.2, 120)
    ratios = funnel.limits(grid * options["threshold"] / options["per"])
    return {"sizes": rounded(grid), "limits": [rounded(row * options["threshold"]) for row in ratios]}
