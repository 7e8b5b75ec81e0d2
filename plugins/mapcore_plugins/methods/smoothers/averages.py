"""Averages over each area's neighbours. Equation numbers are those of Anselin, Lozano and Koschinsky (2006)."""

import attrs
import numpy as np
from scipy import sparse

from mapcore import Areas, InputError, Note, Result, Settings
from mapcore.numerics import Array

from .given import given_windows, with_weight_notes
from .kernels import kernel_weights
from .options import GRADED_ORDERS, MeanOptions, RateOptions
from .sums import Sums, averaged, pooled
from .windows import (
    REACHED,
    by_order,
    for_links,
    inverse_distance,
    link_distances,
    neighborhoods,
    reduce_rows,
    reweighted,
)

# The kernel must reach past the furthest neighbour, or that one would have no weight.
_PAST_FURTHEST = 1.5


def fit_mean(areas: Areas, options: MeanOptions, settings: Settings) -> Result:
    return with_weight_notes(_mean(areas, options, settings), areas, options.weights)


def fit_rate(areas: Areas, options: RateOptions, settings: Settings) -> Result:
    return with_weight_notes(_rate(areas, options, settings), areas, options.weights)


def _mean(areas: Areas, options: MeanOptions, settings: Settings) -> Result:
    """(49) and (50): the weighted average of the raw rates."""
    if options.weights == "population":
        return pooled(areas, settings.level)
    if options.weights == "equal":
        return averaged(areas, settings.level)
    window = given_windows(areas) if options.weights == "given" else neighborhoods(areas)
    if options.weights == "given":
        weights = window.data
    elif options.weights == "inverse-distance":
        weights = inverse_distance(window, link_distances(window, areas, options.weights), options.power or 1)
    else:
        distances = link_distances(window, areas, options.weights)
        reach = options.bandwidth or for_links(window, _PAST_FURTHEST * reduce_rows(np.fmax, window, distances))
        weights = kernel_weights(options.kernel or "bisquare", distances, reach)
    # A weight w on a rate is a weight w / exposure on its count and on its exposure.
    on_counts = reweighted(window, weights / areas.exposure[window.indices])
    return Sums.of(on_counts, areas.observed, areas.exposure).result(areas, settings.level)


def _rate(areas: Areas, options: RateOptions, settings: Settings) -> Result:
    """(52) to (54): weighted cases over weighted exposure."""
    if options.weights == "given":
        # These windows reach one step, so the runner finds the estimates that would reveal a hidden count.
        return Sums.of(given_windows(areas), areas.observed, areas.exposure).result(areas, settings.level)
    order, floor = options.order or 1, options.min_exposure or 0
    if options.weights == "order" and options.order is None and not floor:
        order = GRADED_ORDERS
    if options.weights == "equal" and order == 1 and not floor:
        return pooled(areas, settings.level)
    if floor * REACHED > areas.exposure.sum():
        raise InputError(f"--min-exposure is {floor:g}, and the whole map has only {areas.exposure.sum():g}. Lower it.")
    steps, orders = by_order(areas, order, floor)
    if options.weights == "inverse-distance":
        weights = inverse_distance(steps, link_distances(steps, areas, options.weights), options.power or 1)
    elif options.weights == "order":
        # 1 for the area and its neighbours, then down in equal steps: 1, 2/3, 1/3 for three orders.
        weights = np.minimum(1 - (steps.data - 2) / for_links(steps, orders), 1)
    else:
        weights = np.ones(steps.nnz)
    window = reweighted(steps, weights)
    sums = Sums.of(window, areas.observed, areas.exposure)
    revealing = _revealing(window.sign(), areas, settings.suppress_below if settings.disclosure == "display" else None)
    for values in (sums.estimate, sums.variance):
        values[revealing] = np.nan
    result = sums.result(areas, settings.level)
    short = steps.sign() @ areas.exposure < floor * REACHED
    notes = {
        "its part of the map holds less than --min-exposure": short,
        Note("suppressed: no data, and near a hidden count", code="near-hidden-count"): revealing,
    }
    return attrs.evolve(result, columns={"order": orders} if floor else {}, area_notes={**result.area_notes, **notes})


def _revealing(window: sparse.csr_array, areas: Areas, least: int | None) -> Array:
    """Areas without data whose estimate could be a hidden rate. The runner looks for these only one step away."""
    return ~areas.has_data & (window @ (areas.observed < (least or 0)) > 0)
