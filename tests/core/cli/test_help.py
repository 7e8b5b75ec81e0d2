import click
import pytest

from mapcore._cli import main


@pytest.mark.parametrize("command", ["", *main.list_commands(click.Context(main))])
def test_every_command_has_help_and_nothing_to_warn_of(command, cli):
    result = cli(f"{command} --help")
    assert (result.exit_code, result.stderr, result.stdout[:6]) == (0, "", "Usage:")
