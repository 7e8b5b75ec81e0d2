"""Fit every candidate to the whole data and to each fold, and gather the tables."""

import functools
import itertools
from collections.abc import Sequence

import attrs
import numpy as np
import pandas as pd

from mapcore import Areas, Candidate, Fit, InputError, Note, Settings, Study, run_tasks
from mapcore.numerics import Array

from . import Options, agreement, thinning
from .scores import fold_loss, score_table

_FEW_AREAS = 30


@attrs.frozen(kw_only=True)
class FoldResult:
    loss: Array
    unpredicted: int
    converged: bool


def compare(areas: Areas, candidates: Sequence[Candidate], options: Options, settings: Settings) -> Study:
    expected = areas.standardized().exposure
    scored = thinning.countable(areas) & (expected > 0)
    _check(areas, scored, settings)
    whole = run_tasks(functools.partial(_fit_all, areas, settings), candidates, settings, "Fitting")
    outcomes = dict(zip((candidate.label for candidate in candidates), whole, strict=True))
    left_out = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Exception)}
    fits = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Fit)}

    splits = list(itertools.product(range(options.repeats), range(options.scored_folds or options.folds)))
    tasks = [(candidate, *split) for split in splits for candidate in candidates if candidate.label in fits]
    # A fold needs only the estimates.
    unhidden = attrs.evolve(settings, suppress_below=None, reliability=None, fdr=None, uncertainty="plug-in")
    task = functools.partial(_fit_fold, areas, expected, scored, options.folds, unhidden)
    folds: dict[str, list[FoldResult]] = {name: [] for name in fits}
    for (candidate, *_), result in zip(tasks, run_tasks(task, tasks, settings, "Folds"), strict=True):
        if isinstance(result, Exception):
            left_out.setdefault(candidate.label, type(result)(f"It could not be fitted to every fold. {result}"))
        else:
            folds[candidate.label].append(result)
    folds = {name: results for name, results in folds.items() if name not in left_out}
    if not folds:
        name, error = next(iter(left_out.items()))
        raise type(error)(f"No method could be scored. As for {name}: {error}")

    losses = {name: np.mean([result.loss for result in results], axis=0) for name, results in folds.items()}
    table = score_table(
        losses, thinning.squared_means(areas)[scored], expected[scored], areas.time.area[scored] if areas.time else None
    )
    fits = {name: fits[name] for name in table["method"]}
    by_area = agreement.by_area(fits)
    table = table.join(
        pd.DataFrame(map(agreement.overview, by_area.values())).astype({"high": "Int64", "low": "Int64"})
    )
    table["converged"] = [fit.summary["converged"] and all(r.converged for r in folds[n]) for n, fit in fits.items()]
    tables = {
        "methods": table,
        "pairs": agreement.pairs(by_area),
        "changes": agreement.changes(by_area),
        "areas": pd.concat(by_area.values(), ignore_index=True),
    }
    notes = [*_caveats(areas, scored, folds, table), _conclusion(table, len(tables["changes"]))]
    summary = {"best": table["method"][0], "converged": table["converged"].all(), "left_out": left_out, "notes": notes}
    return Study(tables=tables, fits=fits, summary=summary)


def _check(areas: Areas, scored: Array, settings: Settings) -> None:
    if (fractional := np.flatnonzero((thinning.cells(areas) % 1 > 0).any(axis=1))).size:
        raise InputError(
            f"Only whole counts can be split into folds, and that of {areas.ids[fractional[0]]} is not one. "
            "Round the counts, or use `mapcore simulate`."
        )
    if scored.sum() < 2 or areas.observed[scored].sum() < max(2, settings.suppress_below or 0):
        raise InputError("There are too few areas or cases to compare methods on. Use `mapcore simulate`.")


def _fit_all(areas: Areas, settings: Settings, candidate: Candidate) -> Fit | Exception:
    fit = candidate.try_fit(areas, settings)
    if isinstance(fit, Fit) and areas.strata is not None and fit.summary["measure"] == "rate":
        return InputError("It gives rates, and with strata the comparison is of risks relative to expected counts.")
    return fit


def _fit_fold(
    areas: Areas, expected: Array, scored: Array, folds: int, settings: Settings, task: tuple[Candidate, int, int]
) -> FoldResult | Exception:
    candidate, repeat, fold = task
    rest, held = thinning.split(areas, fold, folds, [settings.seed, repeat])
    # A bootstrap changes only the intervals.
    fit = attrs.evolve(candidate, options={**candidate.options, "bootstrap": 0}).try_fit(rest, settings)
    if not isinstance(fit, Fit):
        return fit
    rest_expected = (expected * thinning.kept_share(areas, rest))[scored]
    risk = fit.fitted_cases()[scored] / np.where(rest_expected > 0, rest_expected, np.nan)
    # Leaving such areas out would reward a method for skipping the hard ones.
    unpredicted = np.isnan(risk)
    risk[unpredicted] = rest.observed[scored].sum() / rest_expected.sum()
    loss = fold_loss(risk, held[scored], expected[scored] - rest_expected, expected[scored] / folds)
    return FoldResult(loss=loss, unpredicted=int(unpredicted.sum()), converged=fit.summary["converged"])


def _caveats(areas: Areas, scored: Array, folds: dict[str, list[FoldResult]], table: pd.DataFrame) -> list[Note]:
    notes = [
        Note(f"{name} did not always converge. Do not rely on its score.", code="not-converged")
        for name in table["method"][~table["converged"]]
    ]
    for name, results in folds.items():
        if missed := max(result.unpredicted for result in results):
            notes.append(
                Note(
                    f"{name} gives no estimate for {missed:,} of the areas, so the overall risk stands in there.",
                    code="unpredicted",
                )
            )
    if areas.suppressed.any():
        notes.append(
            Note(
                f"Suppressed counts cannot be split, so {areas.suppressed.sum():,} of the areas are not scored. "
                "The rest were selected by their counts, which biases the scores. Treat the order as a rough guide.",
                code="suppressed-not-scored",
            )
        )
    if scored.sum() < _FEW_AREAS:
        notes.append(Note("With so few areas, the standard errors are rough.", code="few-areas"))
    return notes


def _conclusion(table: pd.DataFrame, changed: int) -> str:
    best, *tied = table["method"][table["tie"]]
    if len(table) == 1:
        return Note(f"Only {best} was scored. Name more methods with -m.", code="conclusion")
    verdict = f"but these data cannot tell it from {', '.join(tied)}" if tied else "and no other method ties with it"
    return Note(
        f"{best} predicts best, {verdict}. The verdict depends on the method in {changed:,} of the areas.",
        code="conclusion",
    )
