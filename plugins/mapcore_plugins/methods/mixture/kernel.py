"""The Poisson likelihood of each area as a function of its risk."""

import numpy as np
from scipy import special

from mapcore.numerics import Array, Counts

# On the square root of the risk, an area's likelihood is a bump of standard deviation 1 / (2 sqrt(exposure)).
_REACH = 5.0
_BLOCK = 500_000
_LOG_FLOOR = -300.0


class Kernel:
    """Likelihoods scaled so that each area's peak is near 1, which keeps large counts from underflowing.

    Risks are relative to `unit`, the pooled rate, so that the search does not depend on the unit of exposure.
    """

    def __init__(self, counts: Counts) -> None:
        self.counts, self.unit = counts, counts.pooled_rate()
        self.size = len(counts.starts)
        count, self._exposure = counts.count, counts.exposure * self.unit
        constant = counts.log_weight - special.gammaln(count + 1)
        peaks = np.maximum.reduceat(constant + special.xlogy(count, count) - count, counts.starts)
        self.log_scale = float(peaks.sum())
        offset = constant + special.xlogy(count, self._exposure) - peaks[counts.area]
        self._terms = np.array([count, -self._exposure, offset])
        ratio = count / self._exposure
        self.lowest, self.highest = (
            np.minimum.reduceat(ratio, counts.starts),
            np.maximum.reduceat(ratio, counts.starts),
        )
        self.width = 0.5 / np.sqrt(self._exposure[counts.starts])

    def at(self, risks: Array) -> Array:
        """One row for each risk and one column for each area."""
        values = np.empty((len(risks), self.size))
        step = max(1, _BLOCK // len(self._exposure))
        for start in range(0, len(risks), step):
            values[start : start + step] = self._total(self._rows(risks[start : start + step]))
        return values

    def with_slopes(self, risks: Array) -> tuple[Array, Array, Array]:
        """The likelihoods, and their first and second derivatives in the log of the risk."""
        rows, fitted = self._rows(risks), risks[:, None] * self._exposure
        residual = self.counts.count - fitted
        return self._total(rows), self._total(rows * residual), self._total(rows * (residual**2 - fitted))

    def grid(self, spacing: float, *, beyond: bool = False) -> Array:
        """Risks from the lowest ratio to the highest, where every maximum of the gradient must lie.

        Near each area's ratio they are at most `spacing` of its standard deviations apart. With `beyond` they
        go on past the extreme ratios, as far as any area has likelihood.
        """
        low, high = np.sqrt(self.lowest), np.sqrt(self.highest)
        least, most = (0, np.inf) if beyond else (self.lowest.min(), self.highest.max())
        # Steps are powers of 2, so that areas of similar width share nodes and finer grids contain coarser ones.
        step = 2.0 ** np.floor(np.log2(spacing * self.width))
        first = np.floor(np.maximum(low - _REACH * self.width, np.sqrt(least)) / step).astype(np.int64)
        last = np.ceil(np.minimum(high + _REACH * self.width, np.sqrt(most)) / step).astype(np.int64)
        nodes = [size * _covered(first[step == size], last[step == size]) for size in np.unique(step)]
        return np.unique(np.clip(np.concatenate(nodes) ** 2, least, most))

    def _rows(self, risks: Array) -> Array:
        log_risks = np.log(risks, out=np.full(len(risks), -1e12), where=risks > 0)
        exponent = np.column_stack([log_risks, risks, np.ones(len(risks))]) @ self._terms
        # The floor avoids subnormal numbers, which are slow, and is far below any term that matters.
        return np.exp(np.maximum(exponent, _LOG_FLOOR, out=exponent), out=exponent)

    def _total(self, rows: Array) -> Array:
        return self.counts.total(rows.T).T


def _covered(first: Array, last: Array) -> Array:
    """The integers in any of the ranges."""
    order = np.argsort(first)
    first, last = first[order], np.maximum.accumulate(last[order])
    begins = np.flatnonzero(np.append(True, first[1:] > last[:-1]))
    ends = np.append(begins[1:] - 1, len(last) - 1)
    return np.concatenate([np.arange(first[begin], last[end] + 1) for begin, end in zip(begins, ends, strict=True)])
