"""Windows: sparse matrices whose row i holds the areas with data that area i is smoothed over, itself included."""

import numpy as np
from scipy import sparse

from mapcore import Areas, InputError
from mapcore.numerics import Array

from .distances import offsets

_MOST_LINKS = 30_000_000
# Sums of exposures that differ by rounding alone are equal.
REACHED = 1 - 1e-12


def neighborhoods(areas: Areas) -> sparse.csr_array:
    """Each area with its neighbours, all of weight 1."""
    return _with_data(_steps(areas), areas.has_data)


def by_order(areas: Areas, least_order: int, floor: float) -> tuple[sparse.csr_array, Array]:
    """Windows of `least_order` steps, and further whole orders until they hold the exposure `floor`.

    Each entry is the number of steps plus 1. Also returns each window's last order. Steps pass through areas
    without data, and a window stops growing when it has filled its part of the map.
    """
    steps = _steps(areas)
    window = ring = sparse.eye_array(len(areas), format="csr")
    orders, degree = np.full(len(areas), least_order), np.diff(steps.indptr)
    order = 0
    while ring.nnz:
        order += 1
        if order > least_order:
            ring = sparse.diags_array((window.sign() @ areas.exposure < floor * REACHED).astype(float)) @ ring
        # A new ring has about a third as many links as the steps that lead out of the last.
        if window.nnz + np.minimum(ring @ degree / 3, len(areas)).sum() > _MOST_LINKS:
            raise InputError(
                f"The windows would hold over {_MOST_LINKS:,} areas in all. "
                "Use a smaller --order or --min-exposure, or spatial-filter."
            )
        ring = sparse.csr_array((ring @ steps).sign() > window, dtype=float)
        window = window + (order + 1) * ring
        orders[(np.diff(ring.indptr) > 0) & (order > least_order)] = order
    return _with_data(window, areas.has_data), orders


def link_distances(window: sparse.csr_array, areas: Areas, weights: str) -> Array:
    """The length of each link of the windows; NaN from an area that has neither data nor coordinates."""
    if areas.coordinates is None:
        raise InputError(f"--weights {weights} needs coordinates. Give --x and --y, or --geometry FILE.")
    if (lost := np.isnan(areas.coordinates).any(axis=1) & areas.has_data).any():
        raise InputError(
            f"--weights {weights} needs coordinates, and there are none for {', '.join(areas.ids[lost][:8])}. "
            "Fill them in, or use other weights."
        )
    origins = for_links(window, areas.coordinates)
    return np.abs(offsets(origins, areas.coordinates[window.indices], lonlat=areas.lonlat))


def inverse_distance(window: sparse.csr_array, distances: Array, power: float) -> Array:
    """Weights in proportion to 1 / distance ** power.

    That is infinite for the area itself, which therefore counts as lying half-way to its nearest neighbour.
    """
    nearest = reduce_rows(np.minimum, window, np.where(distances > 0, distances, np.inf))
    own = for_links(window, np.where(np.isfinite(nearest), nearest / 2, 1))
    return (own / np.maximum(distances, own)) ** power


def reweighted(window: sparse.csr_array, weights: Array) -> sparse.csr_array:
    """The same links with these weights, less those whose weight is 0 or NaN."""
    kept = weights > 0
    if kept.all():
        return sparse.csr_array((weights, window.indices, window.indptr), shape=window.shape)
    starts = np.append(0, np.cumsum(kept))[window.indptr]
    return sparse.csr_array((weights[kept], window.indices[kept], starts), shape=window.shape)


def for_links(window: sparse.csr_array, values: Array) -> Array:
    """Each row's value, repeated for each of its links."""
    return np.repeat(values, np.diff(window.indptr), axis=0)


def reduce_rows(operation: np.ufunc, window: sparse.csr_array, values: Array) -> Array:
    """Combine the values of each row's links; 0 for a row without any."""
    filled = np.diff(window.indptr) > 0
    result = np.zeros(len(filled))
    result[filled] = operation.reduceat(values, window.indptr[:-1][filled])
    return result


def window_notes(members: Array, areas: Areas) -> dict[str, Array]:
    """`members` counts the areas that have weight in each window."""
    return {
        "no other area with data in its window: not smoothed": (members == 1) & areas.has_data,
        "no data in its window": members == 0,
    }


def _steps(areas: Areas) -> sparse.csr_array:
    return areas.neighbors + sparse.eye_array(len(areas), format="csr")


def _with_data(window: sparse.csr_array, has_data: Array) -> sparse.csr_array:
    return window if has_data.all() else reweighted(window, window.data * has_data[window.indices])
