"""`mapcore conform`."""

import functools
from typing import Any

import click

import mapcore
from mapcore import InputError
from mapcore._contracts.flags import FlagCommand, typed_values
from mapcore._registry import registry, service


@functools.cache
def _data_flags() -> list[click.Option]:
    return [flag for flag in service("data_flags")() if flag.name != "by"]


class _WithDataFlags(FlagCommand):
    """They come from another plugin, which may not be loaded yet when this command is made."""

    @property
    def params(self) -> list[click.Parameter]:
        # click changes this list in place.
        self._own += [flag for flag in _data_flags() if flag not in self._own]
        return self._own

    @params.setter
    def params(self, own: list[click.Parameter]) -> None:
        self._own = own


@click.command(cls=_WithDataFlags)
@click.argument("data", required=False)
@click.option("--live", is_flag=True, help="Call R through rpy2, in place of the recorded values.")
@click.option("--record", is_flag=True, help="With --live, save R's answers as the new recordings.")
@click.option("-m", "--method", "methods", metavar="METHOD", multiple=True, help="Check only this one. May repeat.")
@click.option("--json", "form", flag_value="json", help="Write JSON, for scripts.")
@click.option("--markdown", "form", flag_value="markdown", help="Write a table with a row for each reference.")
@click.pass_context
def conform(
    ctx: click.Context, data: str | None, live: bool, record: bool, methods: tuple[str, ...], form: str | None, **_: Any
) -> None:
    """Check the methods against R and against published results.

    With DATA and --live, cross-check them on your own data against whichever R packages are installed.
    """
    from mapcore_conformance import tables
    from mapcore_conformance.check import check
    from mapcore_conformance.live_r import Session
    from mapcore_conformance.own_data import cross_check, not_checked

    flags = typed_values(ctx, _data_flags())
    if record and not live:
        raise InputError("A recording is only ever written from R's output. Add --live.")
    if data is None and flags:
        raise InputError("The data flags describe a file of your own. Name it, as in `mapcore conform DATA --live`.")
    if data is not None and (record or not live):
        raise InputError("There are no recordings for your own data, so R must run. Give --live, without --record.")
    wanted = {registry().method(name).name for name in methods}
    cases, broken = registry().cases()
    cases = [case for case in cases if not wanted or case.method in wanted]
    if not cases:
        raise InputError("There are no conformance cases for that method. Leave out --method to run all.")

    session, gaps = Session() if live else None, []
    if data is None or session is None:
        outcomes = [check(case, session, record) for case in cases]
    elif session.unavailable:
        raise InputError(session.unavailable)
    else:
        outcomes = list(cross_check(cases, mapcore.read(data, **flags), session))
        unreached = not_checked([name for name in registry().methods if not wanted or name in wanted], cases, outcomes)
        gaps = [f"Not checked, since {reason}: {', '.join(names)}." for reason, names in unreached.items()]
        if not outcomes:
            raise InputError(f"No case could run on these data. {' '.join(gaps)} Without DATA, every case runs.")
        if all(outcome.source == "skipped" for outcome in outcomes):
            raise InputError(
                f"No case could run on these data; for one, {outcomes[0].not_live}. Leave out --method, or install R "
                "packages."
            )
    click.echo({"json": tables.as_json, "markdown": tables.as_markdown}.get(str(form), tables.as_text)(outcomes))
    for gap in gaps:
        click.echo(gap, err=form is not None)
    for problem in broken:
        click.echo(f"Error: {problem}", err=True)
    if broken or any(map(tables.failed, outcomes)):
        ctx.exit(1)
    if session is not None and session.unavailable:
        raise InputError(f"No case ran live: {session.unavailable}")
