"""Sparse factorisation of precision matrices that share one pattern."""

import numpy as np
import qdldl
from scipy import sparse

from mapcore._base.arrays import Array
from mapcore._base.messages import InputError


class SparseCholesky:
    """LDL' of diag(diagonal) + sum(weight * term), for fixed symmetric `terms`.

    The fill-reducing ordering is found once; `factor` reuses it.
    """

    @staticmethod
    def check_links(links: sparse.csr_array) -> None:
        """Refuse a graph whose factor would take minutes and gigabytes."""
        size = links.shape[0]
        if links.nnz > (most := max(1_500_000, 40 * size)):
            raise InputError(
                f"Each area has {links.nnz / size:,.0f} neighbours on average, and on a map of {size:,} areas this "
                f"model takes at most {most // size:,}. Choose fewer with --neighbors, and check the unit of a "
                "distance."
            )

    def __init__(self, *terms: sparse.csr_array) -> None:
        size = terms[0].shape[0]
        pattern = sum((abs(term) for term in terms), sparse.eye_array(size))
        self._upper = sparse.csc_matrix(sparse.triu(pattern))
        self._upper.sort_indices()
        columns = np.repeat(np.arange(size), np.diff(self._upper.indptr))
        self._terms = np.array([sparse.csr_array(term)[self._upper.indices, columns] for term in terms])
        self._diagonal = self._upper.indptr[1:] - 1
        self._upper.data[self._diagonal] = pattern.sum(axis=1)
        self._solver = qdldl.Solver(self._upper, upper=True)

    def factor(self, diagonal: Array | float, *weights: float) -> float:
        """Factorise, and return the log determinant: NaN if the matrix is not positive definite."""
        self._upper.data = np.array(weights, float) @ self._terms
        self._upper.data[self._diagonal] += diagonal
        self._solver.update(self._upper, upper=True)
        self._factors = self._solver.factors()
        pivots = self._factors[1]
        return float(np.log(pivots).sum()) if (pivots > 0).all() else np.nan

    def solve(self, right: Array) -> Array:
        if right.ndim == 1:
            return self._solver.solve(right)
        return np.column_stack([self._solver.solve(column) for column in np.ascontiguousarray(right.T)])

    def draw(self, rng: np.random.Generator) -> Array:
        """A normal vector with mean 0 and this matrix as its precision."""
        lower, pivots, order = self._factors
        scaled = np.sqrt(pivots) * rng.standard_normal(len(pivots))
        right = np.empty(len(pivots))
        right[order] = scaled + lower @ scaled
        return self.solve(right)

    def inverse_diagonal(self) -> Array:
        """The diagonal of the inverse, without forming the inverse."""
        from mapcore.numerics._takahashi import inverse_diagonal

        lower, pivots, order = self._factors
        diagonal = np.empty(len(pivots))
        diagonal[order] = inverse_diagonal(
            lower.indptr.astype(np.int64), lower.indices.astype(np.int64), lower.data, pivots
        )
        return diagonal
