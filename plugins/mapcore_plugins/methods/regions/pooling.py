"""Pool the counts of each region, and give every area its region's estimate."""

from typing import Any

import numpy as np
import pandas as pd

from mapcore import Areas, InputError, Result, Settings
from mapcore.numerics import Array, odds_ratios, poisson_limits


def pool(areas: Areas, region: Array, shapes: Array | None, settings: Settings) -> Result:
    """`region` numbers the regions from 0 without gaps, and `shapes` has one for each."""
    observed, exposure = totals(region, areas.observed), totals(region, areas.exposure)
    gaps = {"no data in its region": exposure == 0}
    if areas.case_control:
        controls = totals(region, areas.exposure - areas.observed)
        counts = {"observed": observed, "controls": controls}
        if not (observed.any() and controls.any()):
            raise InputError(
                "Odds ratios need both cases and controls. Check the column named by --case or --controls."
            )
        estimates = odds_ratios(observed, controls, observed.sum() / controls.sum(), settings.level)
        gaps["no controls in its region"] = (controls == 0) & (exposure > 0)
    else:
        counts = {"observed": observed, exposure_name(areas): exposure}
        estimates = risks(observed, exposure, settings.level)
    table = {"region": np.arange(1, len(observed) + 1), "areas": np.bincount(region), **counts, **estimates}
    table["note"] = np.select(list(gaps.values()), list(gaps), "")
    by_area: dict[str, Any] = {name: values[region] for name, values in estimates.items()}
    return Result(
        **by_area,
        cases=observed[region],
        columns={"region": region + 1},
        tables={"regions": table if shapes is None else table | {"geometry": shapes}},
        mapped=None if shapes is None else "regions",
        summary={"regions": len(observed)},
        area_notes={remark: mask[region] for remark, mask in gaps.items()},
    )


def totals(region: Array, values: Array) -> Array:
    # pandas compensates for rounding, so a total that is exactly on a floor does not print as just under it.
    return pd.Series(values).groupby(region).sum().to_numpy()


def exposure_name(areas: Areas) -> str:
    return "population" if areas.expected is None else "expected"


def id_order(areas: Areas) -> Array:
    """The rows in the order of their ids. Work done in this order cannot depend on that of the input."""
    return np.argsort(areas.ids.astype(str))


def risks(observed: Array, exposure: Array, level: float) -> dict[str, Array]:
    """Cases per unit of exposure, with exact Poisson limits."""
    lower, upper = poisson_limits(observed, level)
    counts = {"estimate": observed, "sd": np.sqrt(observed), "lower": lower, "upper": upper}
    return {name: count / np.where(exposure > 0, exposure, np.nan) for name, count in counts.items()}
