"""`mapcore fit`: one subcommand for each registered method."""

import functools
from typing import Any

import attrs
import click

from mapcore._base.messages import InputError, flag
from mapcore._cli.data_command import DATA_HELP, DataCommand, offered
from mapcore._contracts.flags import option_flags
from mapcore._contracts.method import Method, unavailable_settings
from mapcore._contracts.notes import warn
from mapcore._contracts.options import Settings, describe_options
from mapcore._registry import registry


class FitGroup(click.Group):
    def __init__(self) -> None:
        text = f"Estimate the risk in each area.\n\n{DATA_HELP} `mapcore fit METHOD --help` lists the flags."
        super().__init__("fit", help=text, subcommand_metavar="METHOD DATA [FLAGS]...")

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(registry().methods)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if ctx.resilient_parsing and cmd_name not in registry().methods:
            return None
        return MethodCommand(registry().method(cmd_name))


class MethodCommand(DataCommand):
    def __init__(self, method: Method) -> None:
        self.method = method
        tables = ("table", "tables", "object", "layers", "map")
        formats = offered(tables=tables, maps=("picture",), neighbours=("neighbors",), draws=("draws",))
        common = attrs.fields_dict(Settings).keys() - unavailable_settings(method)
        super().__init__(method.name, [method.summary, method.citation], option_flags(method.options), common, formats)
        views = ", ".join(view.function for view in method.r_views) or "none for this method"
        as_r = click.Option(["--as", "as_r"], metavar="PACKAGE::FUNCTION", help=f"Shape tables as R does: {views}.")
        self.sections["Output"].append(as_r)
        self.params.append(as_r)

    def invoke(self, ctx: click.Context) -> None:
        from mapcore._output.write import writers
        from mapcore._run.fit import fit
        from mapcore._run.request import parse_options

        options, data = self.typed(ctx, "Options", "Common options"), self.typed(ctx, "Data")
        if data.get("wide") == "time" and "time" in self.method.needs:
            data.setdefault("time", "time")
        if (as_r := ctx.params["as_r"]) is not None:
            for name, part in (("by", "group"), ("time", "period")):
                if name in data:
                    raise InputError(f"{as_r} has nothing like --{name}. Fit one {part} at a time.")
            options = self._options_for_view(as_r, options)
        own, _ = parse_options(self.method, options)
        work, has_draws = functools.partial(fit, self.method.name), self._may_draw(own) and "by" not in data
        self.deliver(ctx, work, options, data, writers(of_fit=True), as_r, has_draws)

    def _may_draw(self, options: Any) -> bool:
        if self.method.draws is not None:
            return self.method.draws(options)
        # Released plugins could not declare their draws.
        return registry().providers[self.method.name].distribution != "mapcore"

    def _options_for_view(self, function: str, options: dict[str, Any]) -> dict[str, Any]:
        needed = registry().r_view(self.method.name, function).options
        defaults = {info.name: info.default for info in describe_options(self.method.options)}
        for name, value in needed.items():
            if options.get(name, value) != value:
                raise InputError(f"{function} corresponds to {flag(name)} {value}. Use that, or leave out --as.")
            if name not in options and defaults.get(name) != value:
                warn("option-of-view", f"{function} corresponds to {flag(name)} {value}, so that is used.")
        return {**needed, **options}
