"""`mapcore report`: one HTML file with the findings, maps and tables that an analyst needs for a briefing."""

import attrs

from mapcore import Command, hookimpl, option

mapcore_api = 1


@attrs.frozen(kw_only=True)
class Options:
    title: str = option("Disease risk by area", "The heading of the page.")
    compare: bool = option(True, "Score the methods on held-out cases, which takes up to ten more fits of each.")
    clusters: bool = option(True, "Search for clusters with scan, if the data allow it.")
    check: bool = option(True, "Check the model that is shown first, which takes about twenty more fits of it.")


@hookimpl
def mapcore_commands() -> list[Command]:
    return [
        Command(
            name="report",
            summary="Write one self-contained HTML page: the findings in plain words, with maps and tables.",
            run=f"{__name__}.study:report",
            page=f"{__name__}.page:render",
            options=Options,
            example="mapcore report example:sids -o sids.html",
            methods=("space-time", "bym2", "eb-gamma", "eb-global", "eb-local"),
            settings=(
                *("uncertainty", "fdr", "per", "level", "threshold", "seed"),
                *("forecast", "suppress_below", "reliability"),
            ),
        )
    ]
