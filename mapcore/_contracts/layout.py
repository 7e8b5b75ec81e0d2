"""What the columns of a result's table are."""

from collections.abc import Collection, Sequence
from typing import Self

import attrs

AREA_COLUMNS, TIME = ("id", "area"), "time"
IN_UNITS = ("estimate", "sd", "lower", "upper")


def _columns(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


@attrs.frozen(kw_only=True)
class Layout:
    """A table's key, counts and risks. Scaling by --per, hiding under --suppress-below, and figures follow it.

    `key`: the columns that tell its rows apart. `id` or `area` holds the ids of areas or of cells, and `time` the
        labels of periods. A row pools all areas, or all periods, where its key does not name one.
    `counts`: the columns of cases, the row's whole count first. None is shown where it holds a suppressed count.
    `raw`: the columns that are the row's cases over its exposure. They are hidden like counts, and scaled like risks.
    `risks`: the columns in the unit of the estimates, which are given per unit of exposure. The first is the
        row's estimate, unless one has that name.
    `caption`: what the figures are, if they are not risks.

    The defaults are the names by which a table without a layout is understood. A name that the table lacks is ignored.
    """

    key: tuple[str, ...] = attrs.field(default=(*AREA_COLUMNS, TIME), converter=_columns)
    counts: tuple[str, ...] = attrs.field(default=("observed", "controls"), converter=_columns)
    raw: tuple[str, ...] = attrs.field(default=("raw",), converter=_columns)
    risks: tuple[str, ...] = attrs.field(default=IN_UNITS, converter=_columns)
    caption: str = ""

    def among(self, columns: Collection[str]) -> Self:
        """With only the names that a table has."""
        roles = (self.key, self.counts, self.raw, self.risks)
        key, counts, raw, risks = ([name for name in names if name in columns] for names in roles)
        return attrs.evolve(self, key=key, counts=counts, raw=raw, risks=risks)
