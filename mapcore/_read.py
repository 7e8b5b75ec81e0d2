"""The faces of reading. A plugin does the work."""

import inspect
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict, Unpack, overload

import pandas as pd

from mapcore._base.arrays import Array
from mapcore._contracts.areas import Areas
from mapcore._contracts.atlas import Atlas
from mapcore._contracts.strata import Strata
from mapcore._registry import service

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Columns: TypeAlias = str | Sequence[str]
Values: TypeAlias = str | int | Sequence[str | int]
Pairs: TypeAlias = str | Sequence[str] | Mapping[str, Any]


class DataFlags(TypedDict, total=False):
    """The keywords of `read` but `by`, which changes what it returns."""

    id: Columns | None
    name: str | None
    observed: str | None
    expected: str | None
    population: str | None
    population_file: Source | None
    count_rows: bool
    controls: str | None
    case: str | None
    covariate: Columns | None
    smooth: Columns | None
    baseline: Pairs | None
    within: str | None
    age: str | None
    stratum: Columns | None
    time: str | None
    period: Literal["day", "week", "month", "quarter", "year"] | int | None
    wide: Literal["age", "time"] | None
    where: Pairs | None
    drop: Values | None
    keep: Values | None
    sum_over: Columns | None
    area_totals: bool
    x: str | None
    y: str | None
    geometry: Source | None
    geometry_id: str | None
    crs: object
    neighbors: object
    snap: float | None
    link_islands: bool
    read_as: str | None
    layer: str | None
    encoding: str | None
    decimal: Literal["point", "comma"] | None
    cell: Pairs | None
    suppressed_range: str | None


@overload
def read(data: Source, *, by: tuple[()] | None = None, **flags: Unpack[DataFlags]) -> Areas: ...  # type: ignore[overload-overlap]
@overload
def read(data: Source, *, by: Columns, **flags: Unpack[DataFlags]) -> Atlas: ...
def read(data: Source, *, by: Columns | None = None, **flags: Unpack[DataFlags]) -> Areas | Atlas:
    """Read counts in areas from a file, "-", a DataFrame, a GeoDataFrame or "example:NAME".

    The arguments are the data flags of `mapcore fit`, with underscores; one that may repeat takes a list. Most name
    a column; one that is called id, name, observed, expected, population, x or y need not be named.
    `population_file` and `geometry` are files or frames. `neighbors` is a file, "queen", "rook", "knn:K",
    "distance:D", a libpysal graph, a mapping of ids, or a matrix in the order of the rows.

    The result is `Areas`, or with `by` an `Atlas`.
    """
    return service("read")(data, by=by, **flags)


def _spelled_out(signature: inspect.Signature) -> inspect.Signature:
    *named, _ = signature.parameters.values()
    flags = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=False if hint is bool else None, annotation=hint
        )
        for name, hint in DataFlags.__annotations__.items()
    ]
    return signature.replace(parameters=[*named, *flags])


# So that help() and notebooks list the flags too.
read.__signature__ = _spelled_out(inspect.signature(read))  # type: ignore[attr-defined]


def match_strata(
    strata: Strata, source: Source, columns: Sequence[str], *, title: str | None = None
) -> tuple[Array, pd.DataFrame]:
    """Group the strata so that each group has its own rows in `source`, a file or a DataFrame.

    The source shares one or more of the strata's variables; its age column may also be called `age`. Ages match
    by meaning, and finer bands on either side merge. Returns the group of each stratum, and a row for each
    group with its labels, the sums of those `columns` that the source has, and the number of `rows` summed.
    """
    return service("match_strata")(strata, source, columns, title=title)


def standard_shares(strata: Strata, standard: str) -> tuple[Array, pd.DataFrame]:
    """Each stratum's group, and each group's labels and `share` of a standard population.

    `standard` is a name, such as who2000 or esp2013, or a file with the columns age and population.
    """
    return service("standard_shares")(strata, standard)
