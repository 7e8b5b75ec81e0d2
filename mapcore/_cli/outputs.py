"""A command's outputs: checked before the work, and written so that no mistake in one of them loses that work."""

import contextlib
import io
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import attrs
import click

from mapcore._base.messages import InputError, MethodError
from mapcore._contracts.areas import Areas
from mapcore._contracts.notes import collecting
from mapcore._output.contents import Contents
from mapcore._output.draws import NO_DRAWS
from mapcore._output.tables import one_table, write_csv
from mapcore._output.terminal import readable
from mapcore._output.write import Writer, check_target, write
from mapcore._registry import service
from mapcore._results.fit import Fit
from mapcore._results.study import Study

# Work that took fewer seconds is sooner done again than fetched from a file.
WORTH_KEEPING = 5.0


@attrs.frozen(kw_only=True)
class Outputs:
    """Without any `paths`, the table goes to standard output."""

    paths: Sequence[str]
    table: str | None
    legend: str
    panel: Sequence[str]
    as_r: str | None
    writers: Mapping[str, Writer]

    def check_flags(self, has_draws: bool) -> None:
        if self.legend != "auto":
            service("check_legend")(self.legend)
        if self.as_r and self.table:
            raise InputError("Give --as or --table, not both.")
        kinds = [writer.holds for path in self.paths if (writer := self.writers.get(Path(path).suffix.lower()))]
        if not has_draws and ("draws" in kinds or self.table == "draws"):
            raise InputError(NO_DRAWS)

    def targets(self, areas: Areas, inputs: Iterable[Path]) -> list[Path]:
        return [check_target(path, self.writers, areas, inputs, self.table) for path in self.paths]

    def rehearse(self, quick_work: Callable[[], Fit | Study]) -> None:
        """Only a result tells which tables, columns and legends there are."""
        if not (self.table or self.panel or self.legend == "model"):
            return
        with collecting(quiet=True), tempfile.TemporaryDirectory() as folder:
            contents = quick_work()._contents()
            one_table(contents, self.table)
            for name in (Path(path).name for path in self.paths):
                if self.writers[Path(name).suffix.lower()].holds in ("picture", "map"):
                    write(contents, Path(folder, name), self.table, self.legend, self.panel)

    def deliver(self, result: Fit | Study, seconds: float) -> None:
        """Write all that can be written, and only then report what could not."""
        contents = result._contents(self.as_r) if isinstance(result, Fit) else result._contents()
        errors, is_kept = [], False
        for path in self.paths or [""]:
            try:
                if not path:
                    _print(contents, self.table)
                else:
                    write(contents, path, self.table, self.legend, self.panel)
                    click.echo(f"Wrote {path}", err=True)
                    is_kept |= Path(path).suffix.lower() == ".json" and not self.as_r
            except BrokenPipeError:
                raise
            except (InputError, MethodError, OSError) as error:
                errors.append(error)
        if not errors:
            one_table(contents, self.table)
            return
        message = " ".join(dict.fromkeys(map(str, errors)))
        if seconds >= WORTH_KEEPING and not is_kept and (kept := self._rescue(result)):
            message += f" The result is kept in {kept}" + (
                ", which mapcore.Fit.read opens." if isinstance(result, Fit) else "."
            )
        raise (InputError if isinstance(errors[0], InputError) else MethodError)(message)

    def _rescue(self, result: Fit | Study) -> Path | None:
        first = Path(self.paths[0] if self.paths else "mapcore")
        for folder in (first.parent, None):
            with contextlib.suppress(InputError, OSError):
                with tempfile.NamedTemporaryFile(prefix=f"{first.stem}-kept-", suffix=".json", dir=folder) as free:
                    path = Path(free.name)
                result.write(path)
                return path
        return None


def _print(contents: Contents, table: str | None) -> None:
    if sys.stdout.isatty():
        click.echo(readable(contents, table))
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    write_csv(one_table(contents, table), sys.stdout)
    sys.stdout.flush()
