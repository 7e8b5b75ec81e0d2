"""--disclosure strict, with areas as the unit: the fit sees only the bounds of a small count."""

import functools

import attrs
import numpy as np
import pandas as pd

from mapcore._base.arrays import Array
from mapcore._contracts.areas import Areas
from mapcore._contracts.notes import BOUNDED, HIDDEN, Note, collecting, warn
from mapcore._run.disclosure.blanking import blanked_table, for_publication, hidden_note
from mapcore._run.disclosure.bounded import at_means, measures_variation, over_bounds, warn_of_stand_ins
from mapcore._run.estimator import Estimator
from mapcore._run.prepare import Prepared
from mapcore._run.results import Fit
from mapcore._run.stand_ins import StandIns
from mapcore._run.steps import run_steps
from mapcore._run.tables import SAFE_COLUMNS, blanked

_BOUNDED = Note("count suppressed", code=BOUNDED)
_TOO_FEW = Note("suppressed: too few of its cases are known", code=HIDDEN)
_PREDICTED = Note("predicted without its count", code="predicted")


def fit_strictly(estimator: Estimator, public: Areas, least: int) -> Fit:
    """`public` is concealed already."""
    method, settings = estimator.method, estimator.settings
    uses_bounds = "suppressed" in method.takes and not settings.joint_age
    uses_spread = not uses_bounds and measures_variation(method)
    stand_ins = StandIns.of(public)
    filled = stand_ins.spread if uses_spread else stand_ins.means
    adjust = functools.partial(_with_bounds_again, public) if uses_bounds else None
    steps = run_steps(estimator, filled, adjust, public.least_counts)
    fit, bounded = steps.fit if uses_bounds else over_bounds(estimator, steps, public), public.suppressed
    hidden = bounded & (public.least_counts < least)

    predicts = settings.predict_hidden and method.measure == "risk"
    if predicts and uses_spread and bounded.any():
        fit, predicts = at_means(estimator, steps, stand_ins.means, bounded), steps.result.prior is not None
    # A method with a likelihood gives what it would for a count that the source suppressed.
    shown = bounded & (predicts | (uses_bounds & ~hidden))
    blank = bounded & ~shown
    if "regions" in method.takes:
        blank = steps.cases < least
        shown = bounded & ~blank
    kept = [*SAFE_COLUMNS, "estimate", "reliability", "note", "geometry"]

    def without_counts(table: pd.DataFrame, ids: pd.Series) -> pd.DataFrame:
        whole = table.columns.difference(["observed", "controls", "raw"])
        return blanked(table, ids.isin(public.ids[shown]).to_numpy(), keep=whole if uses_bounds else kept)

    areas = blanked(without_counts(fit.areas, fit.areas["id"]), blank)
    tables = {}
    for name, table in fit.tables.items():
        table = without_counts(table, table["area"]) if "area" in table else table
        are_sums = "observed" in table and "area" not in table and bounded.any()
        tables[name] = blanked_table(table, set(public.ids[blank]), least, _TOO_FEW if are_sums else "")
        if are_sums:
            # These sums include stand-ins, and must not pass for counts.
            tables[name]["observed"] = np.nan
    if "regions" in method.takes:
        areas = without_area_counts(areas)
    areas["note"] = _notes(areas, public, least, shown & (hidden | (not uses_bounds)), steps.prepared.used | ~shown)
    areas.loc[blank & ~bounded, "note"] = str(_TOO_FEW)

    with collecting() as notes:
        _explain(estimator, public, stand_ins.means, uses_bounds, predicts)
    summary = fit.summary | {"notes": [*fit.summary["notes"], *notes]}
    draws = fit.draws if uses_bounds and (shown == bounded).all() else {}
    fit = attrs.evolve(fit, areas=areas, tables=tables, summary=summary, draws=draws)
    return for_publication(fit, steps.data_notes, _BOUNDED, _PREDICTED, _TOO_FEW, hidden_note(least))


def without_area_counts(areas: pd.DataFrame) -> pd.DataFrame:
    """Beside its region's total, an area's count would give those of the others away."""
    return areas.assign(**{name: np.nan for name in ("observed", "controls", "raw") if name in areas})


def _with_bounds_again(public: Areas, prepared: Prepared) -> Prepared:
    """Stand-ins have served for the expected counts and the overall rate. The method itself gets the bounds."""
    rows, given = (public.suppressed & prepared.used)[prepared.passed], prepared.given
    if not rows.any():
        return prepared
    own, strata = public.take(prepared.passed), given.strata
    assert own.bounds is not None
    if strata is not None and own.strata is not None and own.strata.bounds is not None:
        strata = attrs.evolve(
            strata,
            observed=np.where(rows[:, None], own.strata.observed, strata.observed),  # type: ignore[arg-type]
            bounds=np.where(rows[:, None, None], own.strata.bounds, np.nan),
        )
    observed, bounds = np.where(rows, np.nan, given.observed), np.where(rows[:, None], own.bounds, np.nan)
    return attrs.evolve(prepared, given=attrs.evolve(given, observed=observed, bounds=bounds, strata=strata))


def _notes(areas: pd.DataFrame, public: Areas, least: int, predicted: Array, plain: Array) -> pd.Series:
    """`plain` marks the areas whose note need not say why they have no estimate."""
    bounded = public.suppressed
    small = bounded if public.bounds is None else public.bounds[:, 1] < least
    notes = pd.Series(np.where(small, str(hidden_note(least)), str(_BOUNDED)), areas.index, areas["note"].dtype)
    notes = notes.mask(predicted & areas["estimate"].notna(), notes + f"; {_PREDICTED}")
    has_reason = ~plain | (areas.get("reliability") == "withheld")
    return notes.mask(has_reason & (areas["note"] != ""), notes + "; " + areas["note"]).where(bounded, areas["note"])


def _explain(estimator: Estimator, public: Areas, means: Areas, uses_bounds: bool, predicts: bool) -> None:
    rows, name = public.suppressed & public.has_data, estimator.method.name
    if not rows.any():
        return
    if not uses_bounds:
        warn_of_stand_ins("--joint-age" if estimator.settings.joint_age else name, rows, means, "--suppress-below")
    if estimator.settings.predict_hidden and not predicts:
        warn("not-predicted", f"{name} has no model to predict a hidden area with.", "--predict-hidden")
