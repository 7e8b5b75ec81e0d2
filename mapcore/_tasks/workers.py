"""Worker processes, local or on a Dask cluster, behind one interface that survives the loss of a worker."""

import itertools
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import closing, contextmanager
from typing import Any

from mapcore._base.messages import InputError, MethodError
from mapcore._base.version import __version__

Submit = Callable[[Callable[[], Any]], "Future[Any]"]


class WorkerDied(MethodError):
    """A task ended its process each time it was tried."""

    def __init__(self) -> None:
        super().__init__("A worker process died twice on the same task, perhaps for lack of memory.")


class Workers:
    """`width` is how many calls are worth having in flight. `deaths` is what a call raises when its worker dies."""

    def __init__(self, submit: Submit, width: int, deaths: type[Exception]) -> None:
        self._submit, self.width, self._deaths = submit, width, deaths

    def finished(self, calls: Mapping[int, Callable[[], Any]]) -> Iterator[tuple[int, Any]]:
        """Each call's number and answer, as they arrive. The answer of one that kills its worker is `WorkerDied`."""
        suspects = []
        with closing(self._in_flight(calls, 2 * self.width)) as answers:
            for number, answer in answers:
                if isinstance(answer, WorkerDied):
                    suspects.append(number)
                else:
                    yield number, answer
        # One death ends every call of a local pool. Alone, only the guilty call fails again.
        yield from self._in_flight({number: calls[number] for number in suspects}, 1)

    def _in_flight(self, calls: Mapping[int, Callable[[], Any]], most: int) -> Any:
        waiting = iter(calls.items())
        running: dict[Future[Any], int] = {}
        try:
            while True:
                running |= {self._submit(call): n for n, call in itertools.islice(waiting, most - len(running))}
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    died = isinstance(future.exception(), self._deaths)
                    yield running.pop(future), WorkerDied() if died else future.result()
        finally:
            for future in running:
                future.cancel()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot end its workers, so each watches for that."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    # Where a launcher stands between them, as on Windows, its end says nothing.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def local_workers(jobs: int) -> Iterator[Workers]:
    import loky

    def pool() -> Any:
        return loky.get_reusable_executor(jobs, timeout=60, initializer=_end_with, initargs=(os.getpid(),))

    def submit(call: Callable[[], Any]) -> "Future[Any]":
        # This starts a new pool if the last one broke, and keeps a sound one for the next tasks.
        try:
            return pool().submit(call)
        except loky.BrokenProcessPool:
            return pool().submit(call)

    try:
        yield Workers(submit, jobs, loky.BrokenProcessPool)
    except KeyboardInterrupt:
        pool().shutdown(wait=False, kill_workers=True)
        raise


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install mapcore with its extra 'dask'.") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"There is no Dask scheduler at {address} ({error}). Check --scheduler.") from None
    with client:
        _check_workers(client, address)
        executor = client.get_executor(pure=False)
        try:
            yield Workers(executor.submit, max(sum(client.nthreads().values()), 1), distributed.KilledWorker)
        except CancelledError:
            raise OSError(f"The Dask scheduler at {address} went away. Start it, and run this again.") from None


def _check_workers(client: Any, address: str) -> None:
    """Another release could give other numbers, and nothing would show it."""
    try:
        client.wait_for_workers(1, timeout=60)
    except TimeoutError:
        raise InputError(f"The Dask scheduler at {address} has no workers. Start some with `dask worker`.") from None
    versions = client.run(lambda: __import__("mapcore").__version__, on_error="return")
    if others := [worker for worker, version in versions.items() if version != __version__]:
        raise InputError(f"The worker {others[0]} lacks mapcore {__version__}. Install it on the whole cluster.")
