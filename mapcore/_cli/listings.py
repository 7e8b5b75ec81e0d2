"""`mapcore methods` and `mapcore plugins`."""

import json
import textwrap
from typing import Any

import attrs
import click

from mapcore._base.messages import flag
from mapcore._contracts.formats import Format
from mapcore._contracts.method import QUESTIONS, Method
from mapcore._contracts.options import describe_options
from mapcore._registry import registry

_json_flag = click.option("--json", "as_json", is_flag=True, help="Write JSON, for scripts.")


@click.command()
@click.argument("name", required=False)
@_json_flag
def methods(name: str | None, as_json: bool) -> None:
    """List the methods, or describe one."""
    if name is not None:
        entry = _describe(registry().method(name))
        click.echo(json.dumps(entry, indent=2) if as_json else _as_text(entry))
    elif as_json:
        click.echo(json.dumps([_describe(method) for method in registry().methods.values()], indent=2))
    else:
        width = max(map(len, registry().methods), default=0)
        blocks = {question: [title] for question, title in QUESTIONS.items()}
        for method in registry().methods.values():
            blocks[method.question].append(f"{click.style(method.name.ljust(width), bold=True)}  {method.summary}")
        click.echo("\n\n".join("\n".join(lines) for lines in blocks.values() if len(lines) > 1))
    if any(plugin.problems for plugin in registry().plugins):
        click.echo("Note: a plugin has a problem. See `mapcore plugins`.", err=True)


def _describe(method: Method) -> dict[str, Any]:
    provider = registry().providers[method.name]
    return {
        "name": method.name,
        "summary": method.summary,
        "citation": method.citation,
        "question": method.question,
        "plugin": provider.name,
        "distribution": provider.distribution,
        "measure": method.measure,
        "needs": sorted(method.needs),
        "takes": sorted(method.takes),
        "r_views": [view.function for view in method.r_views],
        "options": [
            {"name": info.name, "flag": flag(info.name), "type": info.kind.__name__}
            | {key: getattr(info, key) for key in ("choices", "default", "required", "help")}
            for info in describe_options(method.options)
        ],
    }


def _as_text(entry: dict[str, Any]) -> str:
    lines = [f"{entry['name']}: {entry['summary']}", ""]
    facts = {"Source": entry["citation"], "Plugin": f"{entry['plugin']} ({entry['distribution']})"}
    facts |= {
        title: ", ".join(entry[key]) for title, key in (("Needs", "needs"), ("Takes", "takes"), ("--as", "r_views"))
    }
    lines += [f"{title + ':':8}{text}" for title, text in facts.items() if text]
    for option in entry["options"]:
        default = "" if option["default"] is None else f"  (default: {option['default']})"
        lines += ["", f"{option['flag']} {'|'.join(map(str, option['choices']))}".rstrip() + default]
        lines += textwrap.wrap(option["help"], 100, initial_indent="    ", subsequent_indent="    ")
    return "\n".join(lines)


@click.command()
@_json_flag
def plugins(as_json: bool) -> None:
    """List the plugins, what they add, and any problem with them."""
    if as_json:
        click.echo(json.dumps([attrs.asdict(plugin) for plugin in registry().plugins], indent=2))
        return
    for plugin in registry().plugins:
        adds = ", ".join([*plugin.methods, *(f"mapcore {command}" for command in plugin.commands)])
        adds = adds or ", ".join(plugin.services)
        adds = " and ".join(filter(None, [adds, "these formats:" * bool(plugin.formats)])) or "nothing"
        click.echo(f"{click.style(plugin.name, bold=True)} ({plugin.distribution} {plugin.version}) adds {adds}")
        for name in plugin.formats:
            click.echo(f"    {_format_line(registry().formats[name])}")
        for problem in plugin.problems:
            click.secho(f"    PROBLEM: {problem}", fg="red")


def _format_line(entry: Format) -> str:
    jobs = ["reads"] * bool(entry.read or entry.read_neighbors) + ["writes"] * bool(entry.write)
    return f"{entry.name}: {entry.summary} ({' '.join([' and '.join(jobs), *entry.extensions])})"
