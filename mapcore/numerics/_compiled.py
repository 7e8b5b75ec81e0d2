"""Compile with numba, and keep the machine code for the next run where that is possible."""

import contextlib
from collections.abc import Callable
from typing import Any


def compiled(**options: Any) -> Callable[[Any], Any]:
    """As `numba.njit(cache=True, **options)`, but a read-only or full disk costs only the cache."""

    def decorate(function: Any) -> Any:
        import numba

        try:
            dispatcher = numba.njit(cache=True, **options)(function)
        except RuntimeError:
            return numba.njit(**options)(function)
        # numba has no public way to let a failed save pass.
        with contextlib.suppress(AttributeError):
            dispatcher._cache.save_overload = _ignoring_os_errors(dispatcher._cache.save_overload)
        return dispatcher

    return decorate


def _ignoring_os_errors(save: Callable[..., None]) -> Callable[..., None]:
    def attempt(*arguments: Any) -> None:
        with contextlib.suppress(OSError):
            save(*arguments)

    return attempt
