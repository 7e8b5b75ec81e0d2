"""X' W X for a design matrix, cheaply where most of its columns are the levels of a category."""

import numpy as np
from scipy import sparse

from mapcore.numerics import Array

_FEW_COLUMNS = 30


class Gram:
    """Standardising made such columns dense, but each is still a sparse one plus its least value."""

    def __init__(self, design: Array) -> None:
        self._design, self._least, self._above = design, design.min(axis=0, initial=0), None
        if design.shape[1] > _FEW_COLUMNS and (design > self._least).sum() < design.size / 10:
            self._above = sparse.csr_array(design - self._least)

    def __call__(self, weights: Array) -> Array:
        if self._above is None:
            return self._design.T @ (self._design * weights[:, None])
        cross = np.outer(self._above.T @ weights + weights.sum() * self._least / 2, self._least)
        return (self._above.T @ (self._above * weights[:, None])).toarray() + cross + cross.T
