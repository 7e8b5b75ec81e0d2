"""From what the method returned to the tables of a `Fit`."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from mapcore._base.messages import MethodError
from mapcore._contracts.layout import Layout
from mapcore._contracts.method import Method, Result
from mapcore._contracts.notes import as_note, warn
from mapcore._contracts.options import Settings
from mapcore._results.fit import PLUG_IN, Fit
from mapcore._results.tables import scaled
from mapcore._run.area_table import area_table
from mapcore._run.chains import draws_by_area
from mapcore._run.effects import effects_table
from mapcore._run.job import Job, Prepared
from mapcore._run.provenance import checksum, recorded_options, versions, with_option_files
from mapcore._run.threshold import overall_rate


def tabulate(job: Job) -> None:
    method, options, prepared, result = job.method, job.estimator.options, job.prepared, job.result
    unit = _unit(method, prepared, result)
    settings = _settled(method, job.settings, unit, prepared)
    try:
        summary = _summary(method, options, settings, unit, prepared, result)
        tables = dict(result.tables)
        if "effects" not in tables:
            tables |= effects_table(method, prepared, result, job.estimator.is_binomial)
        tables |= _plug_in_table(job, settings)
        layouts = {name: layout for name, layout in method.tables.items() if name in tables}
        areas = area_table(prepared, result, settings, is_risk=method.measure == "risk")
        if own := method.tables.get("areas"):
            areas = scaled(areas, own.among(result.columns), settings.per)
            layouts["areas"] = _beside_the_runners(own)
        job.fit = Fit(
            areas=areas,
            parameters=_parameter_table(result),
            summary=summary,
            tables={n: scaled(pd.DataFrame(t), layouts.get(n, Layout()), settings.per) for n, t in tables.items()},
            draws=draws_by_area(result.draws, prepared, settings.per),
            source=with_option_files(job.areas, options),
            area_notes=tuple(map(as_note, {**prepared.area_notes, **result.area_notes})),
            layouts=layouts,
            posterior=result.posterior,
            posterior_rows=None if result.posterior is None else np.flatnonzero(prepared.passed),
        )
    except (TypeError, ValueError) as error:
        raise MethodError(f"{job.estimator.title} returned a faulty result: {error}") from error


def attach_notes(job: Job) -> None:
    """Those on the data may name small counts, so a result that is meant for publication goes without them."""
    on_data = () if job.settings.suppress_below else (*job.areas.notes, *job.prepared.notes)
    job.fit.summary["notes"] = [*on_data, *job.notes]


def _beside_the_runners(own: Layout) -> Layout:
    usual = Layout()
    roles = {role: dict.fromkeys(getattr(usual, role) + getattr(own, role)) for role in ("counts", "raw", "risks")}
    return attrs.evolve(usual, caption=own.caption, **{role: list(names) for role, names in roles.items()})


def _plug_in_table(job: Job, settings: Settings) -> dict[str, Any]:
    """What R's functions would give, for the views."""
    result, prepared = job.plug_in, job.prepared
    if result is None or result.posterior is None or not job.method.r_views:
        return {}
    columns = {"sd": result.posterior.sd() if result.sd is None else np.asarray(result.sd, float)}
    ends = {"lower": result.lower, "upper": result.upper}
    columns |= {end: np.asarray(values, float) for end, values in ends.items() if values is not None}
    if settings.threshold is not None:
        columns["exceedance"] = result.posterior.exceedance(settings.threshold / settings.per)
    known = prepared.estimable[prepared.passed]
    columns = {name: np.where(known, values, np.nan) for name, values in columns.items()}
    return {PLUG_IN: {"area": prepared.given.ids, **columns}}


def _unit(method: Method, prepared: Prepared, result: Result) -> str:
    if method.measure != "risk":
        return method.measure
    if prepared.areas.case_control:
        return "odds ratio"
    return "rate" if prepared.areas.expected is None and result.expected is None else "relative risk"


def _settled(method: Method, settings: Settings, unit: str, prepared: Prepared) -> Settings:
    """The settings as they apply: `per` only for rates, and the default threshold filled in."""
    applies = unit == "rate" or ("per" in method.takes and prepared.areas.expected is None)
    if not applies and settings.per != 1:
        warn("per-ignored", f"--per applies to rates. These estimates are each a {unit}, so it is ignored.")
        settings = attrs.evolve(settings, per=1.0)
    if settings.threshold is not None or unit not in ("rate", "relative risk"):
        return settings
    if unit == "relative risk":
        return attrs.evolve(settings, threshold=1.0)
    if prepared.areas.strata is not None:
        # The crude overall rate is no yardstick for a standardised one.
        return settings
    # Without a case there is no overall rate to be above.
    return attrs.evolve(settings, threshold=overall_rate(prepared.areas, prepared.used) * settings.per or None)


def _parameter_table(result: Result) -> pd.DataFrame:
    columns: dict[str, Any] = {"name": pd.array([p.name for p in result.parameters], dtype=str)}
    for column in ("estimate", "sd", "lower", "upper"):
        values = np.array([getattr(parameter, column) for parameter in result.parameters], float)
        if column == "estimate" or np.isfinite(values).any():
            columns[column] = np.where(np.isfinite(values), values, np.nan)
    for column in dict.fromkeys(name for parameter in result.parameters for name in parameter.diagnostics):
        columns[column] = [parameter.diagnostics.get(column, np.nan) for parameter in result.parameters]
    return pd.DataFrame(columns)


def _summary(
    method: Method, options: Any, settings: Settings, unit: str, prepared: Prepared, result: Result
) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "method": method.name,
        "options": recorded_options(options, settings),
        "measure": unit,
        "converged": bool(result.converged),
        "areas_used": int(prepared.used.sum()),
    }
    if result.full_posterior is not None and not settings.bootstrap:
        summary["options"]["uncertainty"] = getattr(options, "uncertainty", settings.uncertainty)
    if result.mapped is not None:
        if not {"geometry", "estimate"} <= set(result.tables.get(result.mapped, ())):
            raise ValueError(f"the mapped table '{result.mapped}' needs the columns geometry and estimate")
        summary["mapped"] = result.mapped
    if "seed" in method.takes or settings.bootstrap or settings.ranks:
        summary["seed"] = settings.seed
    if clashes := result.summary.keys() & {*summary, "versions", "checksum", "notes"}:
        raise ValueError(f"the summary entries {sorted(clashes)} belong to mapcore")
    summary |= {name: v.item() if isinstance(v, np.generic) else v for name, v in result.summary.items()}
    return summary | {"versions": versions(method), "checksum": checksum(method, prepared.areas)}
