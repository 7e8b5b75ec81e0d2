"""Derive `Fit.areas` from what a method returned, and refuse a result that breaks the contract."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mapcore._base.arrays import Array
from mapcore._base.messages import listing
from mapcore._contracts.layout import IN_UNITS
from mapcore._contracts.method import Result
from mapcore._contracts.options import Settings
from mapcore._run.job import Prepared

_RUNNERS_OWN = {"id", "name", "observed", "expected", "population", "raw", "reliability", "note", *IN_UNITS}


def area_table(prepared: Prepared, result: Result, settings: Settings, *, is_risk: bool) -> pd.DataFrame:
    areas, passed = prepared.areas, prepared.passed

    def spread(name: str, values: Any) -> Any:
        """One value for each given area becomes one for each area."""
        if np.shape(values) != (passed.sum(),):
            raise ValueError(f"{name} has shape {np.shape(values)} for {passed.sum()} areas")
        if prepared.estimable.all():
            return values
        column = pd.Series(np.asarray(values), index=np.flatnonzero(passed))
        if column.dtype.kind in "iub":
            column = column.convert_dtypes()
        return column.reindex(range(len(areas))).where(prepared.estimable)

    exposure = areas.exposure
    if result.expected is not None:
        exposure = np.asarray(spread("expected", np.asarray(result.expected, float)))
    is_rate = areas.expected is None and result.expected is None
    table = {
        "id": areas.ids,
        "observed": areas.observed,
        "population" if is_rate else "expected": exposure,
        "raw": areas.observed / np.where(exposure > 0, exposure, np.nan) * settings.per,
    }
    if areas.case_control:
        # The odds of a single record are 0 or infinite, so there is no raw value.
        table["controls"] = table.pop("population") - areas.observed
        del table["raw"]
    for name, values in _estimates(result, settings, is_risk).items():
        table[name] = np.asarray(spread(name, values)) * (settings.per if is_risk and name in IN_UNITS else 1)
    if clashes := result.columns.keys() & (_RUNNERS_OWN | table.keys()):
        raise ValueError(f"the columns {sorted(clashes)} belong to mapcore")
    table |= {name: spread(name, values) for name, values in result.columns.items()}
    if areas.names is not None:
        table["name"] = areas.names

    remarks = {text: np.asarray(spread(text, np.asarray(mask, float))) > 0 for text, mask in result.area_notes.items()}
    table["note"] = notes = join_notes(prepared.area_notes | remarks)
    unexplained = np.isinf(table["estimate"]) | (np.isnan(table["estimate"]) & (notes == "").to_numpy())
    if unexplained.any():
        raise ValueError(f"the estimate is NaN or infinite, with no note, for {listing(areas.ids[unexplained])}")
    return pd.DataFrame(table)


def _estimates(result: Result, settings: Settings, is_risk: bool) -> dict[str, Array]:
    stated = {name: getattr(result, name) for name in IN_UNITS}
    columns = {name: np.asarray(values, float) for name, values in stated.items() if values is not None}
    if (posterior := result.posterior) is not None:
        tail = (1 - settings.level) / 2
        estimate = columns["estimate"] if "estimate" in columns else posterior.mean()
        derived = {"estimate": estimate, "sd": posterior.sd()}
        # The mean of a skewed or discrete posterior can lie outside its central interval.
        for end, probability, outer in (("lower", tail, np.minimum), ("upper", 1 - tail, np.maximum)):
            derived[end] = columns[end] if end in columns else outer(posterior.quantile(probability), estimate)
        if settings.threshold is not None:
            derived["exceedance"] = posterior.exceedance(settings.threshold / settings.per)
        columns = derived | columns
    if "estimate" not in columns:
        raise ValueError("it has neither a posterior nor estimates")
    if is_risk and (columns["estimate"] < 0).any():
        raise ValueError("a risk is negative")
    return columns


def join_notes(remarks: Mapping[str, Array], start: pd.Series | None = None) -> pd.Series:
    """Each area's remarks in one text, after any that it has in `start`."""
    size = len(next(iter(remarks.values())))
    codes, texts = (np.zeros(size, int), [""]) if start is None else pd.factorize(start)
    texts = list(texts)
    for remark, mask in remarks.items():
        if mask.any():
            extended, before = pd.factorize(codes[mask])
            codes[mask] = len(texts) + extended
            texts += [f"{texts[code]}; {remark}" if texts[code] else remark for code in before]
    return pd.Series(pd.Series(texts).array.take(codes))
