"""How the methods' estimates, ranks and verdicts differ."""

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mapcore import Fit


def by_area(fits: Mapping[str, Fit]) -> dict[str, pd.DataFrame]:
    """For each method, each area's estimate, its rank from 1 for the lowest, and the verdict of its interval."""
    tables = {}
    for name, fit in fits.items():
        table = fit.areas.filter(["id", "time", "name"]).assign(method=name)
        table = table.join(fit.areas.reindex(columns=["estimate", "lower", "upper"]))
        # Estimates that differ by rounding alone are ties.
        rank = (table["estimate"] / (table["estimate"].max() or 1)).round(12).rank()
        tables[name] = table.assign(rank=rank, verdict=fit.verdicts())
    return tables


def overview(table: pd.DataFrame) -> dict[str, float | None]:
    judged = table["verdict"].notna().any()
    counts = {word: int((table["verdict"] == word).sum()) if judged else None for word in ("high", "low")}
    return {"spread": table["estimate"].std(), **counts}


def pairs(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    rows = []
    for (name, one), (other_name, other) in itertools.combinations(tables.items(), 2):
        gaps, shifts = (one[column] - other[column] for column in ("estimate", "rank"))
        judged = one["verdict"].notna() & other["verdict"].notna()
        with np.errstate(invalid="ignore", divide="ignore"):
            correlation = one["rank"].corr(other["rank"], min_periods=2)
        changed = (one["verdict"] != other["verdict"])[judged].sum() if judged.any() else None
        rows.append(
            (name, other_name, (gaps**2).mean() ** 0.5, gaps.abs().max(), correlation, shifts.abs().max(), changed)
        )
    columns = ["method", "other", "rms_difference", "largest_difference", "rank_correlation", "largest_rank_shift"]
    return pd.DataFrame(rows, columns=[*columns, "verdicts_changed"]).astype({"verdicts_changed": "Int64"})


def changes(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The areas whose verdict depends on the method, with a column for each method that gives verdicts."""
    verdicts = pd.DataFrame({name: table["verdict"] for name, table in tables.items()})
    codes = verdicts.apply(lambda column: column.map({"low": 0.0, "unclear": 1.0, "high": 2.0})).astype(float)
    differing = codes.max(axis=1) > codes.min(axis=1)
    labels = next(iter(tables.values())).filter(["id", "time", "name"])
    verdicts = verdicts.dropna(axis=1, how="all").rename(columns={name: f"{name}_method" for name in labels})
    return labels.join(verdicts)[differing].reset_index(drop=True)
