"""`mapcore report`: one HTML file with the maps, plots and tables that a health officer needs."""

import attrs

from mapcore import Command, hookimpl, option

mapcore_api = 1


@attrs.frozen(kw_only=True)
class Options:
    title: str = option("Disease risk by area", "The heading of the page.")
    compare: bool = option(True, "Score the methods on held-out cases, which takes ten more fits of each.")


@hookimpl
def mapcore_commands() -> list[Command]:
    return [
        Command(
            name="report",
            summary="Write one self-contained HTML page of maps, plots and tables.",
            run=f"{__name__}.study:report",
            page=f"{__name__}.page:render",
            options=Options,
            methods=("space-time", "bym2", "eb-gamma", "eb-global", "eb-local"),
            settings=("uncertainty", "fdr", "per", "level", "threshold", "seed", "suppress_below", "reliability"),
        )
    ]
