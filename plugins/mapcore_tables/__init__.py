"""From files and frames to `Areas`: reading, `mapcore inspect`, and the bundled examples."""

import click

from mapcore import hookimpl

mapcore_api = 1


@hookimpl
def mapcore_services() -> dict[str, str]:
    return {
        "read": f"{__name__}.read:read",
        "data_flags": f"{__name__}.flags:data_flags",
        "match_strata": f"{__name__}.reference:match_strata",
        "standard_shares": f"{__name__}.standards:standard_shares",
        "later_periods": f"{__name__}.meaning.spans:following",
        "group_totals": f"{__name__}.group_totals:parts_of_totals",
    }


@hookimpl
def mapcore_commands() -> list[click.Command]:
    from mapcore_tables.commands import examples, inspect

    return [inspect, examples]
