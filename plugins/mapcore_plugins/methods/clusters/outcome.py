"""What a scan reports: its table, its findings, its doubts, and the risks under its clusters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mapcore import Areas, Note, Result
from mapcore.numerics import Array
from mapcore.posterior import averaged

from . import ScanOptions
from .baseline import Baseline
from .dispersion import chance_of_no_excess
from .findings import described, monte_carlo, outline, relative_risk
from .plane import Points
from .search import Found

_MOST_ANNOUNCED, _COMMON = 5, 0.1


def table(
    found: Sequence[Found],
    areas: Areas,
    points: Points,
    baseline: Baseline,
    maxima: Array,
    labels: Sequence[str] | None,
    is_prospective: bool,
) -> pd.DataFrame:
    observed, expected = (
        np.array([values[one.places, one.first : one.beyond].sum() for one in found])
        for values in (baseline.cases, baseline.expected)
    )
    llr = np.array([one.llr for one in found])
    p_values, scale = monte_carlo(llr, maxima), maxima.std() * np.sqrt(6) / np.pi
    with np.errstate(all="ignore"):
        gumbel = -np.expm1(-np.exp((maxima.mean() - llr) / (scale or np.nan) - np.euler_gamma))
    table = pd.DataFrame(
        {
            "cluster": np.arange(len(found)) + 1,
            "center": pd.array([areas.ids[one.centre] for one in found], dtype=str),
            "areas": np.array([len(one.places) for one in found], int),
            "radius": points.arc(
                np.sqrt([points.squared_chords(np.array(one.centre), one.places).max() for one in found])
            ),
            "start": [labels[one.first] for one in found] if labels else np.nan,
            "end": [labels[one.beyond - 1] for one in found] if labels else np.nan,
            "observed": observed,
            "expected": expected,
            "relative_risk": relative_risk(observed, expected, baseline.cases.sum()),
            "llr": llr,
            "p_value": p_values,
            "p_gumbel": gumbel,
            "recurrence": 1 / p_values if is_prospective else np.nan,
        }
    )
    names = areas.ids if areas.names is None else np.where(areas.names == "", areas.ids, areas.names)
    words = [described(row, names[one.places].tolist()) for (_, row), one in zip(table.iterrows(), found, strict=True)]
    return table.assign(
        finding=pd.array(words, dtype=str),
        geometry=pd.Series([outline(areas, one.places) for one in found], dtype=object),
    )


def findings(table: pd.DataFrame, significant: int) -> list[Note]:
    if not significant:
        likeliest = f" The most likely: {table['finding'][0]}" if len(table) else ""
        return [Note(f"No cluster stands out from chance.{likeliest}", code="no-cluster")]
    notes = [
        Note(f"Cluster {k + 1}: {table['finding'][k]}", code="cluster")
        for k in range(min(significant, _MOST_ANNOUNCED))
    ]
    more = Note(f"--table clusters has all {significant} that stand out.", code="cluster")
    return notes + [more] * (significant > _MOST_ANNOUNCED)


def doubts(areas: Areas, baseline: Baseline, cluster: Array, options: ScanOptions, model: str) -> list[Note]:
    """`cluster` has only those that stand out."""
    notes = []
    if model == "poisson" and areas.population is not None and areas.observed.sum() > _COMMON * areas.population.sum():
        message = "Over a tenth of the people are cases. If no one can be a case twice, give --model bernoulli."
        notes.append(Note(message, code="common-event", flag="--model"))
    if options.null == "poisson" and model != "permutation" and chance_of_no_excess(baseline, cluster) < 0.01:
        message = (
            "Apart from any clusters, the counts vary more than by chance. On such maps this scan nearly always finds "
            "a cluster, so its p-values are too small. "
        )
        notes.append(
            Note(
                message + "Give " + "--model poisson " * (model != "poisson") + "--null overdispersed.",
                code="overdispersed",
                flag="--null",
            )
        )
    totals = Baseline(cases=baseline.cases.sum(axis=0), expected=baseline.expected.sum(axis=0))
    if cluster.any() and model == "poisson" and chance_of_no_excess(totals, np.zeros(len(totals.cases), int)) < 0.01:
        message = (
            "The whole map's level changes over time, which can pass for a cluster. --adjust-trend takes that out."
        )
        notes.append(Note(message, code="trend-not-adjusted", flag="--adjust-trend"))
    return notes


def background(areas: Areas, grid: Array, baseline: Baseline) -> Result:
    """Each cell's ratio to its expected count, smoothed by empirical Bayes, for the map under the clusters."""
    shares = np.where(areas.has_data, areas.standardized().exposure if areas.strata else areas.exposure, 0)[grid]
    expected = np.zeros(len(areas))
    expected[grid] = baseline.expected[..., None] * (
        shares / np.maximum(shares.sum(axis=2, keepdims=True), 1e-300) if grid.shape[2] > 1 else 1
    )
    if not areas.case_control:
        return Result(estimate=averaged(areas.observed, expected).mean(), expected=expected)
    share, overall = (
        averaged(areas.observed, areas.exposure, binomial=True).mean(),
        areas.observed.sum() / areas.exposure.sum(),
    )
    return Result(estimate=share / (1 - share) * (1 - overall) / overall)
