"""Anselin's (1995) local Moran's I, of the empirical Bayes scores of Assunção and Reis (1999)."""

import numpy as np
import pandas as pd
from scipy import special

from mapcore import Areas, Fit, InputError, Note, Parameter, Result, Settings
from mapcore.numerics import Array

from . import LocalMoranOptions
from .ordered import Ordered, is_rare

# Permutations times the most neighbours of an area.
_MOST_DRAWS = 20_000_000


def fit(areas: Areas, options: LocalMoranOptions, settings: Settings) -> Result:
    if len(areas) < 3:
        raise InputError("local-moran needs three areas or more with data.")
    if not areas.observed.any():
        raise InputError("There are no cases, and so no cluster of them.")
    ordered = Ordered.by_id(areas)
    links, z = ordered.areas.neighbors, _scores(ordered.cases, ordered.expected)
    assert links is not None
    if not links.nnz or np.ptp(z) < 1e-9:
        raise InputError("local-moran needs areas that have neighbours with data, and differ in rate. Check the data.")
    centred, degree = z - z.mean(), np.diff(links.indptr)
    if options.permutations > (most := _MOST_DRAWS // degree.max()):
        raise InputError(
            f"An area has {degree.max():,} neighbours, which allows at most --permutations {most}. "
            "Lower it, or choose fewer --neighbors."
        )

    linked, sums = degree > 0, links @ centred
    lag = sums / np.where(linked, degree, np.nan)
    local = centred * lag / np.mean(centred**2)
    draws = _draws(len(z), degree.max(), options.permutations, settings.seed)
    tail = np.minimum(_at_least(centred, sums, degree, draws), _at_least(-centred, -sums, degree, draws))
    p_values = np.where(linked, np.minimum(2 * (1 + tail) / (1 + len(draws)), 1), np.nan)
    adjusted = np.full(len(z), np.nan)
    adjusted[linked] = _benjamini_hochberg(p_values[linked])
    quadrant = np.array(["low-low", "low-high", "high-low", "high-high"], object)[2 * (centred > 0) + (lag > 0)]
    columns = {
        "z": z,
        "lag": lag + z.mean(),
        "neighbors": degree,
        "quadrant": np.where(linked, quadrant, np.array(None)),
        "p_value": p_values,
        "p_adjusted": adjusted,
    }
    share = 1 - settings.level if settings.fdr is None else settings.fdr
    called = is_rare(adjusted, 1 - share)
    high, low = called & (quadrant == "high-high"), called & (quadrant == "low-low")
    if settings.fdr is not None:
        columns["verdict"] = np.select([high, low, linked], ["high", "low", "unclear"], np.array(None))

    finding = Note(
        f"Of {linked.sum():,} areas, {is_rare(p_values, settings.level).sum():,} have a p-value of at most "
        f"{1 - settings.level:.2g}, where chance alone gives up to {(1 - settings.level) * linked.sum():,.1f} on "
        f"average. At a false discovery rate of {share:.2g}, {called.sum():,} stand out: {high.sum():,} high among "
        f"high, {low.sum():,} low among low, and {(called & ~high & ~low).sum():,} unlike their neighbours.",
        code="cluster" if called.any() else "no-cluster",
    )
    coarse = Note(
        "Some p-values are as small as these permutations allow, and still do not stand out. Raise --permutations.",
        code="few-permutations",
        flag="--permutations",
    )
    return Result(
        estimate=local[ordered.back],
        expected=ordered.expected[ordered.back],
        columns={name: values[ordered.back] for name, values in columns.items()},
        parameters=[Parameter("moran_i", local[linked].mean())],
        notes=[*ordered.baseline.notes, finding, *[coarse] * bool((linked & (tail == 0) & ~called).any())],
        area_notes={Note("no neighbours with data: not tested", code="island"): ~linked[ordered.back]},
    )


def _scores(observed: Array, expected: Array) -> Array:
    """Those of eb-z, where the overall ratio is 1."""
    deviation = observed / expected - 1
    variance = max(np.average(deviation**2, weights=expected) - 1 / expected.mean(), 0)
    return deviation / np.sqrt(variance + 1 / expected)


def _draws(size: int, count: int, permutations: int, seed: int) -> Array:
    """Rows of `count` different areas, from all but the last. An area with k neighbours takes the first k."""
    rng = np.random.default_rng(seed)
    return np.array([rng.choice(size - 1, count, replace=False) for _ in range(permutations)])


def _at_least(values: Array, sums: Array, degree: Array, draws: Array) -> Array:
    """For each area, how many draws of its neighbours from the other areas add up to its own sum or more.

    All areas share the draws. Where an area draws itself, the last area takes its place.
    """
    running, least, counts = np.cumsum(values[draws], axis=1), sums - 1e-9, np.zeros(len(values))
    for k in np.unique(degree[degree > 0]):
        counts[degree == k] = len(draws) - np.searchsorted(np.sort(running[:, k - 1]), least[degree == k])
    row, position = np.nonzero(np.arange(draws.shape[1]) < degree[draws])
    area = draws[row, position]
    with_itself = running[row, degree[area] - 1]
    change = (with_itself - values[area] + values[-1] >= least[area]).astype(int) - (with_itself >= least[area])
    return counts + np.bincount(area, change, len(values))


def _benjamini_hochberg(p_values: Array) -> Array:
    """The least false discovery rate at which each would be called."""
    order = np.argsort(-p_values)
    return np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))[np.argsort(order)]


def localmoran_view(fit: Fit) -> pd.DataFrame:
    """The moments are those of a mean of neighbours drawn without replacement from the other areas."""
    if "suppress_below" in fit.summary["options"]:
        raise InputError("spdep::localmoran needs every area's score. Fit again without --suppress-below.")
    z, k, local = (fit.areas[name].astype(float) for name in ("z", "neighbors", "estimate"))
    centred, others = z - z.mean(), z.count() - 1
    factor, mean = centred / (centred**2).mean(), -centred / others
    spread = ((centred**2).sum() - centred**2) / others - mean**2
    expectation = (factor * mean).where(k > 0)
    variance = factor**2 * spread.clip(lower=0) / k.where(k > 0) * (others - k) / (others - 1)
    deviate = (local - expectation) / variance.where(variance > 0) ** 0.5
    return pd.DataFrame(
        {
            "Ii": local,
            "E.Ii": expectation,
            "Var.Ii": variance,
            "Z.Ii": deviate,
            "Pr(z != E(Ii))": 2 * special.ndtr(-deviate.abs()),
        }
    )
