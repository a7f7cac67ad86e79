"""Runs tasks on local processes, or on any executor."""

import contextlib
import itertools
import math
import multiprocessing
import os
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from typing import Any, NamedTuple, cast

from open_spiel_hs.base import checks, machine, processes

_MOST_SENT = 2000  # This bounds the jobs that wait in a user's executor at one time.


class Task(NamedTuple):
    number: int
    function: Callable[[Any], Any]
    argument: Any
    memory: float = 0  # The bytes that it needs, if they matter.

    def __call__(self) -> Any:
        return self.function(self.argument)


Results = Generator[tuple[Task, Any], None, None]


def run_tasks(tasks: Iterable[Task], executor: Executor | None, workers: int | None) -> Results:
    """Yields each task as it ends, with its result or its exception. It reads `tasks` as it goes.

    Local processes take only as many at once as fit in memory, and share the spare cores.
    """
    if executor is not None:
        yield from _outcomes(iter(tasks), executor, _MOST_SENT, math.inf)
        return
    waiting, room = iter(tasks), machine.available_memory()
    for first in waiting:
        count = machine.num_cores() if workers is None else checks.whole_number("workers", workers)
        count = int(max(1, min(count, room // max(first.memory, 1))))
        threads = max(1, machine.num_threads() // count) if first.memory else 1
        lost = []
        with local_processes(count, threads) as pool:
            for task, result in _outcomes(itertools.chain([first], waiting), pool, count, room):
                if isinstance(result, BrokenExecutor):
                    lost.append(task)
                else:
                    yield task, result
        # A worker that dies takes its pool's other tasks with it, so those run again, each alone.
        for task in lost:
            with local_processes(1, threads) as pool:
                yield from _outcomes(iter([task]), pool, 1, room)


def _outcomes(tasks: Iterator[Task], executor: Executor, most: int, room: float) -> Results:
    """It stops taking tasks if local processes break."""
    running: dict[Future[Any], Task] = {}

    def collect() -> Results:
        for future in wait(running, 0.5, FIRST_COMPLETED).done | {
            f for f in running if f.cancelled()
        }:
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield running.pop(future), result

    try:
        for task in tasks:
            while running and (
                len(running) >= most or task.memory + sum(t.memory for t in running.values()) > room
            ):
                yield from collect()
            try:
                running[executor.submit(cast(Any, task))] = task
            except BrokenExecutor as error:
                yield task, error
                if room < math.inf:
                    break
        while running:
            yield from collect()
    finally:
        for future in running:
            future.cancel()


@contextlib.contextmanager
def local_processes(workers: int | None = None, threads: int = 1) -> Iterator[Executor]:
    """Workers with so many threads each, so that a job's time does not depend on the others."""
    count = machine.num_cores() if workers is None else checks.whole_number("workers", workers)
    if not (processes.can_fork() or processes.can_spawn()):
        with ThreadPoolExecutor(1) as thread:
            yield thread
        return
    others = set(multiprocessing.active_children())
    pool = processes.pool(count, processes.can_fork(), _use_threads, threads)
    try:
        yield pool
    except BaseException:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()  # Or Ctrl-C would wait for the jobs that are running.
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _use_threads(count: int) -> None:
    os.environ[machine.THREADS_VARIABLE] = str(count)
