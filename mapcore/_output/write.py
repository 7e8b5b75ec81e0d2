"""Choose a writer by extension, give it what its format holds, and write the file whole or not at all."""

import copy
import errno
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mapcore._base.messages import InputError, MethodError, suggestion
from mapcore._base.paths import expanded, replacing
from mapcore._contracts.areas import Areas
from mapcore._contracts.formats import Format
from mapcore._contracts.method import resolve
from mapcore._output.contents import Contents
from mapcore._output.draws import draws_dataset, draws_table
from mapcore._output.layers import located
from mapcore._output.tables import all_tables, one_table, without_shapes
from mapcore._registry import registry


class Writer(NamedTuple):
    """`holds` is one of those of `Format`, or of the core's own. `entry` is set for a plugin's writer."""

    holds: str
    function: str | Callable[..., Any]
    entry: Format | None = None


_CORE = {
    **dict.fromkeys((".csv", ".tsv"), Writer("table", "mapcore._output.tables:write_csv")),
    ".json": Writer("result", "mapcore._output.json_result:write_json"),
    ".html": Writer("page", "mapcore._output.write:write_page"),
}
_ONLY_OF_A_FIT = ("map", "neighbors", "draws")
_LONGEST_NAME = 255


def writers(*, of_fit: bool, has_page: bool = False) -> dict[str, Writer]:
    """Those that suit a fit, or a command's result, by extension."""
    installed = {
        extension: Writer(entry.holds, entry.write, entry)
        for extension, entry in registry().by_extension["write"].items()
        if entry.write
    }
    unsuited = {*(() if of_fit else _ONLY_OF_A_FIT), *(() if has_page else ("page",))}
    return {extension: writer for extension, writer in (_CORE | installed).items() if writer.holds not in unsuited}


def write(
    contents: Contents, path: str | os.PathLike[str], table: str | None, legend: str, panel: str | Sequence[str]
) -> None:
    able = writers(of_fit=contents.is_fit, has_page=contents.page is not None)
    target, suffix = check_target(path, able, contents.source, table=table), Path(path).suffix.lower()
    writer = able[suffix]
    content: Any
    if writer.holds == "picture":
        content = _picture(contents, table) | {"legend": legend, "panel": panel}
    elif writer.holds == "page" and contents.page is not None:
        content = contents.page(legend)
    else:
        content = _content(contents, writer.holds, table, path)
    try:
        with replacing(target, suffix) as draft:
            # A plugin gets a copy, so that it cannot change what the next writer sees.
            resolve(writer.function)(copy.deepcopy(content) if writer.entry else content, draft)
            draft.stat()
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        if cause := _of_the_disk(error):
            raise OSError(f"Cannot write {path}: {cause}. Make room, or choose another folder.") from None
        if writer.entry is None:
            raise
        raise MethodError(f"The format {writer.entry.title} could not write {path}: {error!r}") from error


def _of_the_disk(error: BaseException | None) -> str | None:
    """A library may wrap the system's error, or fail again while it closes the file."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT, errno.EIO):
            return os.strerror(error.errno)
        error = error.__context__
    return None


def write_page(page: str, path: Path) -> None:
    path.write_text(page, encoding="utf-8", errors="replace")


def _content(contents: Contents, holds: str, table: str | None, path: object) -> Any:
    if holds == "table":
        return one_table(contents, table)
    if holds == "tables":
        return {"areas": one_table(contents, None)} if contents.view else without_shapes(all_tables(contents))
    if holds == "object" and contents.view is None and contents.is_fit and table == "draws":
        return draws_table(contents, for_r=True)
    if holds in ("object", "result") and contents.view is not None:
        return contents.view()
    if holds == "object":
        return {name: part for name, part in contents.nested().items() if name != "tables" or part}
    if holds == "draws":
        return draws_dataset(contents)
    if holds == "layers":
        return {name: located(part, contents.source) for name, part in all_tables(contents).items()}
    if holds == "map":
        if table == "draws" or not {"geometry", "id"} & set(contents.showing(table).table):
            raise InputError(f"The table '{table}' has no shapes, so it cannot go into {path}. Choose another --table.")
        return located(contents.showing(table).table, contents.source)
    if holds == "neighbors" and contents.source is not None:
        return contents.source.without_counts()
    return contents


def _picture(contents: Contents, table: str | None) -> dict[str, Any]:
    if contents.is_fit:
        return {"result": contents.drawn, "table": table or contents.summary.get("mapped")}
    # A command's picture shows its fits, whichever of its tables the other outputs get.
    return {"result": contents.showing(table).drawn, "table": None}


def check_target(
    path: str | os.PathLike[str],
    able: Mapping[str, Writer],
    source: Areas | None,
    inputs: Iterable[Path] = (),
    table: str | None = None,
) -> Path:
    """The real path to write, after every check that can be made before fitting."""
    suffix, target = Path(path).suffix.lower(), expanded(path).resolve()
    if suffix not in able:
        raise InputError(f"Cannot tell the format of {path} from its extension. {suggestion(suffix, able)}")
    if len(os.fsencode(target.name)) > _LONGEST_NAME:
        raise InputError(f"Cannot write {path}: its name is too long.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if target.exists():
        if not target.is_file():
            raise InputError(f"Cannot write {path}: it is not a regular file. Choose another name.")
        inputs = [*inputs, *(source.sources if source is not None else ())]
        if any(file.exists() and target.samefile(file) for file in inputs):
            raise InputError(f"{path} is an input, and is never overwritten. Choose another name.")
    try:
        tempfile.TemporaryDirectory(prefix=".mapcore-", dir=target.parent).cleanup()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another folder.") from None
    holds, _, entry = able[suffix]
    if holds == "map" and (source is None or (source.geometry is None and source.coordinates is None)):
        raise InputError(f"{path} is a map, but the data have no shapes. Give --geometry FILE, or --x and --y.")
    if holds == "neighbors" and (source is None or source.neighbors is None):
        raise InputError(f"{path} holds neighbours, but the data have none. Give --neighbors, or polygons.")
    if entry is not None and entry.check is not None:
        resolve(entry.check)(source and source.without_counts(), table, path)
    return target
