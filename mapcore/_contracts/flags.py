"""The flags that derive from an options class."""

from collections.abc import Callable, Sequence
from typing import Any

import click

from mapcore._base.messages import flag
from mapcore._contracts.notes import warn
from mapcore._contracts.options import describe_options

_METAVARS = {int: "N", float: "NUMBER", str: "TEXT"}


class FlagCommand(click.Command):
    """It warns of a flag that takes one value and is given several, of which click keeps the last."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        typed = [word.partition("=")[0] for word in args]
        options = [p for p in self.params if isinstance(p, click.Option) and not (p.multiple or p.is_flag)]
        repeated = [option for option in options if sum(map(typed.count, option.opts)) > 1]
        words = list(args)
        left = super().parse_args(ctx, args)
        for option in repeated:
            every = click.Option([*option.opts, "values"], multiple=True)
            others = [param for param in self.params if param is not option]
            parser = click.Command("", params=[*others, every], add_help_option=False)
            values = parser.make_context("", list(words), resilient_parsing=True).params["values"]
            if len(set(values)) > 1:
                message = f"{option.opts[-1]} was given as {' and as '.join(values)}. Only the last counts."
                warn("flag-repeated", message, keep=False)
        return left


def flag_command(name: str, work: Callable[..., Any], params: Sequence[click.Parameter], help: str) -> click.Command:
    """A click command that calls `work` with only what the user typed, and warns of a flag that is given twice."""

    def typed(**_: Any) -> Any:
        return work(**typed_values(click.get_current_context(), params))

    return FlagCommand(name, callback=typed, params=list(params), help=help)


def option_flags(options_class: type) -> list[click.Option]:
    """Only types are checked here; ranges and choices are checked once, for Python and the shell alike."""
    flags = []
    for info in describe_options(options_class):
        text, name = info.help, flag(info.name)
        if info.kind is bool:
            declaration = f"{name}/--no-{name[2:]}" if info.default is not False else name
            flags.append(click.Option([declaration, info.name], is_flag=True, help=text))
            continue
        if info.repeats:
            text += " May repeat."
        elif info.required:
            text += "  [required]"
        elif info.default is not None:
            text += f"  [default: {info.default:g}]" if info.kind is float else f"  [default: {info.default}]"
        metavar = "|".join(map(str, info.choices)) or _METAVARS[info.kind]
        flags.append(click.Option([name, info.name], type=info.kind, metavar=metavar, help=text, multiple=info.repeats))
    return flags


def beside(own: list[click.Option], common: list[click.Option]) -> list[click.Option]:
    """Those of the common flags that do not clash with a plugin's own."""

    def words(option: click.Option) -> set[str | None]:
        return {option.name, *option.opts, *option.secondary_opts}

    taken = set().union(*map(words, own))
    return [option for option in common if not words(option) & taken]


def typed_values(ctx: click.Context, flags: Sequence[click.Parameter]) -> dict[str, Any]:
    """Only what the user typed, so that each default lives in one place."""
    names = [option.name for option in flags if option.name]
    default = click.core.ParameterSource.DEFAULT
    return {name: ctx.params[name] for name in names if ctx.get_parameter_source(name) is not default}
