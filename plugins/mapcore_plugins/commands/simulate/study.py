"""Draw counts from each truth, fit every candidate to them, and gather the tables."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from mapcore import Areas, Candidate, Fit, InputError, MethodError, Note, Settings, Study, run_tasks
from mapcore.numerics import Array

from . import Options, measures
from .patterns import PATTERNS, links, over_time, true_risks


class Replicate(NamedTuple):
    """`covered` is 1 or 0, or NaN without an interval."""

    estimate: Array
    covered: Array
    converged: bool


def simulate(areas: Areas, candidates: Sequence[Candidate], options: Options, settings: Settings) -> Study:
    errors: dict[str, Exception] = {
        c.label: InputError("It needs rates by stratum, and the simulation is of risks relative to expected counts.")
        for c in candidates
        if "strata" in c.method.needs
    }
    candidates = [candidate for candidate in candidates if candidate.label not in errors]
    # Populations stay as they are for the methods, whose options may be in people.
    areas = areas if areas.strata is None else areas.standardized()
    expected = areas.standardized().exposure
    used = areas.has_data & (expected > 0)
    if not used.any():
        raise InputError("No cases are expected anywhere, so none can be drawn. Give expected counts with --expected.")
    truths, notes = _truths(areas, used, options, settings)
    if areas.suppressed.any():
        notes.append(
            Note(
                "Drawn counts are suppressed in the same ranges as the real ones. A method that gives those areas no "
                "estimate, or no interval, is judged on the larger counts alone.",
                code="suppressed-draws",
            )
        )
    areas = attrs.evolve(areas, covariates={n: v for n, v in areas.covariates.items() if n != options.truth})

    rows, by_area, correlations = [], [], []
    for pattern, truth in truths.items():
        task = functools.partial(_replicate, areas, expected, used, truth, pattern, candidates, settings)
        outcomes = run_tasks(task, range(options.replicates), settings, pattern.capitalize())
        mean_ranks = {"(truth)": measures.mean_ranks(truth[used][None])}
        for candidate, own in zip(candidates, zip(*outcomes, strict=True), strict=True):
            if failures := [outcome for outcome in own if isinstance(outcome, Exception)]:
                errors[candidate.label] = failures[0]
            if len(fitted := [outcome for outcome in own if isinstance(outcome, Replicate)]) < 2:
                continue
            estimates, covered, converged = map(np.array, zip(*fitted, strict=True))
            labels = {"pattern": pattern, "method": candidate.label}
            counts = {"replicates": len(fitted), "unconverged": int((~converged).sum())}
            rows.append(labels | measures.overall(estimates, covered, truth[used]) | counts)
            ids = pd.DataFrame(labels | {"id": areas.ids[used]})
            by_area.append(ids.join(measures.by_area(estimates, covered, truth[used])))
            mean_ranks[candidate.label] = measures.mean_ranks(estimates)
            if np.isnan(estimates).any():
                notes.append(
                    Note(
                        f"{candidate.label} gives no estimate for some areas, which its figures leave out.",
                        code="unpredicted",
                    )
                )
        correlations += [
            {"pattern": pattern, "method": one, "other": other}
            | {"mean_rank_correlation": measures.correlation(mean_ranks[other], mean_ranks[one])}
            for one, other in itertools.combinations(mean_ranks, 2)
        ]
    if not rows:
        name, error = next(iter(errors.items()))
        raise type(error)(f"No method could be fitted to the simulated counts. As for {name}: {error}")

    table = pd.DataFrame(rows)
    table = table.iloc[np.lexsort([table["mse"], pd.factorize(table["pattern"])[0]])].reset_index(drop=True)
    left_out = {name: error for name, error in errors.items() if name not in set(table["method"])}
    notes += [
        f"{n} failed on some replicates, which its figures leave out. {errors[n]}" for n in errors if n not in left_out
    ]
    if unsettled := list(dict.fromkeys(table["method"][table["unconverged"] > 0])):
        notes.append(
            Note(
                f"Some fits of {', '.join(unsettled)} did not converge. They are counted, and included.",
                code="not-converged",
            )
        )
    sound = not unsettled and not any(isinstance(error, MethodError) for error in errors.values())
    tables = {"methods": table, "ranks": pd.DataFrame(correlations), "areas": pd.concat(by_area, ignore_index=True)}
    maps = {name: _as_fit(areas, expected, truth) for name, truth in truths.items()}
    return Study(tables=tables, fits=maps, summary={"converged": sound, "left_out": left_out, "notes": notes})


def _truths(areas: Areas, used: Array, options: Options, settings: Settings) -> tuple[dict[str, Array], list[str]]:
    if options.truth is not None:
        return {"given": _given(areas, used, options.truth)}, []
    places = areas if areas.time is None else areas.in_period(0)
    graph = links(places)
    wanted = [options.pattern] if options.pattern else list(PATTERNS)
    possible = [name for name in wanted if graph is not None or not PATTERNS[name].smooth]
    lack = "The mixed and clustered patterns need neighbours or coordinates"
    if not possible:
        raise InputError(f"{lack}. Give --neighbors or --geometry, or --x and --y.")
    truths = {}
    for name in possible:
        risks = true_risks(name, places, graph, rng := _generator(settings, name))
        truths[name] = risks if areas.time is None else over_time(risks, places.ids, areas.time, rng)
    return truths, [Note(f"{lack}, so they are left out.", code="patterns-left-out")] * (possible != wanted)


def _given(areas: Areas, used: Array, column: str) -> Array:
    if column not in areas.covariates:
        raise InputError(f"The truth '{column}' is not among the covariates. Read it as one, spelt as in the data.")
    truth = areas.covariates[column]
    if (bad := np.flatnonzero(used & ~(truth >= 0))).size:
        raise InputError(f"The truth '{column}' is blank or negative for {areas.ids[bad[0]]}. Give a relative risk.")
    if not 0.1 <= truth[used].mean() <= 10:
        raise InputError(
            f"The truth '{column}' averages {truth[used].mean():.3g}, so it does not look like a relative risk. "
            "Divide a rate by the overall rate."
        )
    return truth


def _generator(settings: Settings, pattern: str, *replicate: int) -> np.random.Generator:
    return np.random.default_rng([settings.seed, [*PATTERNS, "given"].index(pattern), *(1 + r for r in replicate)])


def _replicate(
    areas: Areas,
    expected: Array,
    used: Array,
    truth: Array,
    pattern: str,
    candidates: Sequence[Candidate],
    settings: Settings,
    number: int,
) -> list[Replicate | Exception]:
    rng, order, counts = _generator(settings, pattern, number), np.argsort(areas.ids), np.empty(len(areas))
    means = np.where(used, expected * truth, 0)[order]
    if areas.population is not None and any(c.method.is_binomial(c.options) for c in candidates):
        trials = np.where(used, areas.population, 0)[order]
        counts[order] = rng.binomial(trials.astype(int), np.minimum(means / np.maximum(trials, 1), 1))
    else:
        counts[order] = rng.poisson(means)
    drawn = areas.with_counts(counts, rng)

    def judged(fit: Fit) -> Replicate:
        estimate, lower, upper = (
            fit.fitted_cases(column)[used] / expected[used] if column in fit.areas else np.full(used.sum(), np.nan)
            for column in ("estimate", "lower", "upper")
        )
        covered = np.where(np.isnan(lower + upper), np.nan, (lower <= truth[used]) & (truth[used] <= upper))
        return Replicate(estimate, covered, fit.summary["converged"])

    fits = (candidate.try_fit(drawn, settings) for candidate in candidates)
    return [judged(fit) if isinstance(fit, Fit) else fit for fit in fits]


def _as_fit(areas: Areas, expected: Array, truth: Array) -> Fit:
    """So that a picture of the study shows the true maps."""
    summary = {
        "method": "the truth",
        "options": {"per": 1.0},
        "measure": "relative risk",
        "converged": True,
        "notes": [],
    } | ({"periods": len(areas.time.labels)} if areas.time else {})
    table = pd.DataFrame({"id": areas.ids, "expected": expected, "estimate": truth})
    return Fit(areas=table, parameters=pd.DataFrame({"name": [], "estimate": []}), summary=summary)
