"""What the cases against stored runs of samplers share."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from mapcore import Areas, Case, Fit

# For each name: the method, the data and the options.
Runs = dict[str, tuple[str, Callable[[], Areas], dict[str, Any]]]

MEANS = {"tolerance": 0.05, "reason": "In posterior standard deviations. The reference's own error is about 0.01."}
PARAMETERS = {"tolerance": 0.2, "reason": "In posterior standard deviations; a variance's long tail is noisy in MCMC."}
EXCEEDANCE = {"tolerance": 0.02, "reason": "A probability, which an error of 0.05 standard deviations moves by 0.02."}
CRITERIA = {"tolerance": 1.0, "reason": "Half of the least difference in a criterion that is taken to matter."}


def as_sampled(data: Callable[[], Areas], options: dict[str, Any]) -> dict[str, Any]:
    """With the stored runs' threshold, where hidden counts leave the overall rate open."""
    areas = data()
    is_open = areas.expected is None and areas.suppressed.any()
    return options | {"threshold": areas.pooled_rate(areas.has_data)} if is_open else options


def suppressed(areas: Areas, hidden: np.ndarray, least: int, most: int) -> Areas:
    bounds = np.where(hidden[:, None], [least, most], np.nan)
    return attrs.evolve(areas, observed=np.where(hidden, np.nan, areas.observed), bounds=bounds)


@functools.cache
def stored(path: Path, name: str) -> dict[str, Any]:
    return json.loads(path.read_bytes())[name]


def part_of(fit: Fit, part: str) -> Any:
    """What a run keeps under the name `part`, with the run's names for the columns."""
    if part in ("levels", "changes"):
        return _as_estimates(fit.tables[part], part.removesuffix("s"))
    if part in ("curves", "region_effects"):
        return np.log(fit.tables[part].rename(columns={"relative_risk": "estimate"})[["estimate", "lower", "upper"]])
    if part == "map_change":
        return _as_estimates(fit.summary, part)
    return {"areas": fit.areas, "parameters": fit.parameters, "criteria": fit.summary, **fit.tables}[part]


def _as_estimates(table: Any, stem: str) -> dict[str, Any]:
    return {"estimate" if name == stem else name.removeprefix(f"{stem}_"): table[name] for name in table}


def against_run(label: str, run: Callable[[], dict[str, Any]], columns: dict[str, list[str]], **fields: Any) -> Case:
    """Both sides' `columns` of each part. Those in the units of an estimate are divided by the reference's sd."""

    def scaled(table_of: Callable[[str], Any]) -> dict[str, Any]:
        return {
            f"{part} {name}": np.asarray(table_of(part)[name])
            / (1 if part == "criteria" or name == "exceedance" else np.asarray(run()[part]["sd"]))
            for part, names in columns.items()
            for name in names
        }

    return Case(
        name=f"{fields.pop('name')}: {label}",
        expected=lambda _: scaled(run().__getitem__),
        actual=lambda fit: scaled(functools.partial(part_of, fit)),
        comparison="absolute",
        **fields,
    )
