"""Indirect standardisation, with internal, external or jointly estimated reference rates."""

import attrs
import numpy as np
import pandas as pd

from mapcore import Areas, InputError, Note, Parameter, Result, Settings, Strata, match_strata
from mapcore.numerics import Array, Maximum, maximize

from . import IndirectOptions
from .poisson import ratio

_COUNT_COLUMNS = ("observed", "cases", "deaths", "count")


def fit(areas: Areas, options: IndirectOptions, settings: Settings) -> Result:
    strata = areas.strata
    assert strata is not None
    if areas.population is None:
        raise InputError("indirect needs populations. Give --population; with expected counts, use smr.")
    if options.reference is not None and options.mantel_stark:
        raise InputError("--mantel-stark estimates the reference rates, so it cannot go with --reference.")
    table = pd.DataFrame(dict(strata.labels))
    search, overall = None, areas.observed.sum() / areas.exposure.sum()
    if options.reference is not None:
        rates, overall = _external_rates(strata, options.reference, options.reference_per)
    else:
        rates = strata.pooled_rates()
        assert strata.observed is not None
        if not rates.any():
            raise InputError("There are no cases in any area, so none are expected. Give --reference FILE.")
        if options.mantel_stark:
            rates, search = mantel_stark(strata.observed, strata.exposure, rates)
        table["observed"] = strata.observed.sum(axis=0)
    expected = strata.exposure @ rates
    notes = []
    if not expected.sum() / 20 < max(areas.observed.sum(), 1) < 20 * max(expected.sum(), 1):
        notes.append(
            Note(
                "Observed and expected totals differ over twentyfold. Check --reference-per and the years.",
                code="totals-differ",
                flag="--reference-per",
            )
        )
    return attrs.evolve(
        ratio(areas.observed, expected, options.interval, settings.level),
        expected=expected,
        parameters=[Parameter("reference_rate", overall)],
        tables={
            "strata": table.assign(population=strata.exposure.sum(axis=0), rate=rates),
            "populations": {"area": areas.ids, "population": areas.exposure},
        },
        summary={} if search is None else {"iterations": search.iterations},
        converged=search is None or search.converged,
        notes=notes,
        area_notes={"no cases expected at the reference rates": expected == 0},
    )


def _external_rates(strata: Strata, path: str, per: float) -> tuple[Array, float]:
    """The rate of each stratum, and the reference's crude rate if it has populations."""
    group, table = match_strata(strata, path, ("rate", *_COUNT_COLUMNS, "population"))
    counts = next((table[name] for name in _COUNT_COLUMNS if name in table), None)
    if counts is not None and "population" in table:
        if (table["population"] == 0).any():
            raise InputError(f"{path} has a stratum with no people, and so no rate. Merge it with another.")
        return (counts / table["population"]).to_numpy()[group], counts.sum() / table["population"].sum()
    if "rate" not in table:
        raise InputError(f"{path} needs a column named rate, or both observed and population.")
    if (table["rows"] > 1).any():
        raise InputError(
            f"{path} is divided more finely than the data, and rates cannot be added up. "
            "Give it the columns observed and population, or the same strata as the data."
        )
    rates = table["rate"].to_numpy() / per
    if rates.max() > 1:
        raise InputError(f"{path} has rates above 1 per person. Say what they are per, with --reference-per.")
    return rates[group], np.average(rates, weights=table["population"]) if "population" in table else np.nan


def mantel_stark(observed: Array, population: Array, start: Array) -> tuple[Array, Maximum]:
    """Maximum likelihood rates for the model cases ~ Poisson(risk of area x rate of stratum x population).

    With the risks profiled out, each area's cases are multinomial over its strata. The rates are scaled so
    that the expected counts add up to the observed. Clayton and Kaldor (1987), section 3.
    """
    active = start > 0
    cases = observed[:, active] * (population[:, active] > 0)
    by_area, by_stratum = cases.sum(axis=1), cases.sum(axis=0)
    base, by_area = (population[:, active] * start[active])[by_area > 0], by_area[by_area > 0]

    def value(shift: Array) -> float:
        # The likelihood is blind to a common shift; the penalty picks one.
        return float(by_stratum @ shift - by_area @ np.log(base @ np.exp(shift)) - shift.sum() ** 2 / 2)

    def slopes(shift: Array) -> tuple[Array, Array]:
        shares = base * np.exp(shift) / (base @ np.exp(shift))[:, None]
        fitted = by_area @ shares
        return by_stratum - fitted - shift.sum(), shares.T @ (shares * by_area[:, None]) - np.diag(fitted) - 1

    search = maximize(value, slopes, np.zeros(active.sum()))
    # A flat direction means that some strata and areas share no cases, so their effects cannot be told apart.
    identified = np.linalg.eigvalsh(-slopes(search.point)[1])[0] > 1e-6
    rates = start.copy()
    rates[active] *= np.exp(search.point)
    rates *= observed.sum() / (population @ rates).sum()
    return rates, attrs.evolve(search, converged=search.converged and identified)
