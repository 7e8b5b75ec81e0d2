"""Posterior draws for ArviZ, and for R's posterior package."""

from typing import Any

import numpy as np
import pandas as pd

from mapcore._base.messages import InputError
from mapcore._output.contents import Contents

NO_DRAWS = (
    "This result has no draws. They come from samplers and from --draws, "
    "and are not kept in JSON, with --by, from periods fitted apart, or under --suppress-below."
)


def check_draws(contents: Contents) -> None:
    if not contents.draws:
        raise InputError(NO_DRAWS)


def draws_table(contents: Contents, for_r: bool = False) -> pd.DataFrame:
    """One row for each draw, with the columns and class of posterior's draws_df.

    R takes a number in brackets for a position, so there the areas are numbered, and the attribute `areas` names them.
    """
    check_draws(contents)
    areas = _labels(contents.table).to_numpy(object)
    chains, length = next(iter(contents.draws.values())).shape[:2]
    parts = [
        pd.DataFrame(
            values.reshape(chains * length, -1),
            columns=[f"{name}[{area}]" for area in (range(1, len(areas) + 1) if for_r else areas)]
            if values.ndim == 3
            else [name],
        )
        for name, values in contents.draws.items()
    ]
    draw = np.arange(chains * length)
    labels = pd.DataFrame({".chain": draw // length + 1, ".iteration": draw % length + 1, ".draw": draw + 1})
    table = pd.concat([*parts, labels], axis=1)
    table.attrs = {"class": ["draws_df", "draws", "tbl_df", "tbl", "data.frame"]} | ({"areas": areas} if for_r else {})
    return table


def _labels(table: pd.DataFrame) -> pd.Series:
    return table["id"] + "@" + table["time"] if "time" in table else table["id"]


def draws_dataset(contents: Contents) -> Any:
    import xarray

    check_draws(contents)
    chains, length = next(iter(contents.draws.values())).shape[:2]
    variables = {name: (("chain", "draw", "area")[: v.ndim], v) for name, v in contents.draws.items()}
    axes = {"chain": np.arange(chains), "draw": np.arange(length), "area": contents.table["id"].to_numpy(object)}
    if "periods" in contents.summary and "risk" in variables:
        (area, axes["area"]), (time, axes["time"]) = (
            pd.factorize(contents.table[name].to_numpy(object)) for name in ("id", "time")
        )
        risks = np.full((chains, length, area.max() + 1, time.max() + 1), np.nan)
        risks[..., area, time] = contents.draws["risk"]
        variables["risk"] = ("chain", "draw", "area", "time"), risks
    return xarray.Dataset(variables, axes)
