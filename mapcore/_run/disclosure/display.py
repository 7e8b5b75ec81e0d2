"""--disclosure display: fit the true counts, and blank the small ones afterwards."""

import attrs
import numpy as np

from mapcore._base.arrays import Array
from mapcore._contracts.areas import Areas
from mapcore._contracts.cells import Cells
from mapcore._contracts.method import Method
from mapcore._contracts.notes import NEAR_HIDDEN, Note, warn
from mapcore._results.fit import Fit, without_posterior
from mapcore._results.tables import blanked
from mapcore._run.disclosure.blanking import blanked_table, for_publication, hidden_note, small_counts
from mapcore._run.job import Job

_NEAR = Note("suppressed: no data, and near a hidden count", code=NEAR_HIDDEN)


def withheld_for_display(job: Job, least: int) -> Fit:
    """Smoothed estimates are blanked too: given the published prior, each is a one-to-one function of its count."""
    fit, used, hidden = job.fit, job.prepared.used, job.known.least_counts < least
    near, cells = _near(job.known, hidden & used, job.method), Cells.of(job.known)
    # The estimate of an area without data can be nothing but a hidden neighbour's rate.
    exposed = (near | (job.cases < least)) & ~used
    areas = blanked(fit.areas, hidden | exposed)
    areas.loc[exposed, "note"] = str(_NEAR)
    areas.loc[hidden, "note"] = str(hidden_note(least))
    tables = {}
    for name, table in fit.tables.items():
        # A table of shapes repeats the estimates. Any other may hold a neighbourhood's pooled figures.
        covered = hidden | (near & (~used if "geometry" in table else True))
        rows = cells.rows_of(table, fit.layout(name).key)
        tables[name] = blanked_table(table, fit.layout(name), rows.are_cells & rows.resting_on(covered), least)
    _warn_of_leaks(fit, job.method, hidden & used, near & ~hidden, least)
    fit = attrs.evolve(without_posterior(fit), areas=areas, tables=tables, draws={})
    return for_publication(fit, _NEAR, hidden_note(least))


def _warn_of_leaks(fit: Fit, method: Method, hidden: Array, near: Array, least: int) -> None:
    if hidden.any():
        warn(
            "hidden-counts-recoverable",
            "The hidden counts entered the fit, so they can be worked out from what is shown. "
            "Do not publish this result: leave out --disclosure display.",
            "--disclosure",
        )
    if near.any():
        warn(
            "leak-to-neighbours",
            f"{method.name} pools nearby areas, so a hidden count can be worked out from its neighbours' "
            "estimates and counts.",
        )
    if hidden.sum() == 1:
        warn("leak-by-subtraction", "Only one count is hidden, so it follows from the total of all areas.")
    for title, table in fit.tables.items():
        if small_counts(table, fit.layout(title), least).sum() == 1:
            warn(
                "leak-by-subtraction", f"Only one count is hidden in the table '{title}', so it follows from the total."
            )


def _near(areas: Areas, hidden: Array, method: Method) -> Array:
    """The areas whose estimates may pool a hidden count with only a few others."""
    if "coordinates" in method.needs:
        return np.full(len(areas), hidden.any())
    if method.needs_neighbors and areas.neighbors is not None:
        return (areas.neighbors + areas.neighbors.T) @ hidden > 0
    return np.zeros(len(areas), bool)
