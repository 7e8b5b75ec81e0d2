"""A method's result: three tables, in the manner of R's broom, and any others."""

import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from mapcore._base.arrays import Array
from mapcore._base.messages import InputError, flag, suggestion
from mapcore._contracts.areas import Areas
from mapcore._contracts.layout import TIME, Layout
from mapcore._contracts.method import resolve
from mapcore._contracts.notes import Note, noted
from mapcore._contracts.options import Settings, build_options
from mapcore._output.contents import Contents
from mapcore._output.json_result import read_json
from mapcore._output.layers import located
from mapcore._output.write import write
from mapcore._registry import registry
from mapcore._results.tables import scaled
from mapcore.posterior import Posterior

PLUG_IN = "plug_in"


@attrs.frozen(kw_only=True, eq=False, repr=False, getstate_setstate=False)
class Fit:
    """A method's result.

    `areas`: one row for each input area, in input order; with time, for each area and period.
    `parameters`: one row for each parameter of the model.
    `summary`: the method, its options, whether it converged, diagnostics, notes and versions.
    `tables`: any others, by name.
    `draws`: posterior draws by name, if any, with the axes chain and draw; "risk" has a third, area.
    `posterior`: the distribution behind the intervals, per unit of exposure, of the rows `posterior_rows` of `areas`.
        It is None if the method has none, for groups and periods that are fitted apart, under --disclosure display,
        and in a result that was stored, pickled or copied.
    """

    areas: pd.DataFrame
    parameters: pd.DataFrame
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = attrs.field(factory=dict)
    draws: dict[str, Any] = attrs.field(factory=dict)
    _source: Areas | None = None
    _area_notes: Sequence[Note] = ()
    _layouts: Mapping[str, Layout] = attrs.field(factory=dict)
    posterior: Posterior | None = None
    posterior_rows: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        fit = without_posterior(self)
        return {field.name: getattr(fit, field.name) for field in attrs.fields(Fit)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The pickles of earlier releases lack the later fields.
        later: dict[str, Any] = {"_layouts": {}, "posterior": None, "posterior_rows": None}
        for name, value in (later | state).items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        state = "" if self.summary["converged"] else ", NOT CONVERGED"
        size = f"{len(self.tables['groups']):,} groups" if "by" in self.summary else f"{len(self.areas):,} areas"
        size = size.replace("areas", "cells") if "periods" in self.summary else size
        return f"<Fit: {self.summary['method']} on {size}{state}>"

    def layout(self, table: str = "areas") -> Layout:
        """The key, counts and risks of `areas` or one of `tables`, as declared, or else as its columns' names say."""
        tables = {"areas": self.areas, "parameters": self.parameters, **self.tables}
        if table not in tables:
            raise InputError(f"The result has no table '{table}'. {suggestion(table, tables)}")
        own = self._layouts.get(table, Layout())
        key = [*self.summary.get("by", ()), *own.key, *([TIME] if "periods" in self.summary else [])]
        own = attrs.evolve(own, key=list(dict.fromkeys(key))).among(tables[table].columns)
        is_text = tables[table][list(own.counts)].dtypes.map(pd.api.types.is_string_dtype)
        return attrs.evolve(own, counts=[name for name in own.counts if not is_text[name]])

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
        fit = rescaled(self, factor)
        if "by" in self.summary and "threshold" in fit.tables["groups"]:
            fit.tables["groups"]["threshold"] *= factor
        return attrs.evolve(
            self, areas=fit.areas, tables=fit.tables, draws=fit.draws, summary=self.summary | {"options": options}
        )

    def to_geopandas(self) -> Any:
        """`areas` as a GeoDataFrame, with each area's shape or point."""
        if "geometry" not in (table := located(self.areas, self._source)):
            raise InputError("No area has a shape or coordinates. Check --geometry, or --x and --y.")
        return table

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
        write(self._contents(as_r), path, table, legend, panel)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Fit":
        """Read back a result that was written as JSON. It has no geometry."""
        stored = read_json(path)
        return Fit(
            areas=stored.main["areas"],
            parameters=stored.main["parameters"],
            summary=dict(stored.summary),
            tables=dict(stored.others),
            area_notes=stored.area_notes,
            layouts=stored.layouts,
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

    def _contents(self, as_r: str | None = None) -> Contents:
        return Contents(
            main={"areas": self.areas, "parameters": self.parameters},
            others=self.tables,
            summary=self.summary,
            source=self._source,
            area_notes=self._area_notes,
            layouts=self._layouts,
            draws=self.draws,
            view=None if as_r is None else functools.partial(self.as_r, as_r),
            drawn=self,
        )


def rescaled(fit: Fit, factor: float) -> Fit:
    """With the risks of all its tables and draws in another unit."""
    return attrs.evolve(
        fit,
        areas=scaled(fit.areas, fit.layout(), factor),
        tables={name: scaled(table, fit.layout(name), factor) for name, table in fit.tables.items()},
        draws={name: values * factor if name == "risk" else values for name, values in fit.draws.items()},
    )


def without_posterior(fit: Fit) -> Fit:
    """A posterior may hold a whole model, which is too much to keep for each of many fits."""
    return attrs.evolve(fit, posterior=None, posterior_rows=None)
