"""`mapcore inspect` and `mapcore examples`."""

import json
import textwrap
from typing import Any

import click

from mapcore.toolkit import flag_command
from mapcore_tables.examples import EXAMPLES
from mapcore_tables.flags import data_flags

_INSPECT_HELP = """Show how the data are read, and fit nothing.

Without flags it lists the columns and proposes a command. DATA is a file, - for standard input, or example:NAME.
A column named id, name, observed, expected, population, x or y needs no flag."""


def _inspect(data: str, as_json: bool = False, **flags: Any) -> None:
    from mapcore_tables.inspection import inspect_data
    from mapcore_tables.inspection_text import lines

    found = inspect_data(data, flags)
    click.echo(json.dumps(found, indent=2) if as_json else "\n".join(lines(found)))


_JSON = click.Option(["--json", "as_json"], is_flag=True, help="Write JSON, for scripts.")
inspect = flag_command("inspect", _inspect, [click.Argument(["data"]), *data_flags(), _JSON], _INSPECT_HELP)


@click.command()
def examples() -> None:
    """List the bundled data sets and their sources."""
    for name, example in EXAMPLES.items():
        click.secho(f"example:{name}", bold=True)
        for text in (example.summary, f"Source: {example.source}"):
            click.echo(textwrap.fill(text, 100, initial_indent="    ", subsequent_indent="    "))
