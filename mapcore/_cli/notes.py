"""Show notes on standard error as they arise."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from mapcore._base.messages import MapcoreWarning


@contextmanager
def printed() -> Iterator[None]:
    """Each distinct one once."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            click.echo(f"Note: {message}", err=True)

    with warnings.catch_warnings(action="always", category=MapcoreWarning):
        warnings.showwarning = show
        yield


@contextmanager
def held_back() -> Iterator[None]:
    """Until the block has succeeded. What was assumed on the way to a refusal would only bury its message."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for warning in caught:
        warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
