"""Notes: what mapcore assumed, changed or left out, and how they reach the user and the result."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

from mapcore._base.messages import MapcoreWarning, counted

# The codes of the areas' notes that explain why a value is not shown.
BOUNDED, HIDDEN, NEAR_HIDDEN, WITHHELD = "count-suppressed", "count-hidden", "near-hidden-count", "withheld"

# A group's values in the columns of --by.
Key = tuple[str, ...]
_MOST_MESSAGES = 10

_collected: ContextVar[list["Note"] | None] = ContextVar("collected", default=None)
_quiet = ContextVar("quiet", default=False)


class Note(str):
    """A message with a code. It is its own text, so it serves wherever text does.

    `code`: what programs should test, since the wording may change. Plain text gets the code "other".
    `flag`: the flag that overrides what the note reports, if there is one.
    `about`: the method that it concerns, among several. The text then starts with that label.
    """

    message: str = ""
    code: str = "other"
    flag: str = ""
    about: str = ""

    def __new__(cls, message: str, *, code: str = "other", flag: str = "", about: str = "") -> Self:
        note = super().__new__(cls, f"{about}: {message}" if about else message)
        note.message, note.code, note.flag, note.about = str(message), code, flag, about
        return note


def as_note(text: str, /, **changes: str) -> Note:
    """The text as a note, with these of its fields changed."""
    return Note(**(vars(text) if isinstance(text, Note) else {"message": text}) | changes)


def noted(table: Any, notes: Iterable[Note], codes: Iterable[str]) -> Any:
    """Which rows of a table hold, in their column `note`, one of those `notes` that have one of the `codes`."""
    wanted = [f"; {note}; " for note in notes if note.code in codes]
    cells = table.reindex(columns=["note"])["note"]
    return cells.isin([cell for cell in cells.dropna().unique() if any(text in f"; {cell}; " for text in wanted)])


def warn(code: str, message: str, flag: str = "", *, keep: bool = True) -> None:
    """Tell the user, and keep the note for the result."""
    relay(Note(message, code=code, flag=flag), keep=keep)


def relay(text: str, *, keep: bool = True) -> None:
    """As `warn`, for a note that exists already, or a plugin's text."""
    note, collected = as_note(text), _collected.get()
    if keep and collected is not None:
        if note in collected:
            return
        collected.append(note)
    if not _quiet.get():
        warnings.warn(note, MapcoreWarning, stacklevel=_caller_depth())


def _caller_depth() -> int:
    depth, frame = 1, sys._getframe(1)
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("mapcore"):
        depth, frame = depth + 1, frame.f_back
    return depth


@contextmanager
def collecting(quiet: bool = False) -> Iterator[list[Note]]:
    """Gather the notes that arise inside the block. `quiet` keeps them from the user, in inner blocks too."""
    notes: list[Note] = []
    gathering, silence = _collected.set(notes), _quiet.set(quiet or _quiet.get())
    try:
        yield notes
    finally:
        _collected.reset(gathering)
        _quiet.reset(silence)


def group_label(by: tuple[str, ...], key: Key) -> str:
    return ", ".join(f"{name} {value}" for name, value in zip(by, key, strict=True))


def warn_by_group(by: tuple[str, ...], notes: Mapping[Key, list[str]], noun: str = "group") -> None:
    """Say each thing once, however many groups it applies to. `notes` has each group's, by its values of `by`."""
    owners: dict[str, list[Key]] = {}
    for key, messages in notes.items():
        for message in messages:
            owners.setdefault(message, []).append(key)
    commonest = sorted(owners.items(), key=lambda item: -len(item[1]))
    for message, keys in commonest[:_MOST_MESSAGES]:
        where = group_label(by, keys[0]) + (f" and {counted(len(keys) - 1, f'other {noun}')}" if len(keys) > 1 else "")
        relay(message if len(keys) == len(notes) > 1 else as_note(message, message=f"For {where}: {message}", about=""))
    if len(owners) > _MOST_MESSAGES:
        warn("more-notes", f"The result's table '{noun}s' has {counted(len(owners) - _MOST_MESSAGES, 'more note')}.")
