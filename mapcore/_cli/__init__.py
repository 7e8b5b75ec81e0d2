"""The command line. Nothing here may import scipy, pandas, numba or matplotlib until a fit runs."""

import gc
from typing import Any

import click

from mapcore._base.messages import InputError, MethodError, suggestion
from mapcore._base.version import __version__
from mapcore._cli.data_command import StudyCommand
from mapcore._cli.fit import FitGroup
from mapcore._cli.listings import methods, plugins
from mapcore._cli.notes import printed
from mapcore._contracts.command import Command
from mapcore._registry import registry

_NO_MEMORY = (
    "There is not enough memory. Ask for fewer neighbours, draws, replicates or --jobs, or fit a part with --where."
)


class BadInput(click.ClickException):
    exit_code = 2


class Listing(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


class Main(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # Imports make many objects and no garbage. Searching them for it, then and at exit, is a tenth of a small fit.
        gc.set_threshold(100_000)
        try:
            return super().__call__(*args, **kwargs)
        finally:
            gc.freeze()

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*self.commands, *registry().commands]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        command = self.commands.get(cmd_name) or registry().commands.get(cmd_name)
        if command is None and not ctx.resilient_parsing:
            raise BadInput(f"There is no command '{cmd_name}'. {suggestion(cmd_name, self.list_commands(ctx))}")
        return StudyCommand(command) if isinstance(command, Command) else command

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_help_text(ctx, formatter)
        for command in registry().commands.values():
            if isinstance(command, Command) and command.example:
                formatter.write_paragraph()
                with formatter.indentation():
                    formatter.write_text(f"Try: {command.example}")

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """From the descriptors, since building every command's flags would slow the help."""
        brief = {
            name: click.Command(name, short_help=command.summary) if isinstance(command, Command) else command
            for name, command in {**self.commands, **registry().commands}.items()
        }
        Listing(commands=brief).format_commands(ctx, formatter)

    def invoke(self, ctx: click.Context) -> Any:
        """Turn errors into one message and an exit status, and warnings into notes on standard error."""
        with printed():
            try:
                return super().invoke(ctx)
            except InputError as error:
                raise BadInput(str(error)) from None
            except BrokenPipeError:
                raise
            except (MethodError, OSError) as error:
                raise click.ClickException(str(error)) from None
            except MemoryError:
                raise click.ClickException(_NO_MEMORY) from None


@click.group(cls=Main, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="mapcore")
def main() -> None:
    """Turn counts of disease in small areas into risks and maps that can be trusted."""


for _command in (FitGroup(), methods, plugins):
    main.add_command(_command)
