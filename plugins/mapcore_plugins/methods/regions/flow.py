"""One pass of a density-equalising flow, on a square grid of unit cells.

The density goes linearly from its start to its mean, carried by a flux that is constant in time and free of curl.
This is the flow of Gastner, Seguy and More (2018), with finite differences in place of Fourier series.
"""

import itertools

import numpy as np
from scipy import fft, ndimage

from mapcore.numerics import Array, compiled

_STEPS = 12


def paint(start: Array, end: Array, value: Array, cells: int) -> Array:
    """The exact mean in each cell of a field that is `value` to the left of each edge, and 0 outside all rings.

    No edge may be longer than a cell. Areas far smaller than a cell still count in full.
    """
    step = end - start
    line = np.floor(np.maximum(start, end))
    crossings = np.divide(line - start, step, out=np.zeros_like(step), where=line > np.minimum(start, end))
    cuts = [0, np.minimum(*crossings.T), np.maximum(*crossings.T), 1]
    jumps = np.zeros(cells * (cells + 1))
    for low, high in itertools.pairwise(cuts):
        # Each piece lies in one cell. It changes the part of that cell to its east, and all the cells beyond.
        x, y = start.T + step.T * (low + high) / 2
        change = -value * step[:, 1] * (high - low)
        column, row = (np.minimum(z.astype(int), cells - 1) for z in (x, y))
        jumps += np.bincount(column * cells + row, change * (column + 1 - x), len(jumps))
        jumps += np.bincount((column + 1) * cells + row, change * (x - column), len(jumps))
    return jumps.reshape(cells + 1, cells).cumsum(axis=0)[:-1]


def equalise(points: Array, density: Array, blur: float) -> Array:
    """Where the points go when `density`, blurred over `blur` cells, is made even. Nothing crosses the grid's sides."""
    density = ndimage.gaussian_filter(density / density.mean(), blur)
    wave = 2 * np.cos(np.pi * np.arange(len(density)) / len(density)) - 2
    laplacian = wave[:, None] + wave
    laplacian[0, 0] = np.inf
    potential = np.pad(fft.idctn(fft.dctn(density) / laplacian), 1, mode="edge")
    # The flux and the density at the cells' corners.
    east, north = np.diff(potential, axis=0), np.diff(potential, axis=1)
    corners = np.pad(density, 1, mode="edge")
    corners = (corners[1:] + corners[:-1]) / 2
    fields = [east[:, 1:] + east[:, :-1], north[1:] + north[:-1], corners[:, 1:] + corners[:, :-1]]
    return _carry(np.ascontiguousarray(points), np.stack(fields, axis=-1) / 2)


@compiled()
def _carry(points: Array, fields: Array) -> Array:
    """Follow the flow from time 0 to 1 by the midpoint rule."""
    moved = points.copy()
    for step in range(_STEPS):
        for row in range(len(moved)):
            x, y = moved[row, 0], moved[row, 1]
            east, north = _velocity(fields, x, y, step / _STEPS)
            east, north = _velocity(fields, x + east / (2 * _STEPS), y + north / (2 * _STEPS), (step + 0.5) / _STEPS)
            moved[row, 0], moved[row, 1] = x + east / _STEPS, y + north / _STEPS
    return moved


@compiled(inline="always")
def _velocity(fields: Array, x: float, y: float, time: float) -> tuple[float, float]:
    last = len(fields) - 2
    column, row = min(max(int(x), 0), last), min(max(int(y), 0), last)
    east, north, density = 0.0, 0.0, 0.0
    for i in range(2):
        for j in range(2):
            weight = (x - column if i else column + 1 - x) * (y - row if j else row + 1 - y)
            east += weight * fields[column + i, row + j, 0]
            north += weight * fields[column + i, row + j, 1]
            density += weight * fields[column + i, row + j, 2]
    density += time * (1 - density)
    return east / density, north / density
