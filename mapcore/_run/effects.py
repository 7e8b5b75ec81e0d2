"""The table `effects`: a model's coefficients as relative risks, or if it is binomial as odds ratios."""

from typing import Any

import numpy as np

from mapcore._contracts.areas import Areas
from mapcore._contracts.method import Method, Result
from mapcore._contracts.notes import warn
from mapcore._run.job import Prepared


def effects_table(
    method: Method, prepared: Prepared, result: Result, is_binomial: bool
) -> dict[str, list[dict[str, Any]]]:
    areas = prepared.given
    by_name = {parameter.name: parameter for parameter in result.parameters}
    cases, rows = areas.has_data & (areas.least_counts > 0), []
    baseline_has_cases = {column: cases[_in_baseline(areas, column)].any() for column in areas.baselines}
    for name, values in areas.covariates.items() if "effects" in method.takes else ():
        # The slope of a curve's straight part is no effect of its own.
        if name in areas.smooth or (parameter := by_name.get(f"covariate:{name}", by_name.get(name))) is None:
            continue
        logs = np.array([parameter.estimate, parameter.lower, parameter.upper], float)
        column = next((column for column in areas.baselines if name.startswith(f"{column}=")), None)
        if column is not None and not (baseline_has_cases[column] and cases[values == 1].any()):
            message = f"'{name}' or its baseline has no known cases, so their ratio is unknown. Merge that category."
            warn("effect-unknown", message, "--baseline")
            logs[:] = np.nan
        spread = values[areas.has_data].std(ddof=1) if column is None else np.nan
        row: dict[str, Any] = {
            "covariate": column or name,
            "level": "" if column is None else name[len(column) + 1 :],
            "baseline": "" if column is None else areas.baselines[column],
        }
        row |= (
            _ratios("odds_ratio" if is_binomial else "relative_risk", logs)
            | {"covariate_sd": spread}
            | _ratios("per_sd", logs * spread)
        )
        rows.append(row)
    return {"effects": rows} if rows else {}


def _in_baseline(areas: Areas, column: str) -> np.ndarray:
    inside = np.ones(len(areas), bool)
    for name, values in areas.covariates.items():
        if name.startswith(f"{column}="):
            inside &= values == 0
    return inside


def _ratios(name: str, logs: np.ndarray) -> dict[str, float]:
    with np.errstate(over="ignore"):
        ratios = np.exp(logs)
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), np.where(np.isinf(ratios), np.nan, ratios), strict=True))
