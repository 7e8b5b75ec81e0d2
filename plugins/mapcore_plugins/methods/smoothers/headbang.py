"""Head-banging with the weights of Mungiole et al. (1999), as in Anselin, Lozano and Koschinsky (2006), 4.2.1."""

import numpy as np

from mapcore import Areas, Parameter, Result, Settings
from mapcore.numerics import Array

from .distances import nearest_count, places_with_data
from .medians import ROUNDING, rate_weights, raw_rates, resmooth, weighted_median
from .options import HEADBANG_NEAREST, HeadbangOptions
from .triples import Triples, find_triples

_NO_TRIPLE = "no triple: not smoothed"
_BLOCK_TRIPLES = 100_000


def fit(areas: Areas, options: HeadbangOptions, settings: Settings) -> Result:
    places, has_data = places_with_data(areas), areas.has_data
    nearest = nearest_count(options.nearest, HEADBANG_NEAREST, places)
    if nearest < 2:
        return Result(estimate=raw_rates(areas), area_notes={_NO_TRIPLE: has_data})
    triples = find_triples(areas, places, nearest, options.triples, options.angle, options.extrapolate)
    weights, some = rate_weights(areas, options.weights), triples.used.any(axis=1)
    blocks = np.array_split(np.flatnonzero(some), triples.used.size // _BLOCK_TRIPLES + 1)

    def smooth(rates: Array) -> Array:
        result = rates.copy()
        for rows in blocks:
            low, high, outweighed = screens(Triples(*(part[rows] for part in triples)), rates, weights, weights[rows])
            # The median of the area's value and the two screens; weights can put the low screen above the high.
            screened = np.clip(rates[rows], np.minimum(low, high), np.maximum(low, high))
            result[rows] = np.where(has_data[rows], np.where(outweighed, screened, rates[rows]), (low + high) / 2)
        return result

    estimate, summary = resmooth(smooth, raw_rates(areas), options.passes)
    return Result(
        estimate=estimate,
        parameters=[Parameter("nearest", nearest)],
        summary=summary,
        area_notes={
            "on the edge: its triples are extrapolated": triples.edge & some,
            _NO_TRIPLE: ~some & has_data,
            "no triple to predict it from": ~some & ~has_data,
        },
    )


def screens(triples: Triples, rates: Array, weights: Array, own_weight: Array) -> tuple[Array, Array, Array]:
    """The low and the high screen of each area, and whether the ends of its triples outweigh it.

    The paper leaves two cases open. An artificial end gets the lesser weight of the two areas that it comes from.
    Ends of equal value share their weights, since neither is the lower.
    """
    edge = triples.edge[:, None]
    one, other = rates[triples.first], rates[triples.second]
    other = np.where(edge, one + (one - other) * triples.stretch, other)
    one_weight, other_weight = weights[triples.first] * triples.used, weights[triples.second] * triples.used
    other_weight = np.where(edge, np.minimum(one_weight, other_weight), other_weight)

    both = one_weight + other_weight
    equal = np.abs(one - other) <= ROUNDING * one
    low_weight = np.where(equal, both / 2, np.where(one < other, one_weight, other_weight))
    high_weight = np.where(equal, both / 2, np.where(one < other, other_weight, one_weight))
    return (
        weighted_median(np.minimum(one, other), low_weight),
        weighted_median(np.maximum(one, other), high_weight),
        both.sum(axis=1) > own_weight * triples.used.sum(axis=1) * (1 + ROUNDING),
    )
