"""Hold the linear algebra libraries to one thread."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """BLAS's threads change the order of sums, and so the last digits, and on small arrays they only wait.

    The limit holds for the whole process, so with a cluster's threaded workers the last task to end lifts it.
    """
    with _lock:
        _limits.append(None if _limits else _thread_pools().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()


@functools.cache
def _thread_pools() -> Any:
    # Imported for its BLAS, which the controller finds only if it is already loaded.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
