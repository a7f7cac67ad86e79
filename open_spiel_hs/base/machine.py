"""The cores, memory and child processes that this process may use."""

import contextlib
import functools
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from open_spiel_hs.errors import InputError

THREADS_VARIABLE = "OPEN_SPIEL_HS_THREADS"
# Forked workers need no main guard, and inherit games that cannot be pickled.
CAN_FORK = sys.platform == "linux"
_MOST_THREADS = 8  # Beyond this, the kernels wait on memory and on each other.


def _cgroup(name: str) -> list[int]:
    """The numbers in a container's limit file; none if there is no such limit."""
    try:
        return [int(word) for word in Path("/sys/fs/cgroup", name).read_text().split()]
    except (OSError, ValueError):
        return []


@functools.cache
def num_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    quota = _cgroup("cpu.max")
    return max(1, min(cores, quota[0] // quota[1])) if quota else cores


def num_threads() -> int:
    """How many threads, or tree-walking processes, one solver may use."""
    text = os.environ.get(THREADS_VARIABLE)
    if not text:
        return min(num_cores(), _MOST_THREADS)
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"{THREADS_VARIABLE} must be a whole number, at least 1; got {text!r}.")
    return int(text)


def available_memory() -> float:
    """Bytes that can be allocated without swapping; infinite where that is unknown."""
    free = float("inf")
    with contextlib.suppress(AttributeError, OSError, ValueError, IndexError):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        free = 1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
    return min([free, *_cgroup("memory.max")])


def process_pool(workers: int, setup: Callable[..., None], *args: Any) -> ProcessPoolExecutor:
    """Worker processes that run `setup(*args)`, leave Ctrl-C to their parent and die with it."""
    context = multiprocessing.get_context("fork" if CAN_FORK else "spawn")
    return ProcessPoolExecutor(workers, context, _start_worker, (setup, args))


def _start_worker(setup: Callable[..., None], args: tuple[Any, ...]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    setup(*args)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
