"""Assemble the page. Its text is rendered here; its script draws the maps, plots and table from embedded numbers."""

import base64
import functools
import hashlib
import math
from collections.abc import Mapping
from importlib import resources
from typing import Any

import attrs
import jinja2
import pandas as pd

from mapcore import Areas, Fit, Study, maps

from . import Options, layers
from .outlines import svg_map

_SCRIPTS = ("basics.js", "maps.js", "plots.js", "table.js", "main.js")
_NOT_DIAGNOSTICS = ("method", "measure", "checksum", "mapped", "group")
_STANDING_OUT = 8


def render(studies: Mapping[str, Study | Exception], areas: Areas, options: Options, legend: str) -> str:
    done = {label: study for label, study in studies.items() if isinstance(study, Study)}
    failed = {label: str(error) for label, error in studies.items() if label not in done}
    done = {name: part for label, study in done.items() for name, part in _by_period(label, study).items()}
    # A number that the user typed is in the unit of --per, so the page then keeps that unit.
    typed = legend.startswith("fixed") or any("threshold" in study.summary["options"] for study in done.values())
    per = 1 if typed else layers.readable_unit([fit for study in done.values() for fit in study.fits.values()])
    fits = {(group, name): layers.in_unit(fit, per) for group, s in done.items() for name, fit in s.fits.items()}
    drawn = _layers(fits, pd.Index(areas.ids), legend)
    for (group, name), layer in drawn.items():
        layer["smooths"] = done[group].summary["methods"][name]["pools"] or "exceedance" in layer["columns"]
    geometry = svg_map(maps.shapes(areas))
    data = {
        "ids": areas.ids.tolist(),
        "names": None if areas.names is None else areas.names.tolist(),
        "map": geometry,
        "legend": "log" if legend == "auto" else legend.partition(":")[0],
        "groups": [
            {"shown": study.summary["shown"], "layers": [{"method": n, **drawn[group, n]} for n in study.fits]}
            for group, study in done.items()
        ],
    }
    script = "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
    return _template().render(
        title=options.title,
        groups=[_group(label, study, fits, drawn, areas) for label, study in done.items()],
        failed=failed,
        has_map=geometry is not None,
        data=data,
        style=_asset("style.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _by_period(label: str, study: Study) -> dict[str, Study]:
    """Each period that has estimates is shown as a group, the latest first."""
    shown = study.fits[study.summary["shown"]]
    if "periods" not in shown.summary:
        return {label: study}

    def of_period(fit: Fit, time: str) -> Fit:
        areas, parameters = (
            table[table["time"] == time].drop(columns="time").reset_index(drop=True) if "time" in table else table
            for table in (fit.areas, fit.parameters)
        )
        return attrs.evolve(fit, areas=areas, parameters=parameters, summary=fit.summary | {"group": label})

    times = shown.areas["time"]
    return {
        ", ".join(filter(None, [label, time])): attrs.evolve(
            study, fits={n: of_period(fit, time) for n, fit in study.fits.items()}
        )
        for time in times.unique()[::-1]
        if shown.areas["estimate"][times == time].notna().any() or times.iloc[-1] == time
    }


def _layers(fits: Mapping[tuple[str, str], Fit], ids: pd.Index, legend: str) -> dict[tuple[str, str], dict[str, Any]]:
    """Relative risks share one scale over all groups. Rates share one within a group, centred on its own rate."""
    families: dict[Any, list[tuple[str, str]]] = {}
    for key, fit in fits.items():
        families.setdefault(fit.summary.get("group", key[0]) if fit.summary["measure"] == "rate" else None, []).append(
            key
        )
    drawn: dict[tuple[str, str], dict[str, Any]] = {}
    for keys in families.values():
        scales = layers.shared_scales([fits[key] for key in keys], legend)
        drawn |= {key: layers.layer(fits[key], ids, scales) for key in keys}
    if legend == "model" and not any("model" in layer["legends"] for layer in drawn.values()):
        # This raises the error that a picture would.
        maps.scale(list(fits.values())[:1], legend=legend)
    return drawn


def _group(
    label: str,
    study: Study,
    fits: Mapping[tuple[str, str], Fit],
    drawn: Mapping[tuple[str, str], dict[str, Any]],
    areas: Areas,
) -> dict[str, Any]:
    summary = study.summary
    methods = [
        {"label": name, **about, **_findings(fits[label, name]), "quantity": drawn[label, name]["quantity"]}
        | {"notes": [note.message for note in summary["notes"] if note.about == name]}
        for name, about in summary["methods"].items()
    ]
    general = [note for note in summary["notes"] if not note.about and note not in summary["comparison_notes"]]
    scores = study.tables.get("methods")
    return {
        "label": label,
        "summary": summary,
        "methods": methods,
        "warnings": list(dict.fromkeys([*areas.notes, *general])),
        "scores": [] if scores is None else scores.to_dict("records"),
        "pairs": [] if scores is None else study.tables["pairs"].to_dict("records"),
    }


def _findings(fit: Fit) -> dict[str, Any]:
    table, summary = fit.areas, fit.summary
    in_range, hidden = fit.noted("count-suppressed"), fit.noted("count-hidden")
    has_data = table["raw"].notna() | in_range | hidden
    verdicts = fit.verdicts().where(has_data)
    high = table[verdicts == "high"]
    return {
        "size": int(has_data.sum()),
        "without_data": int((~has_data).sum()),
        "in_range": int(in_range.sum()),
        "cases": None
        if "suppress_below" in summary["options"] or in_range.any()
        else table["observed"][has_data].sum(),
        "verdicts": verdicts.value_counts().to_dict(),
        "blank": int(table["estimate"][has_data].isna().sum()),
        "highest": high.nlargest(_STANDING_OUT, "estimate").to_dict("records"),
        "decimals": layers.decimals(fit),
        "is_rate": summary["measure"] == "rate",
        "options": summary["options"],
        "converged": summary["converged"],
        "diagnostics": {
            name: value
            for name, value in summary.items()
            if isinstance(value, int | float | str) and name not in _NOT_DIAGNOSTICS
        },
        "parameter_columns": list(fit.parameters),
        "parameters": fit.parameters.to_dict("records"),
    }


def _number(value: Any, decimals: int | None = None) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if pd.isna(value):
        return "–"
    if decimals is not None:
        return f"{value:z,.{decimals}f}"
    return f"{value:,.0f}" if math.isfinite(value) and (value % 1 == 0 or abs(value) >= 1000) else f"{value:.4g}"


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _number
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("page.html")
