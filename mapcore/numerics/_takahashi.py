"""The selected inverse of a sparse LDL' factor (Takahashi, Fagan and Chen 1973)."""

import numpy as np

from mapcore._base.arrays import Array
from mapcore.numerics._compiled import compiled


@compiled()
def inverse_diagonal(starts: Array, rows: Array, values: Array, pivots: Array) -> Array:
    """The diagonal of inv(L D L'), for unit L given by columns below its diagonal, with rows in order.

    Column j of the inverse needs only entries of later columns that lie on the pattern of L.
    """
    inverse = np.zeros(len(values))
    diagonal = np.zeros(len(pivots))
    for column in range(len(pivots) - 1, -1, -1):
        end = starts[column + 1]
        for entry in range(starts[column], end):
            total = values[entry] * diagonal[rows[entry]]
            found = starts[rows[entry]]
            for later in range(entry + 1, end):
                while rows[found] < rows[later]:
                    found += 1
                total += values[later] * inverse[found]
                inverse[later] -= values[entry] * inverse[found]
            inverse[entry] -= total
        diagonal[column] = 1 / pivots[column]
        for entry in range(starts[column], end):
            diagonal[column] -= values[entry] * inverse[entry]
    return diagonal
