"""Find and read a file with plain errors, and write one so that a failure harms no earlier file."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mapcore._base.messages import InputError, suggestion


def expanded(path: str | os.PathLike[str]) -> Path:
    """With ~ as the home folder. Path.expanduser raises for a name such as ~draft."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def existing(source: str | os.PathLike[str]) -> Path:
    """The path of a file that the user named, or an `InputError` with the nearest name."""
    path = expanded(source)
    if path.is_dir():
        raise InputError(f"{source} is a folder. Name a file in it.")
    if not path.exists():
        nearby = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggestion(path.name, nearby)
        raise InputError(f"There is no file {source}. {hint if hint.endswith('?') else 'Check the path.'}")
    return path


@contextmanager
def replacing(target: Path, suffix: str = "") -> Iterator[Path]:
    """A draft that takes the target's place once it is whole."""
    # A folder, because some writers need the real extension or leave side files.
    with tempfile.TemporaryDirectory(prefix=".mapcore-", dir=target.parent) as folder:
        draft = Path(folder) / (target.stem + suffix)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


@contextmanager
def reading(title: str, kind: str) -> Iterator[None]:
    """Turn whatever a format's reader raises for a damaged file into one plain message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        cause = str(error).split("\n")[0].split("; ")[0].rstrip(".") or type(error).__name__
        raise InputError(f"Cannot read {title} as {kind}: {cause}. Check that the file is whole.") from None
