"""The result contracts: a method's three tables, in the manner of R's broom, and a command's tables."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from mapcore._base.arrays import Array
from mapcore._base.messages import InputError, flag
from mapcore._contracts.areas import Areas
from mapcore._contracts.method import resolve
from mapcore._contracts.notes import Note, noted
from mapcore._contracts.options import Settings, build_options
from mapcore._output.contents import Contents
from mapcore._output.json_result import read_json
from mapcore._output.write import write
from mapcore._registry import registry
from mapcore._run.tables import scaled, stacked

PLUG_IN = "plug_in"


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Fit:
    """A method's result.

    `areas`: one row for each input area, in input order; with time, for each area and period.
    `parameters`: one row for each parameter of the model.
    `summary`: the method, its options, whether it converged, diagnostics, notes and versions.
    `tables`: any others, by name.
    `draws`: posterior draws by name, if any, with the axes chain and draw; "risk" has a third, area.
    """

    areas: pd.DataFrame
    parameters: pd.DataFrame
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = attrs.field(factory=dict)
    draws: dict[str, Any] = attrs.field(factory=dict)
    _source: Areas | None = None
    _area_notes: Sequence[Note] = ()

    def __repr__(self) -> str:
        state = "" if self.summary["converged"] else ", NOT CONVERGED"
        size = f"{len(self.tables['groups']):,} groups" if "by" in self.summary else f"{len(self.areas):,} areas"
        size = size.replace("areas", "cells") if "periods" in self.summary else size
        return f"<Fit: {self.summary['method']} on {size}{state}>"

    def fitted_cases(self, column: str = "estimate") -> Array:
        """Each risk times its exposure, which puts rates and relative risks on one scale."""
        table = self.areas
        exposure = table["expected"] if "expected" in table else table["population"] / self.summary["options"]["per"]
        return (table[column] * exposure).to_numpy(float)

    def noted(self, *codes: str) -> pd.Series:
        """For each area, whether its `note` has one of these codes, such as "count-suppressed"."""
        return noted(self.areas, self._area_notes, codes)

    def per(self, people: float) -> Self:
        """The same rates, per this many people. A fit of anything but rates is returned as it is."""
        people = build_options(Settings, {"per": people}).per
        if self.summary["measure"] != "rate":
            return self
        factor = people / self.summary["options"]["per"]
        options = self.summary["options"] | {"per": people}
        if options.get("threshold") is not None:
            options["threshold"] *= factor
        tables = {name: scaled(table, factor) for name, table in self.tables.items()}
        if "by" in self.summary and "threshold" in tables["groups"]:
            tables["groups"]["threshold"] *= factor
        draws = {name: values * factor if name == "risk" else values for name, values in self.draws.items()}
        summary = self.summary | {"options": options}
        return attrs.evolve(self, areas=scaled(self.areas, factor), tables=tables, draws=draws, summary=summary)

    def verdicts(self) -> pd.Series:
        """For each area "high" or "low" if its whole interval is on that side of the threshold, or "unclear".

        It is missing where there is no interval. After a fit with `fdr`, it is the column `verdict`.
        """
        if "fdr" in self.summary["options"] and "verdict" in self.areas:
            return self.areas["verdict"].rename(None)
        lower, upper = (self.areas.reindex(columns=[end])[end] for end in ("lower", "upper"))
        threshold = self.summary["options"].get("threshold")
        if threshold is None and "threshold" in (groups := self.tables.get("groups", ())):
            by = self.summary["by"]
            threshold = self.areas[by].merge(groups, "left", by)["threshold"]
        threshold = np.nan if threshold is None else threshold
        words = np.select([lower > threshold, upper < threshold], ["high", "low"], "unclear")
        return pd.Series(words, self.areas.index).where((lower + upper + threshold).notna() & ~self._is_guessed())

    def _is_guessed(self) -> pd.Series:
        """A period that is fitted apart predicts an area without a count from the others, whatever its own past."""
        return self.noted("no-data", "count-missing", "exposure-missing") & ("periods" in self.tables)

    def write(
        self,
        path: str | os.PathLike[str],
        *,
        as_r: str | None = None,
        table: str | None = None,
        legend: str = "auto",
        panel: str | Sequence[str] = (),
    ) -> None:
        """Write the format that the extension names, or with `as_r` the R view of that name.

        `table` chooses what goes into a format that holds only one: "areas", "parameters", "draws" or one of
        `tables`.
        `legend` and `panel` are those of `mapcore.maps.draw`.
        The file appears whole or not at all, and an input file is never overwritten.
        """
        write(contents_of(self, as_r), path, table, legend, panel)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Fit":
        """Read back a result that was written as JSON. It has no geometry."""
        stored = read_json(path)
        return Fit(
            **stored.main, summary=dict(stored.summary), tables=dict(stored.others), area_notes=stored.area_notes
        )

    def as_r(self, function: str) -> Any:
        """The result with the names, order and scale that "package::function" returns in R."""
        view = registry().r_view(self.summary["method"], function)
        if "by" in self.summary:
            raise InputError(f"{function} has nothing like --by. Fit one group at a time.")
        if "periods" in self.summary:
            raise InputError(f"{function} has nothing like --time. Pick one period with --where.")
        for name, needed in view.options.items():
            if self.summary["options"].get(name) != needed:
                raise InputError(f"{function} corresponds to {flag(name)} {needed}. Fit again with that option.")
        for name in ("estimate", "bootstrap"):
            if name in self.summary["options"]:
                raise InputError(f"{function} has nothing like {flag(name)}. Fit again without it.")
        if "suppress_below" in self.summary["options"] and "areas_used" not in self.summary:
            raise InputError(f"The total is so small that --suppress-below hid all that {function} gives.")
        if PLUG_IN not in self.tables:
            return resolve(view.build)(self)
        theirs = self.tables[PLUG_IN].set_index("area").reindex(self.areas["id"]).set_axis(self.areas.index)
        areas = self.areas.drop(columns=["lower", "upper"]).assign(
            **theirs.where(self.areas["estimate"].notna(), axis=0)
        )
        return resolve(view.build)(attrs.evolve(self, areas=areas))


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
        write(contents_of(self), path, table, legend, panel)


def contents_of(result: Fit | Study, as_r: str | None = None) -> Contents:
    if isinstance(result, Study):
        first, *others = result.tables.items() or [("", pd.DataFrame())]
        maps = {label: contents_of(fit) for label, fit in result.fits.items()}
        return Contents(
            main=dict([first]),
            others=dict(others),
            summary=result.summary,
            source=result._source,
            maps=maps,
            page=result._page,
        )
    return Contents(
        main={"areas": result.areas, "parameters": result.parameters},
        others=result.tables,
        summary=result.summary,
        source=result._source,
        area_notes=result._area_notes,
        draws=result.draws,
        view=None if as_r is None else functools.partial(result.as_r, as_r),
    )
