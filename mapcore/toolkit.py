"""What plugins share with the core: the wording of messages, notes, paths, limits, flags and the installed formats."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mapcore._base.limits import check_limit
from mapcore._base.messages import counted, flag, listing, suggestion
from mapcore._base.paths import existing, expanded, reading
from mapcore._contracts.flags import flag_command
from mapcore._contracts.notes import collecting, warn, warn_by_group
from mapcore._registry import formats
from mapcore._tasks.parallel import progress

if TYPE_CHECKING:
    from mapcore._contracts.areas import Areas

__all__ = [
    "check_limit",
    "collecting",
    "counted",
    "existing",
    "expanded",
    "flag",
    "flag_command",
    "formats",
    "listing",
    "on_map",
    "progress",
    "reading",
    "suggestion",
    "warn",
    "warn_by_group",
]


def on_map(cells: Areas, places: Areas) -> Areas:
    """Cells over time, with the ids, shapes and neighbours of `places`.

    The cells are every period of one area after another. The places are those areas, and then any without data.
    """
    # Listing the commands must not wait for numpy.
    import numpy as np

    from mapcore._contracts.cells import laid_out

    assert cells.time is not None
    rows = np.arange(len(places) * len(cells.time.labels))
    return laid_out(cells, np.where(rows < len(cells), rows, -1), places, cells.time.labels, cells.time.spans)
