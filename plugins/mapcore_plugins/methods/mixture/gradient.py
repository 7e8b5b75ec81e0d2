"""The gradient function of a mixture, which proves a maximum and shows where to improve one.

d(risk) is the mean over areas of likelihood(risk) / mixture likelihood. A prior is the global maximum exactly
when d is nowhere above 1 (Lindsay 1983), and no prior's log-likelihood is higher by more than n log(max d).
"""

import numpy as np

from mapcore.numerics import Array, local_maxima

from .kernel import Kernel

_SPACING = 0.5
_FEWEST_NODES = 16
_CACHED_VALUES = 40_000_000


class Gradient:
    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.grid = kernel, kernel.grid(_SPACING)
        self._cached = kernel.at(self.grid) if len(self.grid) * kernel.size <= _CACHED_VALUES else None

    def on_grid(self, mixture: Array) -> Array:
        weights = 1 / (mixture * self.kernel.size)
        if self._cached is not None:
            return self._cached @ weights
        blocks = np.array_split(self.grid, 1 + 10 * len(self.grid) * self.kernel.size // _CACHED_VALUES)
        return np.concatenate([self.kernel.at(block) @ weights for block in blocks])

    def peaks(self, heights: Array) -> Array:
        """Where d peaks, from a parabola through each local maximum on the grid and its two neighbours."""
        top = local_maxima(heights)
        inner = top[(top > 0) & (top < len(heights) - 1)]
        roots = np.sqrt(self.grid)
        left, right = roots[inner] - roots[inner - 1], roots[inner + 1] - roots[inner]
        rise, fall = (
            (heights[inner] - heights[inner - 1]) / left,
            (heights[inner] - heights[inner + 1]) / right,
        )
        shift = (rise * right - fall * left) / (2 * np.maximum(rise + fall, 1e-300))
        return np.union1d((roots[inner] + shift) ** 2, self.grid[np.setdiff1d(top, inner)])

    def valleys(self, heights: Array) -> Array:
        return self.grid[local_maxima(-heights)]

    def summits(self, mixture: Array) -> tuple[Array, Array]:
        """The local maxima of d and their heights, with the highest found to 1e-9.

        A peak can hide between two nodes. Each gap is halved until, with four times the sharpest curvature
        measured around it, it still could not rise above the highest value known.
        """
        weights = 1 / (mixture * self.kernel.size)
        roots, heights = np.sqrt(self.grid), self.on_grid(mixture)
        while len(roots) > 1:
            gaps = np.diff(roots)
            bends = 2 * np.abs(np.diff(np.diff(heights) / gaps)) / (gaps[1:] + gaps[:-1])
            sharpest = np.lib.stride_tricks.sliding_window_view(np.pad(bends, 2), 4).max(axis=1)
            ceiling = np.maximum(heights[1:], heights[:-1]) + 4 * sharpest * gaps**2 / 8
            unsure = (ceiling > max(heights.max(), 1) + 1e-9) | (len(roots) < _FEWEST_NODES)
            # Below this, differences are rounding error.
            halved = np.flatnonzero(unsure & (gaps > 1e-5 * self.kernel.width.min()))
            if not halved.size:
                break
            middles = roots[halved] + gaps[halved] / 2
            roots = np.insert(roots, halved + 1, middles)
            heights = np.insert(heights, halved + 1, self.kernel.at(middles**2) @ weights)
        top = local_maxima(heights)
        return roots[top] ** 2, heights[top]
