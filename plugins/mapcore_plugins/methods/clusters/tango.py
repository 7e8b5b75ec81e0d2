"""Tango's (1995) index of clustering, and its test maximised over scales (Tango 2000)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mapcore import Areas, Fit, InputError, Note, Parameter, Result, Settings
from mapcore.numerics import Array

from . import TangoOptions
from .findings import check_counts, monte_carlo
from .ordered import Ordered, is_rare

_SCALES = 6
# Areas; areas times replicates; and multiplications, of which that many take some minutes.
_MOST_AREAS, _MOST_CELLS, _MOST_WORK = 5_000, 25_000_000, 3e12


def fit(areas: Areas, options: TangoOptions, settings: Settings) -> Result:
    check_counts(areas, "tango")
    _check_size(len(areas), len(set(options.scale)) or _SCALES, options.replicates)
    ordered, rows = Ordered.by_place(areas), np.arange(len(areas))
    points, total = ordered.points, ordered.cases.sum()
    distances = points.arc(np.sqrt(points.squared_chords(rows[:, None], rows)))
    scales = np.unique(options.scale or _default_scales(distances, options.kernel))
    # The first row is the map itself.
    maps = [ordered.cases, *(ordered.replicate(settings.seed, number) for number in range(options.replicates))]
    excess = (np.array(maps) - ordered.expected) / total

    tests, contributions, least = [], [], np.ones(len(excess))
    for scale in scales:
        closeness = _closeness(distances, scale, options.kernel)
        terms = excess * (excess @ closeness)
        index = terms.sum(axis=1)
        chi_square, df = _as_chi_square(total * index, closeness, ordered.expected / total)
        p_values = special.chdtrc(df, np.maximum(chi_square, 0))
        least = np.minimum(least, p_values)
        tests.append((scale, index[0], chi_square[0], df, p_values[0]))
        contributions.append(terms[0].copy())
    table = pd.DataFrame(tests, columns=["scale", "index", "chi_square", "df", "p_chi_square"])
    surprise = -np.log(np.maximum(least, 1e-300))
    p_value = float(monte_carlo(surprise[0], surprise[1:]))
    best = _best(table)

    stands_out = bool(is_rare(p_value, settings.level))
    doubts = ordered.doubts(np.zeros(len(areas), int), "moran tests the spatial pattern alone.") if stands_out else []
    where = f" at a scale of {scales[best]:g}{' km' * areas.lonlat}"
    finding = (
        Note(
            f"The cases are less evenly spread than chance would have them (p = {p_value:.2g})"
            f"{', most clearly' * (len(scales) > 1)}{where}. This does not say where: scan does.",
            code="clustering",
        )
        if stands_out
        else Note(f"No clustering stands out from chance (p = {p_value:.2g}).", code="no-cluster")
    )
    return Result(
        estimate=contributions[best][ordered.back],
        expected=ordered.expected[ordered.back],
        parameters=[
            Parameter("p_value", p_value),
            *(Parameter(name, table[name][best]) for name in table),
            Parameter("diagonal_part", excess[0] @ excess[0]),
        ],
        tables={"scales": table},
        notes=[*ordered.baseline.notes, finding, *doubts],
    )


def _check_size(size: int, scales: int, replicates: int) -> None:
    if size > _MOST_AREAS:
        raise InputError(
            f"tango weighs every pair of areas, so it takes at most {_MOST_AREAS:,}; there are {size:,}. "
            "Use larger areas or a part of the map; or moran or scan, which take more."
        )
    if size * replicates > _MOST_CELLS:
        raise InputError(f"With {size:,} areas, tango takes at most --replicates {_MOST_CELLS // size}. Lower it.")
    if scales > (most := int(_MOST_WORK / size**2 / (size + replicates))):
        raise InputError(f"With these areas and replicates, tango takes at most {most:,} of --scale. Give fewer.")


def _default_scales(distances: Array, kernel: str) -> list[float]:
    """The weight falls to 1/e at distances from half the usual step between areas to a quarter of the map."""
    step = np.median(distances.min(axis=1, where=distances > 0, initial=np.inf))
    scales = np.geomspace(step / 2, distances.max() / 4, _SCALES) * (2 if kernel == "gaussian" else 1)
    return [float(f"{scale:.2g}") for scale in scales]


def _closeness(distances: Array, scale: float, kernel: str) -> Array:
    """The weights less 1. The excesses add up to 0, so that changes nothing, and large scales keep their digits."""
    with np.errstate(over="ignore"):
        closeness = np.expm1(-4 * (distances / scale) ** 2 if kernel == "gaussian" else -distances / scale)
    if closeness.min() > -1e-12:
        raise InputError(f"At --scale {scale:g} all areas are equally close: the map is {distances.max():.3g} across.")
    return closeness


def _as_chi_square(values: Array, closeness: Array, shares: Array) -> tuple[Array, float]:
    """Match three moments, from the traces of the powers of A (diag q - qq'), here in its symmetric form."""
    means, roots = closeness @ shares, np.sqrt(shares)
    matrix = closeness - means
    matrix -= (means - means @ shares)[:, None]
    matrix *= roots
    matrix *= roots[:, None]
    first, second, third = np.trace(matrix), np.vdot(matrix, matrix), np.vdot(matrix @ matrix.T, matrix)
    df = float(second**3 / third**2)
    return df + (values - first) * np.sqrt(df / second), df


def _best(table: pd.DataFrame) -> int:
    """The row of the least p-value. Where several underflow, Wilson and Hilferty's normal deviate decides."""
    variance = 2 / (9 * table["df"])
    deviate = (np.cbrt(table["chi_square"] / table["df"]) - 1 + variance) / np.sqrt(variance)
    return int(np.lexsort((-deviate, table["p_chi_square"]))[0])


def tango_test_view(fit: Fit) -> dict[str, Any]:
    found = fit.parameters.set_index("name")["estimate"]
    return {
        "tstat": found["index"],
        "gof": found["diagonal_part"],
        "sa": found["index"] - found["diagonal_part"],
        "tstat.chisq": found["chi_square"],
        "pvalue.chisq": found["p_chi_square"],
        "dfc": found["df"],
        "@class": "tango",
    }
