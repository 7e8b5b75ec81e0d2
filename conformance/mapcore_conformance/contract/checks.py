"""The checks, and to which methods each applies."""

import contextlib
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from mapcore import Areas, Fit, InputError, Layout, Method
from mapcore._contracts.method import resolve
from mapcore._tasks.checkpoints import digest
from mapcore.numerics import Array
from mapcore_conformance.contract.trial import SIZE, Trial, in_periods, with_bounds

_COLUMNS = ("estimate", "sd", "lower", "upper", "exceedance")
# Iterative fits settle to about this.
_SETTLED = 1e-6


def row_order(trial: Trial) -> None:
    order = np.random.default_rng(0).permutation(SIZE)
    shuffled = _values(trial.fit(trial.areas().take(order)))[np.argsort(order)]
    _require(_is_usual(shuffled, trial), "Shuffling the rows changes the areas' results.")


def seeds(trial: Trial) -> None:
    usual = _values(trial.usual)
    _require(
        np.array_equal(_values(trial.fit(trial.areas())), usual, equal_nan=True),
        "Two fits with one seed differ. Draw only from np.random.default_rng(settings.seed).",
    )
    _require(
        "seed" in trial.method.takes or np.array_equal(_values(trial.reseeded), usual, equal_nan=True),
        'The result depends on the seed. Add "seed" to `takes`, so that results record it.',
    )


def untouched_inputs(trial: Trial) -> None:
    changed = []

    def watched(areas: Areas, *others: Any) -> Any:
        def state() -> str:
            return digest([areas, others, areas.neighbors])

        before = state()
        result = resolve(trial.method.fit)(areas, *others)
        changed.append(state() != before)
        return result

    attrs.evolve(trial, method=attrs.evolve(trial.method, fit=watched)).fit(trial.areas())
    _require(not any(changed), "The method changes its input, which other methods share. Work on a copy.")


def zeros(trial: Trial) -> None:
    areas = trial.areas()
    assert areas.neighbors is not None
    neighborhood = [0, *areas.neighbors[[0]].indices]
    _require_estimates(trial.fit(trial.areas(dict.fromkeys(neighborhood, 0))), "a neighbourhood without cases")
    # A map without any case may be refused, but must not crash the method.
    with contextlib.suppress(InputError):
        trial.fit(trial.areas(dict.fromkeys(range(SIZE), 0)))


def missing_areas(trial: Trial) -> None:
    fit = trial.fit(trial.areas({0: np.nan}))
    _require_estimates(fit, "another area's missing count", slice(1, None))
    _require(
        not fit.areas["estimate"].equals(trial.fit(trial.areas({0: 0})).areas["estimate"]),
        "A missing count gives the same result as a count of 0. Its exposure is passed as 0.",
    )


def islands(trial: Trial) -> None:
    areas = trial.areas()
    assert areas.neighbors is not None and areas.coordinates is not None
    part = np.where(areas.coordinates[:, 0] == areas.coordinates[0, 0], -1, areas.coordinates[:, 0] > 500)
    links = sparse.csr_array(areas.neighbors.toarray() * (part == part[:, None]))
    fit = trial.fit(attrs.evolve(areas, neighbors=links))
    _require_estimates(fit, "an island elsewhere and a map in two parts", np.diff(links.indptr) > 0)
    _require(bool(fit.areas["note"][0]), "An island has no note. Say in `area_notes` how it was treated.")


def change_of_scale(trial: Trial) -> None:
    # Each area is as sure of its risk whether its exposure is in years or in days.
    in_days = trial.fit(trial.areas(unit=365))
    units = [365 if in_days.summary["measure"] == "rate" and name != "exceedance" else 1 for name in _COLUMNS]
    _require(_is_usual(_values(in_days) * units, trial), "The unit of exposure does more than scale the result.")


def ordered_intervals(trial: Trial) -> None:
    estimate, sd, lower, upper, exceedance = _values(trial.usual).T
    _require(not ((lower > estimate) | (estimate > upper)).any(), "An estimate lies outside its interval.")
    _require(trial.method.measure != "risk" or not (lower < 0).any(), "An interval of a risk reaches below 0.")
    _require(not ((sd < 0) | (exceedance < 0) | (exceedance > 1)).any(), "An sd or a probability is out of range.")
    if (upper > lower).any():
        _, _, inner_lower, inner_upper, _ = _values(trial.fit(trial.areas(), level=0.5)).T
        widths, inner = upper - lower, inner_upper - inner_lower
        _require(
            (inner < widths).any() and not (inner > widths * (1 + _SETTLED)).any(),
            "The 50% intervals are not narrower than the usual ones. Follow settings.level.",
        )


def covariates(trial: Trial) -> None:
    plain = _values(trial.fit(attrs.evolve(trial.areas(), covariates={})))
    _require(not np.array_equal(plain, _values(trial.usual), equal_nan=True), "A covariate changes nothing.")


def suppressed_counts(trial: Trial) -> None:
    few, many = (trial.fit(with_bounds(trial.areas({0: np.nan}), *bounds)) for bounds in ((0, 4), (30, 39)))
    _require_estimates(few, "another area's suppressed count", slice(1, None))
    _require(
        # The exceedance is left out: the runner's own threshold follows the bounds.
        not np.array_equal(_values(few)[:, :-1], _values(many)[:, :-1], equal_nan=True),
        "The bounds of a suppressed count change nothing. They are in areas.bounds.",
    )


def hidden_counts(trial: Trial) -> None:
    # The runner hides them, but regions that follow the counts would tell. Fits that never repeat fail `seeds`.
    options: dict[str, Any] = {"suppress_below": 5, "predict_hidden": True}
    rows = [0, 1]
    if "regions" in trial.method.takes:
        region = trial.usual.areas["region"]
        rows = np.flatnonzero(region == region[0]).tolist()

    def published(count: int) -> list[str]:
        try:
            fit = trial.fit(trial.areas(dict.fromkeys(rows, 0) | {0: count}), **options)
        except InputError as error:
            return [str(error)]
        return [
            repr(fit.summary),
            *(t.to_csv(float_format="%r") for t in (fit.areas, fit.parameters, *fit.tables.values())),
        ]

    one, again, other = map(published, (0, 0, 4))
    _require(one == other or one != again, "With --suppress-below, the result depends on a hidden count.")


def tables(trial: Trial) -> None:
    areas = trial.areas({0: 1, 1: 3})
    if areas.time is None and "time" in trial.method.takes:
        areas = in_periods(areas, np.arange(SIZE), areas.take(slice(SIZE // 4)))
    fit = trial.fit(areas)
    for name, table in fit.tables.items():
        layout = fit.layout(name)
        if name in trial.method.tables and (key := trial.method.tables[name].key) != Layout().key:
            _require(set(key) <= set(table), f"The table '{name}' lacks a column of its key.")
            _require(not (key and table.duplicated(list(layout.key)).any()), f"The key of '{name}' has repeats.")
        for column, values in table.select_dtypes("number").drop(columns=[*layout.counts]).items():
            are_cases = (values % 1 == 0).all() and values.sum() == areas.observed.sum()
            _require(not are_cases, f"In '{name}', '{column}' holds the cases. Declare it among the Layout's counts.")
    if "exact-counts" not in trial.method.takes:
        _require_true_counts(fit, trial.fit(areas, suppress_below=5))


def _require_true_counts(full: Fit, published: Fit) -> None:
    for name in published.tables.keys() & full.tables.keys():
        layout = published.layout(name)
        if not set(Layout().key) & set(layout.key):
            continue
        shown, true = (
            fit.tables[name].groupby([*layout.key])[[*layout.counts]].sum(min_count=1) for fit in (published, full)
        )
        are_wrong = (shown - true).abs() > _SETTLED
        _require(
            not are_wrong.any(axis=None), f"With --suppress-below, '{name}' shows a count that is not the true one."
        )


def trend(trial: Trial) -> None:
    areas = trial.areas(strata=trial.method.measure == "risk" and "strata" not in trial.method.takes)
    time = areas.time
    if time is None:
        areas = in_periods(areas, np.repeat(np.arange(SIZE), 2), areas)
    assert areas.time is not None
    # The later half has the same cases in half the people.
    later = areas.time.period >= len(areas.time.labels) / 2
    share, strata = np.where(later, 0.5, 1), areas.strata
    strata = strata and attrs.evolve(strata, exposure=strata.exposure * share[:, None])
    halved = trial.fit(attrs.evolve(areas, population=areas.exposure * share, strata=strata)).areas["estimate"]
    before = trial.fit(areas).areas["estimate"] if time else pd.Series(1.0, halved.index)
    ratio = halved[later].mean() / halved[~later].mean() / (before[later].mean() / before[~later].mean())
    _require(1.25 < ratio < 2.5, f"With --time, a risk that doubles comes out as {ratio:.2f} times.")


def bootstrap(trial: Trial) -> None:
    _require_estimates(trial.fit(trial.areas(), bootstrap=3), "--bootstrap")


def joint_age(trial: Trial) -> None:
    _require_estimates(trial.fit(trial.areas(strata=True), joint_age=True), "--joint-age")


CHECKS: dict[Callable[[Trial], None], Callable[[Method], bool]] = {
    **dict.fromkeys((row_order, seeds, untouched_inputs, zeros, missing_areas, ordered_intervals), lambda _: True),
    **dict.fromkeys((hidden_counts, tables), lambda _: True),
    islands: lambda method: method.needs_neighbors,
    **dict.fromkeys((change_of_scale, trend), lambda method: method.measure == "risk"),
    covariates: lambda method: "covariates" in method.takes,
    suppressed_counts: lambda method: "suppressed" in method.takes,
    bootstrap: lambda method: "bootstrap" in method.takes,
    joint_age: lambda method: "joint-age" in method.takes,
}


def _require(holds: Any, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


def _require_estimates(fit: Fit, trouble: str, rows: Any = slice(None)) -> None:
    table = fit.areas[rows]
    given = table[[name for name in _COLUMNS if name in table]].to_numpy(float)
    _require(np.isfinite(given).all(), f"With {trouble}, some results are missing or infinite.")


def _values(fit: Fit) -> Array:
    return fit.areas.reindex(columns=_COLUMNS).to_numpy(float)


def _is_usual(values: Array, trial: Trial) -> bool:
    """A random method may stray four times as far as another seed takes it."""
    usual = _values(trial.usual)

    def size(of: Array) -> Array:
        return np.linalg.norm(np.nan_to_num(of), axis=0)

    allowed = _SETTLED * size(usual) + 4 * size(_values(trial.reseeded) - usual)
    return bool((np.isnan(values) == np.isnan(usual)).all() and (size(values - usual) <= allowed).all())
