"""Kernel weights, and the windows that they give on a map."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from mapcore import Areas, Parameter
from mapcore.numerics import Array, Places

from .distances import TIE, nearest_blocks, nearest_count, within_blocks
from .options import NEAREST, NEAREST_GAUSSIAN, ReachOptions
from .windows import for_links, reweighted

# Constant factors are left out: they cancel in a ratio.
_SHAPES: dict[str, Callable[[Array], Array]] = {
    "bisquare": lambda z: (1 - z**2) ** 2,
    "epanechnikov": lambda z: 1 - z**2,
    "tricube": lambda z: (1 - z**3) ** 3,
    "triangular": lambda z: 1 - z,
    "uniform": np.ones_like,
    # Anselin, Lozano and Koschinsky's (55) leaves the bandwidth out of the exponent.
    "gaussian": lambda z: np.exp(-(z**2) / 2),
}


def support(kernel: str) -> float:
    """How many bandwidths a kernel reaches. A Gaussian is cut where its weight is 1.5e-8."""
    return 6.0 if kernel == "gaussian" else 1.0


def kernel_weights(kernel: str, distances: Array, bandwidth: Array | float) -> Array:
    """K(distance / bandwidth), with K(0) = 1. A bandwidth of 0 keeps only what lies at the same point."""
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.where(distances == 0, 0, distances / bandwidth)
    edge = support(kernel)
    return np.where(z <= edge * (1 + TIE), _SHAPES[kernel](np.where(z < edge * (1 - TIE), z, edge)), 0)


def kernel_windows(
    places: Places, targets: Array, kernel: str, bandwidths: Array
) -> Iterator[tuple[Array, sparse.csr_array]]:
    """Blocks of rows of the targets, with their weights on the places."""
    for rows, near in within_blocks(places, targets, support(kernel) * bandwidths):
        yield rows, reweighted(near, kernel_weights(kernel, near.data, for_links(near, bandwidths[rows])))


def adaptive_bandwidths(places: Places, targets: Array, is_place: Array, count: int) -> Array:
    """The distance from each target to the furthest of its `count` nearest other places."""
    bandwidths = np.empty(len(targets))
    for rows, distances, _ in nearest_blocks(places, targets, count + 1):
        bandwidths[rows] = np.where(is_place[rows], distances[:, -1], distances[:, max(count - 1, 0)])
    return bandwidths


def stated_bandwidths(areas: Areas, places: Places, options: ReachOptions) -> tuple[Array, Parameter]:
    """Each area's bandwidth, and the setting that gave it."""
    assert areas.coordinates is not None
    if options.bandwidth is not None:
        return np.full(len(areas), options.bandwidth), Parameter("bandwidth", options.bandwidth)
    count = nearest_count(options.nearest, NEAREST_GAUSSIAN if options.kernel == "gaussian" else NEAREST, places)
    return adaptive_bandwidths(places, areas.coordinates, areas.has_data, count), Parameter("nearest", count)
