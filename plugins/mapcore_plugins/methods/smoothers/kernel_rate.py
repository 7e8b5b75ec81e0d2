"""The kernel smoother of Anselin, Lozano and Koschinsky (2006), section 5.2.1, and the choice of its bandwidth."""

from typing import Any

import attrs
import numpy as np

from mapcore import Areas, InputError, Note, Result, Settings
from mapcore.numerics import Array, Places

from .distances import places_with_data
from .kernels import adaptive_bandwidths, kernel_windows, stated_bandwidths
from .options import KernelOptions
from .sums import Sums
from .windows import for_links, reweighted

# More areas than this would cost time and hardly move the best bandwidth.
_MOST_PREDICTED = 10_000
_WIDEST, _WIDEST_GAUSSIAN = 256, 45


def fit(areas: Areas, options: KernelOptions, settings: Settings) -> Result:
    """(56), whose sums run over the cases and exposure of area j; the paper prints i."""
    assert areas.coordinates is not None
    places = places_with_data(areas)
    observed, exposure = areas.observed[areas.has_data], areas.exposure[areas.has_data]
    tables, notes = {}, []
    if (chosen := options.cross_validate) is not None:
        candidates, scores = cross_validate(areas, places, options.kernel, chosen)
        # Of scores that differ by rounding alone, the smoothest wins.
        slack = 1e-12 * (observed**2 / exposure).sum() / exposure.sum()
        best = np.flatnonzero(scores <= scores.min() + slack)[-1]
        value: dict[str, Any] = {chosen: candidates[best].item()}
        options = attrs.evolve(options, cross_validate=None, **value)
        tables["cross_validation"] = {chosen: candidates, "score": scores}
        if best in (0, len(scores) - 1):
            end = "widest" if best else "narrowest"
            notes.append(
                Note(
                    f"Cross-validation chose the {end} window that it tried. Set --{chosen} to go further.",
                    code="on-boundary",
                )
            )
    bandwidths, setting = stated_bandwidths(areas, places, options)
    sums = np.empty((len(Sums._fields), len(areas)))
    for rows, window in kernel_windows(places, areas.coordinates, options.kernel, bandwidths):
        sums[:, rows] = Sums.of(window, observed, exposure)
    return attrs.evolve(
        Sums(*sums).result(areas, settings.level),
        columns={"bandwidth": bandwidths},
        parameters=[setting],
        tables=tables,
        notes=notes,
    )


def cross_validate(areas: Areas, places: Places, kernel: str, chosen: str) -> tuple[Array, Array]:
    """Candidates for the option `chosen`, and the error with which each predicts an area's rate from the others.

    The error is the mean square, weighted by exposure. A Poisson likelihood would be infinite as soon as one area
    with cases had none around it, so on sparse data that one area would set the bandwidth.
    """
    if len(places) < 4:
        raise InputError("--cross-validate needs at least 4 areas with data. Give --bandwidth.")
    observed, exposure = areas.observed[areas.has_data], areas.exposure[areas.has_data]
    predicted = np.argsort(areas.ids[areas.has_data].astype(str))[:: -(-len(places) // _MOST_PREDICTED)]
    targets = places.coordinates[predicted]

    def reaching(count: int) -> Array:
        return adaptive_bandwidths(places, targets, np.ones(len(targets), bool), count)

    def score(bandwidths: Array) -> float:
        # An area with no other in its window is predicted by the rest of the map.
        guess = (observed.sum() - observed[predicted]) / (exposure.sum() - exposure[predicted])
        for rows, window in kernel_windows(places, targets, kernel, bandwidths):
            others = reweighted(window, window.data * (window.indices != for_links(window, predicted[rows])))
            pool = others @ exposure
            guess[rows] = np.divide(others @ observed, pool, out=guess[rows], where=pool > 0)
        return float(np.average(((observed / exposure)[predicted] - guess) ** 2, weights=exposure[predicted]))

    widest = min(_WIDEST_GAUSSIAN if kernel == "gaussian" else _WIDEST, len(places) - 1)
    if chosen == "nearest":
        counts = np.unique(_ladder(2, widest, 2**0.5).round().astype(int))
        return counts, np.array([score(reaching(count)) for count in counts])
    high = float(np.median(reaching(widest)))
    if high == 0:
        raise InputError("Most areas share one point, so no bandwidth can be chosen. Check the coordinates.")
    low = max(float(np.median(reaching(1))) / (2 if kernel == "gaussian" else 1), high / 1000)
    widths = _ladder(low, high, 2**0.25)
    return widths, np.array([score(np.full(len(targets), width)) for width in widths])


def _ladder(low: float, high: float, ratio: float) -> Array:
    return np.geomspace(low, high, round(np.log(high / low) / np.log(ratio)) + 1)
