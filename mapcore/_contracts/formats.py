"""The contract with a file format: how it is known, what its reader gets and gives, and what its writer gets."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

import attrs

from mapcore._contracts.notes import Note, as_note

if TYPE_CHECKING:
    import pandas as pd

ROLES = ("id", "name", "observed", "expected", "population", "age", "x", "y", "sum_over", "overlapping")
HOLDS = ("table", "tables", "map", "layers", "object", "draws", "picture", "neighbors")


def _texts(values: str | Sequence[str]) -> tuple[str, ...]:
    return (values,) if isinstance(values, str) else tuple(values)


def _notes(values: str | Sequence[str]) -> tuple[Note, ...]:
    return tuple(map(as_note, _texts(values)))


def _extensions(values: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(value.lower() for value in _texts(values))


def _known_roles(_table: object, _field: object, roles: Mapping[str, Any]) -> None:
    if unknown := set(roles) - set(ROLES):
        raise ValueError(f"the roles {sorted(unknown)} are not among {ROLES}")


@attrs.frozen(kw_only=True)
class Format:
    """A reader, a writer or both. Give each function as "module:name", so that it is imported only when it runs.

    `read` takes an `InputFile`, and returns a `Table`, a DataFrame, the rows of a worksheet as lists of cells, or
    the bytes of delimited text. It is chosen by `extensions`, or by `signatures`, with which a file's bytes start.
    `recognize` takes an `InputFile`, and says whether it is this agency's export. It is asked about every file,
    or only about those with one of `extensions`.
    `read_neighbors` takes an `InputFile`, and returns a square matrix of weights and its ids, or None for rows.

    `write` takes the content and a path with one of `extensions`. `holds` says what the content is:
      - "table": a DataFrame, which --table or --as chooses. "tables": all of them, by name.
      - "map": one GeoDataFrame. "layers": all tables by name, each with shapes if it has any.
      - "object": the result, or an R view, as nested dicts, DataFrames and arrays.
      - "draws": posterior draws, as an xarray Dataset.
      - "picture": the arguments of `mapcore.maps.draw`, by name.
      - "neighbors": the map as `Areas`, without counts.
    `check` takes the map or None, the name of any --table, and the path. It refuses, before any work is done, what
    could not be written.

    `provider` is filled in for a format that is installed by another distribution than mapcore.
    """

    name: str
    summary: str
    extensions: Sequence[str] = attrs.field(default=(), converter=_extensions)
    signatures: Sequence[bytes] = ()
    recognize: str | Callable[..., Any] | None = None
    read: str | Callable[..., Any] | None = None
    read_neighbors: str | Callable[..., Any] | None = None
    write: str | Callable[..., Any] | None = None
    holds: Literal["table", "tables", "map", "layers", "object", "draws", "picture", "neighbors"] = attrs.field(
        default="table", validator=attrs.validators.in_(HOLDS)
    )
    check: str | Callable[..., Any] | None = None
    provider: str = ""

    @property
    def title(self) -> str:
        """Its name for messages."""
        return f"{self.name} ({self.provider})" if self.provider else self.name

    def __attrs_post_init__(self) -> None:
        if not re.fullmatch(r"[a-z][a-z0-9_-]*", self.name):
            raise ValueError(f"format name {self.name!r} must be lower-case letters, digits and hyphens")
        if not all(re.fullmatch(r"\.\w+", extension) for extension in self.extensions):
            raise ValueError(f"{self.name}: each extension must look like '.abc'")
        if not all(isinstance(signature, bytes) and signature for signature in self.signatures):
            raise ValueError(f"{self.name}: signatures must be a list of bytes")
        if self.read is None and (self.recognize or self.signatures or not (self.write or self.read_neighbors)):
            raise ValueError(f"{self.name}: give read, or for a format that is only written, write")
        if (self.write or self.read_neighbors) and not self.extensions:
            raise ValueError(f"{self.name}: write and read_neighbors need extensions")


class InputFile(Protocol):
    """What a reader gets. `title` names it in messages. `path` is None for standard input and for a DataFrame."""

    title: str = ""
    path: Path | None = None
    layer: str | None = None
    encoding: str | None = None

    def content(self) -> bytes:
        """The file's bytes."""

    def head(self) -> list[list[str]]:
        """The first rows of delimited text or of a worksheet, as text; none for any other kind of file."""

    def rows(self) -> list[list[Any]]:
        """All rows of cells, with any titles and footnotes."""

    def frame(self, rows: list[list[Any]] | None = None) -> pd.DataFrame:
        """The table that mapcore finds in the file, or in these rows of it. The index holds the rows' numbers."""

    def choose(self, heads: Mapping[str, Sequence[Sequence[Any]]]) -> str:
        """Which of a file's sheets or objects to read, given the first rows of each. It follows --layer."""


@attrs.frozen(kw_only=True, eq=False)
class Table:
    """A DataFrame or GeoDataFrame, with what its format knows of it. The user's flags win over all of this.

    `roles`: the column for any of "id", "name", "observed", "expected", "population", "age", "x" and "y". "id" may
        be a list. So are "sum_over", the columns whose rows add up, and "overlapping", those whose rows do not.
    `labels`: for a column of codes, the column that spells them out, which strata and groups then use.
    `cells`: the meaning of each marker: a number, a range such as "1-9", or "missing".
    `left_out`: for each reason, such as "totals", a mask of the rows that are not areas. One that would leave no
        row is passed over, so that --where can pick those very rows.
    `rows_withheld`: rows were left out for being small, so an absent one is not a zero.
    `flags`: data flags, as `mapcore.read` takes them, for what roles cannot say, such as a file of people beside it.
    `notes`: each a `Note` or text. One whose flag the user gave is not shown.
    """

    frame: pd.DataFrame
    roles: Mapping[str, Any] = attrs.field(factory=dict, validator=_known_roles)
    labels: Mapping[str, str] = attrs.field(factory=dict)
    cells: Mapping[str, str] = attrs.field(factory=dict)
    left_out: Mapping[str, Any] = attrs.field(factory=dict)
    rows_withheld: bool = False
    flags: Mapping[str, Any] = attrs.field(factory=dict)
    notes: Sequence[Note] = attrs.field(default=(), converter=_notes)
