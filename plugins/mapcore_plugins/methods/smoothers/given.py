"""Windows with the weights that came with the neighbours."""

import attrs
import numpy as np
from scipy import sparse

from mapcore import Areas, Result
from mapcore.numerics import Array

from .windows import for_links, reduce_rows, reweighted


def given_windows(areas: Areas) -> sparse.csr_array:
    """Each area with its neighbours, at their given weights over the largest in the window.

    An area with no weight of its own weighs as much as its heaviest neighbour. So even weights give the plain
    window, and the scale of a row does not matter.
    """
    links = areas.weighted_links()
    assert areas.weights is not None
    own, heaviest = areas.weights.diagonal(), reduce_rows(np.maximum, links, links.data)
    window = links + sparse.diags_array(np.select([own > 0, heaviest > 0], [own, heaviest], 1), format="csr")
    window = reweighted(window, window.data * areas.has_data[window.indices])
    # The variance squares the weights, which could overflow or vanish on their own scale.
    return reweighted(window, _over_largest(window, window.data))


def with_weight_notes(result: Result, areas: Areas, choice: str) -> Result:
    """Say that there are weights which this choice of --weights ignores, or what is doubtful about those in use."""
    notes = areas.weight_notes(choice == "given")
    return attrs.evolve(result, notes=[*result.notes, *notes]) if notes else result


def _over_largest(window: sparse.csr_array, values: Array) -> Array:
    return values / for_links(window, reduce_rows(np.maximum, window, values))
