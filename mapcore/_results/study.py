"""A command's result."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import attrs
import pandas as pd

from mapcore._base.messages import InputError
from mapcore._contracts.areas import Areas
from mapcore._output.contents import Contents
from mapcore._output.write import write
from mapcore._results.fit import Fit
from mapcore._results.tables import stacked


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Study:
    """A command's result.

    `tables`: by name. The first is the main one, which formats with room for only one get.
    `fits`: by label. A picture shows them side by side.
    `summary`: a command may give `converged`, `notes`, and in `left_out` the reason or error of each method that
        it could not use. The runner adds the options and versions.
    """

    tables: dict[str, pd.DataFrame]
    fits: dict[str, Fit] = attrs.field(factory=dict)
    summary: dict[str, Any] = attrs.field(factory=dict)
    _page: Callable[[str], str] | None = None
    _source: Areas | None = None

    def __repr__(self) -> str:
        return f"<Study: {self.summary.get('command')} with the tables {', '.join(self.tables)}>"

    @classmethod
    def from_fits(cls, fits: Mapping[str, Fit]) -> Self:
        """A study whose tables `areas` and `parameters` hold those of all the fits, with a first column `method`."""
        if not fits:
            raise InputError("A study needs at least one fit.")
        tables = {
            name: stacked({(label,): getattr(fit, name) for label, fit in fits.items()}, ["method"])
            for name in ("areas", "parameters")
        }
        sources = [fit._source for fit in fits.values() if fit._source is not None]
        files = tuple(file for source in sources for file in source.sources)
        source = attrs.evolve(sources[0].without_counts(), sources=files) if sources else None
        return cls(tables=tables, fits=dict(fits), source=source)

    def write(
        self,
        path: str | os.PathLike[str],
        *,
        table: str | None = None,
        legend: str = "auto",
        panel: str | Sequence[str] = (),
    ) -> None:
        """Write the format that the extension names, as `Fit.write` does. An .html file gets the page."""
        write(self._contents(), path, table, legend, panel)

    def _contents(self) -> Contents:
        first, *others = self.tables.items() or [("", pd.DataFrame())]
        return Contents(
            main=dict([first]),
            others=dict(others),
            summary=self.summary,
            source=self._source,
            is_fit=False,
            drawn=fits_on_map(self),
            page=self._page,
        )


def fits_on_map(study: Study) -> dict[str, Fit]:
    return {label: attrs.evolve(fit, source=study._source) for label, fit in study.fits.items()}
