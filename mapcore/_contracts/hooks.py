"""The hook specification. Hooks only register things; the work happens on plain objects."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pluggy

if TYPE_CHECKING:
    import click

    from mapcore._contracts.case import Case
    from mapcore._contracts.command import Command
    from mapcore._contracts.formats import Format
    from mapcore._contracts.method import Method

# A plugin module states the version that it needs as `mapcore_api = 1`.
API_VERSION = 1

# The work that the core asks of a plugin, and what the function for each takes and gives.
SERVICES = {
    "read": "as mapcore.read",
    "data_flags": "() to the click options that stand for the arguments of read",
    "match_strata": "as mapcore.match_strata",
    "standard_shares": "as mapcore.standard_shares",
    "later_periods": "(time, count) to the labels and the spans of the periods that follow",
    "group_totals": "(the ends of each group's counts, by key) to the groups that each total includes",
    "draw": "as mapcore.maps.draw, for fits by label",
    "scale": "as mapcore.maps.scale",
    "predicted": "as mapcore.maps.predicted",
    "project": "(GeoSeries) to the shapes as they are drawn",
    "check_legend": "(legend), which raises InputError for one that cannot be drawn",
    "stand_ins": "(areas) to two copies without bounds: with expected counts, and with counts that vary as real ones",
    "at_bounds": "(areas) to two copies without bounds: with each bounded count at its least, and at its most",
    "bootstrap": "(fit, areas, result, settings) to the result with bootstrap intervals",
    "ensemble": "(posterior, rows, ids, settings) to an object with estimate(kind), ranks() and among(rows)",
    "contract_checks": "(method, options) to the checks of mapcore.testing",
    "joint_age": "(fit, areas) to a result and the strata's effects, where fit takes areas and gives a Result",
}

hookspec = pluggy.HookspecMarker("mapcore")
hookimpl = pluggy.HookimplMarker("mapcore")


@hookspec
def mapcore_methods() -> Iterable[Method]:  # type: ignore[empty-body]
    """Return the estimators that this plugin adds."""


@hookspec
def mapcore_commands() -> Iterable[Command | click.Command]:  # type: ignore[empty-body]
    """Return the commands that this plugin adds: a `Command` to work on data, or any click command."""


@hookspec
def mapcore_formats() -> Iterable[Format]:  # type: ignore[empty-body]
    """Return the file formats, and the agencies' exports, that this plugin reads or writes."""


@hookspec
def mapcore_conformance_cases() -> Iterable[Case]:  # type: ignore[empty-body]
    """Return the independent checks that `mapcore conform` should run."""


@hookspec
def mapcore_services() -> Mapping[str, str | Callable[..., Any]]:  # type: ignore[empty-body]
    """Return this plugin's functions, or their "module:name", for any of the `SERVICES`."""
