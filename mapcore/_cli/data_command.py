"""What `mapcore fit METHOD` and the plugins' commands share: flags for data and output, and writing."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import attrs
import click

from mapcore._base.messages import InputError, flag
from mapcore._cli.notes import held_back
from mapcore._contracts.command import Command
from mapcore._contracts.flags import FlagCommand, beside, option_flags, typed_values
from mapcore._contracts.options import Settings
from mapcore._registry import registry, service

if TYPE_CHECKING:
    from mapcore._output.write import Writer
    from mapcore._results.fit import Fit
    from mapcore._results.study import Study

NOT_CONVERGED = 3
DATA_HELP = (
    "DATA is a file, - for standard input, or example:NAME. "
    "A column named id, name, observed, expected, population, x or y needs no flag."
)


def offered(**kinds: tuple[str, ...]) -> str:
    """The extensions that can be written, in words. Each of `kinds` is for the formats that hold one of its values."""
    installed, parts = registry().by_extension["write"], []
    for words, holds in kinds.items():
        extensions = [".csv", ".tsv", ".json"] if "table" in holds else []
        extensions += [extension for extension, entry in installed.items() if entry.holds in holds]
        parts += [f"{words} as {', '.join(extensions)}"] if extensions else []
    return "; ".join(parts)


class DataCommand(FlagCommand):
    """`own` are its own flags, and `common` the names of the common options to show."""

    def __init__(self, name: str, about: list[str], own: list[click.Option], common: Iterable[str], formats: str):
        output_help = f"Write {formats}. May repeat. Without it, the table goes to standard output."
        legend_help = "The classes of a map: auto, log, quantile, natural, model, or fixed:A,B,C."
        panel_help = "A column to map, such as raw, estimate or exceedance. May repeat, for maps side by side."
        self.sections = {
            "Options": own,
            "Data": beside(own, service("data_flags")()),
            "Common options": beside(own, option_flags(Settings)),
            "Output": [
                click.Option(["-o", "--output"], metavar="FILE", multiple=True, help=output_help),
                click.Option(["--table"], metavar="NAME", help="Write this table of the result, not the main one."),
                click.Option(["--legend"], metavar="KIND", default="auto", help=legend_help),
                click.Option(["--panel"], metavar="COLUMN", multiple=True, help=panel_help),
            ],
        }
        # The others stay, hidden, so that the runner can say why they do not apply.
        for option in self.sections["Common options"]:
            option.hidden = option.name not in common
        flags = [option for section in self.sections.values() for option in section]
        text = "\n\n".join(filter(None, [*about, DATA_HELP]))
        super().__init__(name, params=[click.Argument(["data"]), *flags], help=text, short_help=about[0])

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, flags in self.sections.items():
            if records := [record for option in flags if (record := option.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(records)

    def typed(self, ctx: click.Context, *sections: str) -> dict[str, Any]:
        return typed_values(ctx, [option for section in sections for option in self.sections[section]])

    def deliver(
        self,
        ctx: click.Context,
        work: Callable[..., Fit | Study],
        options: dict[str, Any],
        data: Mapping[str, Any],
        writers: Mapping[str, Writer],
        as_r: str | None = None,
        has_draws: bool = True,
    ) -> None:
        """Read, check what can be checked before the work, do it, and write."""
        from mapcore._cli.outputs import Outputs
        from mapcore._contracts.atlas import Atlas
        from mapcore._run.provenance import option_files
        from mapcore._tasks.checkpoints import tidying

        looks = {name: ctx.params[name] for name in ("table", "legend", "panel")}
        outputs = Outputs(paths=ctx.params["output"], as_r=as_r, writers=writers, **looks)
        outputs.check_flags(has_draws)
        with held_back():
            areas = service("read")(ctx.params["data"], **data)
            grouped = isinstance(areas, Atlas)
            targets = outputs.targets(areas.map if grouped else areas, option_files(options))
        if options.get("bootstrap"):
            outputs.rehearse(lambda: work(areas, **options | {"bootstrap": 0, "resume": None}))
        # Finished groups wait beside the first output, so that the same command resumes an interrupted run.
        partial = f"{targets[0]}.partial" if grouped and targets and "resume" not in options else None
        with tidying(partial) if partial else contextlib.nullcontext():
            start = time.monotonic()
            result = work(areas, **options, **({"resume": partial} if partial else {}))
            outputs.deliver(result, time.monotonic() - start)
        if not result.summary["converged"]:
            ctx.exit(NOT_CONVERGED)


class StudyCommand(DataCommand):
    def __init__(self, command: Command) -> None:
        self.command = command
        method_help = (
            "A method, with any flags of its own in quotes, as in -m 'METHOD --flag 20'; or all. May repeat. "
            f"The default is those that suit the data among {', '.join(command.methods)}."
        )
        own = [click.Option(["-m", "--method", "methods"], metavar="METHOD", multiple=True, help=method_help)]
        formats = "the page as .html; " if command.page else ""
        formats += offered(tables=("table", "tables", "object", "layers"), maps=("picture",))
        about = [command.summary]
        if command.method_argument:
            own, about = [], [*about, "METHOD is a method, with any flags of its own in quotes: 'METHOD --flag 20'."]
        super().__init__(command.name, about, own + option_flags(command.options), command.common_options, formats)
        if command.method_argument:
            self.params.insert(0, click.Argument(["methods"], metavar="METHOD"))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, list(args))
        except click.NoSuchOption as error:
            wanted, methods = error.option_name, registry().methods
            owners = [name for name, own in methods.items() if wanted in map(flag, attrs.fields_dict(own.options))]
            if not owners:
                raise
            owner = next((name for name in (*args, *self.command.methods) if name in owners), owners[0])
            example = "-m " * (not self.command.method_argument) + f"'{owner} {wanted}'"
            raise click.UsageError(
                f"{wanted} is a method's own flag. Put it in quotes with that: {example}."
            ) from error

    def invoke(self, ctx: click.Context) -> None:
        from mapcore._output.write import writers
        from mapcore._run.command import parse_command_options, run

        command, options, data = self.command, self.typed(ctx, "Options", "Common options"), self.typed(ctx, "Data")
        parse_command_options(command, {name: value for name, value in options.items() if name != "methods"})
        if command.method_argument:
            options["methods"] = ctx.params["methods"]
        elif command.page and not ctx.params["output"]:
            raise InputError(f"{command.name} writes a page. Name it with -o FILE.html.")
        data["covariate"] = [*data.get("covariate", ()), *(options[n] for n in command.columns if n in options)]
        able = writers(of_fit=False, has_page=command.page is not None)
        self.deliver(ctx, lambda areas, **given: run(command, areas, **given), options, data, able)
