"""Read trials in a process whose memory and processor time are capped, and say what came of each."""

import contextlib
import multiprocessing
import resource
import signal
import tempfile
import time
import traceback
import warnings
from collections.abc import Iterable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple, NoReturn

from trial import Trial

import mapcore
from mapcore_tables.inspection import inspect_data

SECONDS, BYTES = 3, 2 * 10**9
RESULT, REFUSAL = "result", "InputError"
# Compiled code cannot be interrupted, so after this much longer the system ends the process.
_GRACE = 10


class Outcome(NamedTuple):
    """`verdict` is `RESULT`, `REFUSAL`, or a fault and the line of mapcore that raised it."""

    verdict: str
    seconds: float = 0
    detail: str = ""


class Hang(BaseException):
    """Not an Exception, so that no handler in mapcore takes it for a damaged file."""


class Worker:
    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self.pipe, other_end = multiprocessing.Pipe()
        self.process = multiprocessing.get_context("spawn").Process(target=_serve, args=(other_end,), daemon=True)
        self.process.start()
        other_end.close()

    def read(self, trial: Trial) -> Outcome:
        self.pipe.send(trial)
        try:
            return self.pipe.recv()
        except EOFError:
            self.process.join()
            outcome = Outcome(f"Death with status {self.process.exitcode}", SECONDS)
            self._start()
            return outcome


def _serve(pipe: Connection) -> None:
    # Imports are no part of any trial's time or memory.
    warnings.simplefilter("ignore")
    mapcore.read("example:sids")
    held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (held + BYTES, held + BYTES))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGPROF, _hang)
    with contextlib.suppress(EOFError):
        while trial := pipe.recv():
            start = time.process_time()
            resource.setrlimit(resource.RLIMIT_CPU, (int(start) + SECONDS + _GRACE, resource.RLIM_INFINITY))
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                trial.write_files(Path(folder))
                outcome = _outcome(trial)
            pipe.send(outcome._replace(seconds=time.process_time() - start))


def _hang(*_: object) -> NoReturn:
    raise Hang


def _outcome(trial: Trial) -> Outcome:
    warned: list[Outcome] = []

    def record(message: Warning | str, category: type[Warning], *_: object) -> None:
        if not issubclass(category, mapcore.MapcoreWarning):
            warned.append(_fault(category, message, traceback.extract_stack()[:-1]))

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = record  # type: ignore[assignment]
        try:
            _read(trial)
            outcome = Outcome(RESULT)
        except (Exception, Hang) as error:
            outcome = _of_error(error)
    return warned[0] if warned and outcome.verdict in (RESULT, REFUSAL) else outcome


def _read(trial: Trial) -> None:
    signal.setitimer(signal.ITIMER_PROF, SECONDS)
    try:
        if trial.inspect:
            inspect_data(trial.data, trial.flags)
        else:
            mapcore.read(trial.data, **trial.flags)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def _of_error(error: BaseException) -> Outcome:
    frames = traceback.extract_tb(error.__traceback__)
    if not isinstance(error, mapcore.InputError):
        return _fault(type(error), error, frames)
    # Whatever a format's reader raises becomes an InputError, which must not hide a fault in one of ours.
    if frames[-1].name == "reading" and (cause := error.__context__):
        inner = traceback.extract_tb(cause.__traceback__)
        if any("mapcore_plugins/sources" in frame.filename for frame in inner):
            return _fault(type(cause), cause, inner)
    return Outcome(REFUSAL)


def _fault(kind: type, message: object, frames: Iterable[traceback.FrameSummary]) -> Outcome:
    ours = [
        frame
        for frame in frames
        if {"mapcore", "mapcore_tables", "mapcore_plugins"} & set(Path(frame.filename).parts[-6:])
    ]
    places = [f"{Path(frame.filename).stem}.py:{frame.lineno}" for frame in ours]
    return Outcome(
        f"{kind.__name__} at {places[-1]}", detail=f"{ascii(str(message))[:150]} via {' '.join(places[-5:])}"
    )
