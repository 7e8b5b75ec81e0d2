"""A result as plain tables, which is all that the writers know of it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import attrs
import pandas as pd

from mapcore._base.arrays import Array
from mapcore._base.messages import InputError, suggestion
from mapcore._contracts.areas import Areas
from mapcore._contracts.layout import Layout
from mapcore._contracts.notes import Note


@attrs.frozen(kw_only=True, eq=False)
class Contents:
    """`main` are the tables that every result of its kind has, and `others` the rest. `source` has the shapes.

    `area_notes` are those that the tables' columns `note` hold. `view` gives the R view, if one was asked for.
    `drawn` is what a picture shows: the fit, or a command's fits by label. `page` makes HTML from a legend.
    """

    main: Mapping[str, pd.DataFrame]
    others: Mapping[str, pd.DataFrame]
    summary: Mapping[str, Any]
    source: Areas | None = None
    area_notes: Sequence[Note] = ()
    draws: Mapping[str, Array] = attrs.field(factory=dict)
    view: Callable[[], Any] | None = None
    layouts: Mapping[str, Layout] = attrs.field(factory=dict)
    is_fit: bool = True
    drawn: Any = None
    page: Callable[[str], str] | None = None

    @property
    def table(self) -> pd.DataFrame:
        """The one that a format with room for only one gets."""
        return next(iter(self.main.values()))

    def showing(self, name: str | None) -> Self:
        """The same, with the named table in the first place."""
        tables = {**self.main, **self.others}
        if name is None:
            return self
        if name not in tables:
            raise InputError(f"The result has no table '{name}'. {suggestion(name, tables)}")
        if self.is_fit:
            return attrs.evolve(self, main={**self.main, next(iter(self.main)): tables[name]})
        return attrs.evolve(self, main={name: tables[name]}, others={})

    def nested(self) -> dict[str, Any]:
        return {**self.main, "summary": self.summary, "tables": self.others}
