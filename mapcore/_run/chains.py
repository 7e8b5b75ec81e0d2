"""A method's draws: whether its chains converged, and the draws as the user gets them."""

from collections.abc import Mapping

import attrs
import numpy as np

from mapcore._base.arrays import Array
from mapcore._contracts.method import Result
from mapcore._contracts.notes import Note
from mapcore._run.job import Prepared
from mapcore.numerics._diagnostics import diagnose

# The limits that Vehtari et al. (2021) recommend.
_MOST_R_HAT, _LEAST_SIZE = 1.01, 400


def with_diagnostics(result: Result, estimable: Array) -> Result:
    """Add R-hat and effective sizes to the parameters and the summary, and judge convergence by them."""
    scalars = {name: np.asarray(values) for name, values in result.draws.items() if name != "risk"}
    columns = [values[..., None] for values in scalars.values()]
    if "risk" in result.draws:
        columns.append(np.asarray(result.draws["risk"])[..., estimable])
    if len({column.shape[:2] for column in columns}) != 1 or {column.ndim for column in columns} != {3}:
        raise ValueError("each of the draws must have the axes chain and draw, and the risks also area")
    if columns[0].shape[1] < 8 or not all(np.isfinite(column).all() for column in columns):
        raise ValueError("the draws must be finite, with at least 8 in each chain")
    found = diagnose(np.concatenate(columns, axis=2))
    worst = {
        "max_r_hat": np.fmax.reduce(found["r_hat"]),
        "min_ess_bulk": np.fmin.reduce(found["ess_bulk"]),
        "min_ess_tail": np.fmin.reduce(found["ess_tail"]),
    }
    r_hat, size = worst["max_r_hat"], min(worst["min_ess_bulk"], worst["min_ess_tail"])
    mixed = bool(r_hat <= _MOST_R_HAT and size >= _LEAST_SIZE)
    verdict = (
        f"The chains have not converged: R-hat reaches {r_hat:.3f} (it should be at most {_MOST_R_HAT}) and the "
        f"least effective size is {size:.0f} (at least {_LEAST_SIZE}). Run them for longer."
    )
    by_name = {name: {key: values[k] for key, values in found.items()} for k, name in enumerate(scalars)}
    return attrs.evolve(
        result,
        parameters=[attrs.evolve(p, diagnostics=by_name.get(p.name, {})) for p in result.parameters],
        summary={**result.summary, "chains": columns[0].shape[0], "draws": columns[0].shape[1], **worst},
        converged=result.converged and mixed,
        notes=[*result.notes, *([] if mixed else [Note(verdict, code="chains-not-mixed")])],
    )


def draws_by_area(draws: Mapping[str, Array], prepared: Prepared, per: float) -> dict[str, Array]:
    """The risks get a column for every area, in the units of the estimate."""
    arrays = {name: np.asarray(values) for name, values in draws.items()}
    if "risk" in arrays and not (per == 1 and prepared.estimable.all()):
        risks = np.full((*arrays["risk"].shape[:2], len(prepared.areas)), np.nan)
        risks[..., prepared.estimable] = per * arrays["risk"][..., prepared.estimable[prepared.passed]]
        arrays["risk"] = risks
    return arrays
