"""Run independent tasks, here or in worker processes, with the same results either way."""

import functools
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from typing import Any, TypeVar

import click

from mapcore._base.threads import one_thread
from mapcore._contracts.notes import collecting
from mapcore._contracts.options import Settings

Task = TypeVar("Task")
Answer = TypeVar("Answer")

# Enough batches to keep the workers even and the bar moving, yet few enough to send the data rarely.
_BATCHES_PER_WORKER = 25
_inside_task = ContextVar("inside_task", default=False)


def run_tasks(
    function: Callable[[Task], Answer], tasks: Sequence[Task], settings: Settings, label: str
) -> list[Answer]:
    """`function` of each task, in order, on `settings.jobs` processes or the cluster at `settings.scheduler`.

    A terminal gets a progress bar. A task that needs random numbers should derive its own seed, as in
    `np.random.default_rng([seed, task])`. Messages inside a task are not shown, and tasks that it starts itself
    run in its own process.
    """
    with _workers(settings, len(tasks)) as workers, _progress(len(tasks), label) as bar:
        size = max(1, len(tasks) // (_BATCHES_PER_WORKER * (workers.width if workers else 1)))
        batches = [tasks[start : start + size] for start in range(0, len(tasks), size)]
        return _in_order(function, batches, workers, bar)


def run_chains(
    advance: Callable[[Task], tuple[Task, Answer]], states: Sequence[Task], rounds: int, settings: Settings
) -> list[list[Answer]]:
    """Advance each chain's state `rounds` times, under one progress bar, and return each chain's outputs.

    A state holds all that its chain needs to go on, with its random generator.
    """
    outputs: list[list[Answer]] = [[] for _ in states]
    with _workers(settings, len(states)) as workers, _progress(rounds * len(states), "Sampling") as bar:
        for _ in range(rounds):
            advanced = _in_order(advance, [[state] for state in states], workers, bar)
            states = [state for state, _ in advanced]
            for chain, (_, output) in zip(outputs, advanced, strict=True):
                chain.append(output)
    return outputs


def as_finished(
    function: Callable[[Task], Answer], tasks: Sequence[Task], settings: Settings, label: str
) -> Iterator[tuple[int, Answer | Exception]]:
    """Each task's position and answer as soon as it is ready. A task that kills its worker gives an error."""
    with _workers(settings, len(tasks)) as workers, _progress(len(tasks), label) as bar:
        for number, batch in _finished(function, [[task] for task in tasks], workers):
            yield number, batch if isinstance(batch, Exception) else batch[0]
            bar.update(1)


def progress(items: Sequence[Task], label: str) -> Iterator[Task]:
    """The items, under a progress bar if a terminal is watching."""
    with _progress(len(items), label) as bar:
        for item in items:
            yield item
            bar.update(1)


def _workers(settings: Settings, tasks: int) -> AbstractContextManager[Any]:
    if _inside_task.get() or not tasks or (settings.scheduler is None and min(settings.jobs, tasks) == 1):
        return nullcontext()
    from mapcore._tasks.workers import cluster_workers, local_workers

    return local_workers(settings.jobs) if settings.scheduler is None else cluster_workers(settings.scheduler)


def _progress(length: int, label: str) -> Any:
    hidden = _inside_task.get() or not length or not sys.stderr.isatty()
    return click.progressbar(length=length, label=label, file=sys.stderr, hidden=hidden)


def _in_order(
    function: Callable[[Task], Answer], batches: list[Sequence[Task]], workers: Any, bar: Any
) -> list[Answer]:
    done = {}
    for number, batch in _finished(function, batches, workers):
        if isinstance(batch, Exception):
            raise batch
        done[number] = batch
        bar.update(len(batch))
    return [answer for number in sorted(done) for answer in done[number]]


def _finished(function: Callable[[Any], Any], batches: list[Any], workers: Any) -> Iterator[tuple[int, Any]]:
    calls = {number: functools.partial(_run_batch, function, batch) for number, batch in enumerate(batches)}
    return workers.finished(calls) if workers else ((number, call()) for number, call in calls.items())


def _run_batch(function: Callable[[Task], Answer], batch: Iterable[Task]) -> list[Answer]:
    token = _inside_task.set(True)
    try:
        with one_thread(), collecting(quiet=True):
            return [function(task) for task in batch]
    finally:
        _inside_task.reset(token)
