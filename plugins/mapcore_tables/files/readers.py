"""The installed formats, as reading calls on them."""

import pkgutil
from collections.abc import Callable
from typing import Any

from mapcore import Format
from mapcore.toolkit import formats

PLAIN = "plain"
# Installing a package must not change how these are read.
BY_CONTENT = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xlsm", ".xls", ".ods")
_NEIGHBORS_AS_TEXT = (".csv", ".tsv", ".txt", ".gal", ".gwt", ".graph", ".adj", ".inla")


def resolve(function: str | Callable[..., Any]) -> Callable[..., Any]:
    return pkgutil.resolve_name(function) if isinstance(function, str) else function


def table_reader(extension: str) -> Format | None:
    able = (entry for entry in formats().values() if entry.read and not entry.recognize)
    return None if extension in BY_CONTENT else next((entry for entry in able if extension in entry.extensions), None)


def neighbor_reader(extension: str) -> Format | None:
    able = (entry for entry in formats().values() if entry.read_neighbors and extension in entry.extensions)
    return None if extension in _NEIGHBORS_AS_TEXT else next(able, None)
