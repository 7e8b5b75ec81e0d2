"""Fit a method that cannot use bounds to data in which the source suppressed some counts."""

import attrs
import numpy as np
import pandas as pd

from mapcore._base.arrays import Array
from mapcore._base.messages import counted
from mapcore._contracts.areas import Areas
from mapcore._contracts.method import Method
from mapcore._contracts.notes import BOUNDED, Note, collecting, warn
from mapcore._run.area_table import join_notes
from mapcore._run.estimator import Estimator
from mapcore._run.prepare import prepare
from mapcore._run.results import Fit
from mapcore._run.stand_ins import StandIns, at_bounds
from mapcore._run.steps import Steps, run_steps
from mapcore._run.tables import SAFE_COLUMNS, blanked

_BOUNDED = Note("count suppressed", code=BOUNDED)


def needs_stand_ins(method: Method, areas: Areas) -> bool:
    """Dropping the small counts would bias the overall rate, and all that pools areas."""
    known = areas.has_data & ~areas.suppressed
    return "suppressed" not in method.takes and bool((areas.has_data & ~known).any() and areas.observed[known].any())


def measures_variation(method: Method) -> bool:
    return bool({"bootstrap", "dispersion"} & set(method.takes))


def fit_with_stand_ins(estimator: Estimator, areas: Areas) -> Fit:
    method, bounded, stand_ins = estimator.method, areas.suppressed, StandIns.of(areas)
    uses_spread = measures_variation(method)
    steps = run_steps(estimator, stand_ins.spread if uses_spread else stand_ins.means, None, areas.least_counts)
    fit, predicts = over_bounds(estimator, steps, areas), "missing" in method.takes and method.measure == "risk"
    if predicts and uses_spread:
        fit, predicts = at_means(estimator, steps, stand_ins.means, bounded), steps.result.prior is not None

    def without_stand_ins(table: pd.DataFrame) -> pd.DataFrame:
        if (ids := table.get("id", table.get("area"))) is None:
            # A sum that holds a stand-in must not pass for a count.
            sums = table.filter(["observed"])
            return table.assign(**sums.where((sums % 1 == 0) & (not uses_spread)))
        kept = [*SAFE_COLUMNS, "reliability", "note", "geometry", *["estimate"] * predicts]
        # The interval of a window or a region rests on more than the stand-in.
        pooled = table.columns.difference(["observed", "controls", "raw"])
        return blanked(table, ids.isin(areas.ids[bounded]).to_numpy(), pooled if predicts and not uses_spread else kept)

    table = without_stand_ins(fit.areas)
    table["note"] = join_notes({_BOUNDED: bounded}, table["note"])
    with collecting() as notes:
        warn_of_stand_ins(method.name, bounded & areas.has_data, stand_ins.means, "--cell")
    assert fit._source is not None
    return attrs.evolve(
        fit,
        areas=table,
        tables={name: without_stand_ins(own) for name, own in fit.tables.items()},
        summary=fit.summary | {"notes": [*fit.summary["notes"], *notes]},
        source=attrs.evolve(areas, sources=fit._source.sources),
        area_notes=(*fit._area_notes, _BOUNDED),
    )


def over_bounds(estimator: Estimator, steps: Steps, areas: Areas) -> Fit:
    """The interval of a window or a region must hold whatever its bounded counts are, and not just their stand-ins."""
    fit, method = steps.fit, estimator.method
    pools = method.needs_neighbors or {"coordinates", "polygons"} & set(method.needs) or "regions" in method.takes
    if not (pools and "lower" in fit.areas and steps.result.posterior is None and areas.suppressed.any()):
        return fit
    with collecting(quiet=True):
        tables = [fit.areas, *(run_steps(estimator, ends).fit.areas for ends in at_bounds(areas))]
    lower, upper = (pd.concat([table[end] for table in tables], axis=1) for end in ("lower", "upper"))
    known = fit.areas["lower"].notna()
    table = fit.areas.assign(lower=lower.min(axis=1).where(known), upper=upper.max(axis=1).where(known))
    return attrs.evolve(fit, areas=table)


def at_means(estimator: Estimator, steps: Steps, means: Areas, bounded: Array) -> Fit:
    """An area's estimate must follow its expected count, and not the one that stood in to give the map its spread."""
    fit, prior, prepared = steps.fit, steps.result.prior, steps.prepared
    if prior is None:
        return fit
    with collecting(quiet=True):
        observed = prepare(estimator.method, means).given.observed
    given = attrs.evolve(prepared.given, observed=observed, strata=None)
    estimate = np.full(len(means), np.nan)
    estimate[prepared.passed] = estimator.guarded(lambda: prior.posterior(given).mean())
    table = fit.areas.copy()
    rows = bounded & table["estimate"].notna().to_numpy()
    table.loc[rows, "estimate"] = estimate[rows] * fit.summary["options"]["per"]
    return attrs.evolve(fit, areas=table)


def warn_of_stand_ins(name: str, rows: Array, means: Areas, flag: str) -> None:
    share = means.observed[rows].sum() / means.observed[means.has_data].sum()
    warn(
        "stand-ins",
        f"{name} cannot use bounds, so {counted(int(rows.sum()), 'suppressed count')} got stand-ins, which make up "
        f"{share:.0%} of the cases. Figures that pool areas rest on them in part. eb-gamma, npml and bym2 use "
        "the bounds themselves.",
        flag,
    )
