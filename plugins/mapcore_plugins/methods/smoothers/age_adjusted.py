"""Kafadar's age-adjusted smoother. Equation numbers are those of Anselin, Lozano and Koschinsky (2006)."""

from pathlib import Path

import attrs
import numpy as np
from scipy import sparse

from mapcore import Areas, InputError, Note, Result, Settings, standard_shares
from mapcore.numerics import Array

from .distances import places_with_data
from .kernels import kernel_windows, stated_bandwidths
from .options import AgeOptions
from .sums import Sums
from .windows import reduce_rows, reweighted


def fit(areas: Areas, options: AgeOptions, settings: Settings) -> Result:
    strata = areas.strata
    assert strata is not None and areas.coordinates is not None
    if areas.population is None:
        raise InputError("age-adjusted-smoother needs populations, not expected counts. Give --population.")
    if strata.observed is None:
        raise InputError(
            "age-adjusted-smoother needs the cases in each stratum. "
            "With area totals, get expected counts from indirect --reference FILE, and smooth those with kernel."
        )
    group, standard = standard_shares(strata, options.standard)
    share = standard["share"].to_numpy()
    merge = np.eye(len(standard))[group][:, share > 0]
    observed, population = (cells[areas.has_data] @ merge for cells in (strata.observed, strata.exposure))
    size = np.sqrt(areas.population[areas.has_data]) if options.weights == "sqrt-population" else np.ones(len(observed))

    places = places_with_data(areas)
    bandwidths, setting = stated_bandwidths(areas, places, options)
    sums, gaps = np.empty((len(Sums._fields), len(areas))), np.empty(len(areas), bool)
    for rows, window in kernel_windows(places, areas.coordinates, options.kernel, bandwidths):
        weights = reweighted(window, window.data * size[window.indices])  # (61)
        sums[:, rows], gaps[rows] = standardised(weights, observed, population, share[share > 0])
    rates = Sums(*sums)
    result, undefined = rates.result(areas, settings.level), np.isnan(rates.estimate)
    notes = {
        "no people of a stratum in its window: that rate counts as 0": gaps & ~undefined,
        "a stratum of its window has cases but no people, or none has people": undefined & (rates.members > 0),
    }
    return attrs.evolve(
        result,
        columns={"bandwidth": bandwidths},
        parameters=[setting],
        tables={"standard": standard},
        notes=[Note(f"Rates are standardised to {Path(options.standard).name}.", code="standard", flag="--standard")],
        area_notes={**result.area_notes, **notes},
    )


def standardised(window: sparse.csr_array, observed: Array, population: Array, share: Array) -> tuple[Sums, Array]:
    """The smoothed standardised rates, and which windows lack people in some stratum."""
    cases, people = window @ observed, window @ population  # (58), (59)
    empty = people == 0
    scale = share / np.where(empty, np.inf, people)
    scale[(empty & (cases > 0)).any(axis=1) | empty.all(axis=1)] = np.nan
    # One more case can arise only where the stratum is present.
    present = (population > 0) | (observed > 0)
    heaviest = [reduce_rows(np.maximum, window, window.data * stratum[window.indices]) for stratum in present.T]
    sums = Sums(
        estimate=(scale * cases).sum(axis=1),  # (60)
        variance=(scale**2 * (reweighted(window, window.data**2) @ observed)).sum(axis=1),
        step=(scale * np.column_stack(heaviest)).max(axis=1),
        members=np.diff(window.indptr),
    )
    return sums, empty.any(axis=1)
