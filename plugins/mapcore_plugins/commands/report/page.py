"""Assemble the page. Its text is rendered here; its script draws the maps, plots and table from embedded numbers."""

import base64
import functools
import hashlib
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

import jinja2
import pandas as pd

from mapcore import Areas, Study, maps

from . import Options, layers, reading, words
from .findings import areas as of_areas
from .findings import checks, clusters, findings
from .outlines import Drawing
from .pool import Pool
from .room import Carried, carried
from .trend import trend_of
from .view import View, readable_unit

_SCRIPTS = ("basics.js", "frames.js", "maps.js", "axes.js", "plots.js", "series.js", "table.js", "main.js")
_NOT_DIAGNOSTICS = ("method", "measure", "checksum", "mapped", "seed")
# The findings say these, and with more care.
_SAID_ELSEWHERE = ("cluster", "no-cluster", "overdispersed", "trend-not-adjusted", "forecast-level")


def render(studies: Mapping[str, Study | Exception], areas: Areas, options: Options, legend: str) -> str:
    done = {label: study for label, study in studies.items() if isinstance(study, Study)}
    failed = {label: str(error) for label, error in studies.items() if label not in done}
    # A number that the user typed is in the unit of --per, so the page then keeps that unit.
    typed = legend.startswith("fixed") or any("threshold" in study.summary["options"] for study in done.values())
    per = 1 if typed else readable_unit([fit for study in done.values() for fit in study.fits.values()])
    every = {group: [View(study=s, label=label, per=per) for label in s.fits] for group, s in done.items()}
    kept, drawing = carried(every, len(areas)), Drawing.of(maps.shapes(areas))
    script = "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
    return _template().render(
        title=options.title,
        groups=[_group(label, views, kept, areas) for label, views in kept.views.items()],
        failed=dict(zip(failed, reading.without_folders(failed.values(), areas), strict=True)),
        files=reading.accounts(areas),
        has_map=drawing is not None,
        has_time=any(len(views[0].periods) > 1 for views in every.values()),
        data=_data(kept, areas, drawing, legend),
        style=_asset("style.css") + _asset("print.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _data(kept: Carried, areas: Areas, drawing: Drawing | None, legend: str) -> dict[str, Any]:
    ids, pool, scales = pd.Index(areas.ids), Pool(), _scales(kept.views, legend)

    def outlined(row: dict[str, Any], view: View) -> dict[str, Any]:
        assert drawing is not None
        periods = (
            view.periods[view.periods.index(row["start"]) : view.periods.index(row["end"]) + 1] if row["when"] else None
        )
        members = ids.get_indexer(row["ids"])
        facts = {"number": row["cluster"], "sure": row["stands_out"], "periods": periods, "areas": members.tolist()}
        return facts | drawing.outline(members) | {"high": row["observed"] > row["expected"]}

    groups = [
        {
            "label": label,
            "shown": views[0].study.summary["shown"],
            "layers": [layers.layer(view, ids, kept.periods(view), scales[view], pool) for view in views],
            "clusters": [outlined(row, views[0]) for row in clusters.shown(views[0])] if drawing else [],
        }
        for label, views in kept.views.items()
    ]
    if legend == "model" and not any("model" in layer["legends"] for group in groups for layer in group["layers"]):
        # This raises the error that a picture would.
        maps.scale([next(iter(scales)).fit], legend=legend)
    return {
        "ids": areas.ids.tolist(),
        "names": None if areas.names is None else areas.names.tolist(),
        "map": drawing and drawing.paths(),
        "legend": "log" if legend == "auto" else legend.partition(":")[0],
        "groups": groups,
        "pool": pool.columns,
    }


def _scales(groups: Mapping[str, Sequence[View]], legend: str) -> dict[View, dict[str, maps.Scale]]:
    """Relative risks share one scale over all groups. Rates share one within a group, centred on its own rate."""
    families: dict[str | None, list[View]] = {}
    for label, views in groups.items():
        for view in views:
            families.setdefault(label if view.is_rate else None, []).append(view)
    scales: dict[View, dict[str, maps.Scale]] = {}
    for views in families.values():
        scales |= dict.fromkeys(views, layers.shared_scales([view.fit for view in views], legend))
    return scales


def _group(label: str, views: Sequence[View], kept: Carried, areas: Areas) -> dict[str, Any]:
    study = views[0].study
    notes = [note for note in study.summary["notes"] if note.code not in _SAID_ELSEWHERE]
    general = [note for note in notes if not note.about and note not in study.summary["comparison_notes"]]
    scores = study.tables.get("methods")
    return {
        "label": label,
        "summary": study.summary,
        "methods": [_method(view, [note.message for note in notes if note.about == view.label]) for view in views],
        "warnings": reading.without_folders(dict.fromkeys([*areas.notes, *general]), areas),
        "clusters": clusters.shown(views[0]),
        "scores": [] if scores is None else scores.to_dict("records"),
        "pairs": [] if scores is None else study.tables["pairs"].to_dict("records"),
        "drops_methods": len(views) < len(study.fits),
        "drops_periods": len(kept.periods(views[0])) < len(views[0].periods),
        "has_time": len(views[0].periods) > 1,
        "has_bounds": bool(views[0].fit.noted("count-suppressed").any()),
    }


def _method(view: View, notes: list[str]) -> dict[str, Any]:
    summary, about = view.fit.summary, view.study.summary["methods"][view.label]
    is_judged = view.verdicts.notna().any()
    idle = about["idle_options"] if view.is_rate else [*about["idle_options"], "per"]
    return about | {
        "label": view.label,
        "notes": notes,
        "coverage": of_areas.coverage(view),
        "findings": findings(view),
        "yardstick": of_areas.yardstick(view) if is_judged else "",
        "trend": trend_of(view),
        "checks": checks.verdicts(view),
        "check_scope": checks.scope(view),
        "is_rate": view.is_rate,
        "options": {n: v for n, v in view.options.items() if v is not None and n not in idle},
        "converged": summary["converged"],
        "diagnostics": {
            name: value
            for name, value in summary.items()
            if isinstance(value, int | float | str) and name not in _NOT_DIAGNOSTICS
        },
        "parameters": _of_latest(view.fit.parameters, view.latest),
    }


def _of_latest(parameters: pd.DataFrame, period: str) -> pd.DataFrame:
    return parameters[parameters["time"] == period] if "time" in parameters else parameters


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
    environment.filters |= {"number": words.number, "percent": words.percent, "p_value": words.p_value}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("page.html")
