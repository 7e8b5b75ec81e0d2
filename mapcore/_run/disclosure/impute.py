"""Stand-ins for counts that are known only by their bounds, whether the source or --suppress-below hid them."""

import attrs
import numpy as np
import pandas as pd

from mapcore._contracts.cells import masked
from mapcore._registry import service
from mapcore._run.disclosure.bounds import strict_limit
from mapcore._run.job import Imputed, Job


def impute_bounded_counts(job: Job) -> None:
    """Dropping the small counts would bias the overall rate, and all that pools areas."""
    areas, takes = job.areas, job.method.takes
    known = areas.has_data & ~areas.suppressed
    if strict_limit(job.settings):
        # Even for a method that takes bounds, the expected counts and the overall rate need stand-ins.
        is_needed = job.regions is None
    else:
        is_needed = "suppressed" not in takes and bool((areas.has_data & ~known).any() and areas.observed[known].any())
    if job.is_trial or not is_needed:
        return
    uses_bounds = "suppressed" in takes and not job.settings.joint_age
    uses_spread = not uses_bounds and bool({"bootstrap", "dispersion"} & set(takes))
    means, spread = service("stand_ins")(areas)
    job.imputed = Imputed(means=means, uses_bounds=uses_bounds, uses_spread=uses_spread)
    job.areas = spread if uses_spread else means


def restore_bounds(job: Job) -> None:
    prepared = job.prepared
    rows = (job.known.suppressed & prepared.used)[prepared.passed]
    if job.imputed is None or not job.imputed.uses_bounds or not rows.any():
        return
    own = job.known.take(prepared.passed)
    has_bounds = own.strata is not None and own.strata.bounds is not None
    by_stratum = {name: getattr(own.strata, name) for name in ("observed", "bounds") if has_bounds}
    given = masked(prepared.given, rows, {"observed": np.nan, "bounds": own.bounds}, by_stratum)
    job.prepared = attrs.evolve(prepared, given=given)


def widen_over_bounds(job: Job) -> None:
    """The interval of a window or a region must hold whatever its bounded counts are, and not just their stand-ins."""
    fit, method = job.fit, job.method
    if job.imputed is None or job.imputed.uses_bounds or not job.known.suppressed.any():
        return
    pools = method.needs_neighbors or {"coordinates", "polygons"} & set(method.needs) or "regions" in method.takes
    if not (pools and "lower" in fit.areas and job.result.posterior is None):
        return
    tables = [fit.areas, *(job.trial(ends).areas for ends in service("at_bounds")(job.known))]
    lower, upper = (pd.concat([table[end] for table in tables], axis=1) for end in ("lower", "upper"))
    known = fit.areas["lower"].notna()
    table = fit.areas.assign(lower=lower.min(axis=1).where(known), upper=upper.max(axis=1).where(known))
    job.fit = attrs.evolve(fit, areas=table)


def predicts(job: Job) -> bool:
    """Whether an area with a stand-in gets an estimate."""
    assert job.imputed is not None
    is_asked = job.settings.predict_hidden if strict_limit(job.settings) else "missing" in job.method.takes
    is_able = job.result.prior is not None or not (job.imputed.uses_spread and job.known.suppressed.any())
    return is_asked and job.method.measure == "risk" and is_able


def predict_at_means(job: Job) -> None:
    """An area's estimate must follow its expected count, and not the one that stood in to give the map its spread."""
    imputed, prior, prepared = job.imputed, job.result.prior, job.prepared
    if imputed is None or prior is None or not (imputed.uses_spread and job.known.suppressed.any() and predicts(job)):
        return
    observed = np.where(prepared.used, imputed.means.observed, 0)[prepared.passed]
    given = attrs.evolve(prepared.given, observed=observed, strata=None)
    estimate = np.full(len(job.known), np.nan)
    estimate[prepared.passed] = job.estimator.guarded(lambda: prior.posterior(given).mean())
    table = job.fit.areas.copy()
    rows = job.known.suppressed & table["estimate"].notna().to_numpy()
    table.loc[rows, "estimate"] = estimate[rows] * job.fit.summary["options"]["per"]
    job.fit = attrs.evolve(job.fit, areas=table)
