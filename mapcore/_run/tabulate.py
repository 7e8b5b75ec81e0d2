"""The fourth step of a fit: from what the method returned to the tables of a `Fit`."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mapcore._base.messages import MethodError
from mapcore._contracts.areas import Areas
from mapcore._contracts.method import Method, Result
from mapcore._contracts.notes import Note, as_note, warn
from mapcore._contracts.options import Settings
from mapcore._run.area_table import area_table
from mapcore._run.draws import draws_by_area
from mapcore._run.effects import effects_table
from mapcore._run.estimator import Estimator
from mapcore._run.overall import overall_rate
from mapcore._run.prepare import Prepared
from mapcore._run.provenance import checksum, option_files, recorded_options, versions
from mapcore._run.results import PLUG_IN, Fit
from mapcore._run.tables import scaled


def tabulate(estimator: Estimator, prepared: Prepared, result: Result, source: Areas, notes: Sequence[Note]) -> Fit:
    """`notes` are those that the fit has given so far."""
    method, options = estimator.method, estimator.options
    unit = _unit(method, prepared, result)
    settings = _settled(method, estimator.settings, unit, prepared)
    try:
        summary = _summary(method, options, settings, unit, prepared, result)
        tables = {
            **result.tables,
            **({} if "effects" in result.tables else effects_table(method, prepared, result, estimator.is_binomial)),
            **_plug_in_table(method, prepared, settings),
        }
        marks = {**prepared.area_notes, **result.area_notes}
        return Fit(
            areas=area_table(prepared, result, settings, is_risk=method.measure == "risk"),
            parameters=_parameter_table(result),
            summary=summary | {"notes": [*source.notes, *prepared.notes, *notes]},
            tables={name: scaled(pd.DataFrame(table), settings.per) for name, table in tables.items()},
            draws=draws_by_area(result.draws, prepared, settings.per),
            source=attrs.evolve(source, sources=(*source.sources, *files))
            if (files := option_files(options))
            else source,
            area_notes=tuple(as_note(text) for text, mask in marks.items() if np.any(mask)),
        )
    except (TypeError, ValueError) as error:
        raise MethodError(f"{estimator.title} returned a faulty result: {error}") from error


def _plug_in_table(method: Method, prepared: Prepared, settings: Settings) -> dict[str, Any]:
    """What R's functions would give, for the views."""
    if prepared.plug_in is None or prepared.plug_in.posterior is None or not method.r_views:
        return {}
    posterior, stated = prepared.plug_in.posterior, prepared.plug_in.sd
    columns = {"sd": posterior.sd() if stated is None else np.asarray(stated, float)}
    ends = {end: getattr(prepared.plug_in, end) for end in ("lower", "upper")}
    columns |= {end: np.asarray(values, float) for end, values in ends.items() if values is not None}
    if settings.threshold is not None:
        columns["exceedance"] = posterior.exceedance(settings.threshold / settings.per)
    known = prepared.estimable[prepared.passed]
    return {
        PLUG_IN: {"area": prepared.given.ids}
        | {name: np.where(known, values, np.nan) for name, values in columns.items()}
    }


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
