"""Where jobs run: local processes, or a Dask cluster."""

import contextlib
import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import Executor

from open_spiel_hs.base import checks, machine, processes
from open_spiel_hs.errors import InputError


@contextlib.contextmanager
def local_processes(workers: int | None = None) -> Iterator[Executor]:
    """Worker processes with one thread each, so that a job's time does not depend on the others."""
    count = machine.num_cores() if workers is None else checks.whole_number("workers", workers)
    others = set(multiprocessing.active_children())
    pool = processes.pool(count, processes.can_fork(), _use_one_thread)
    try:
        yield pool
    except BaseException:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()  # Or Ctrl-C would wait for the jobs that are running.
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _use_one_thread() -> None:
    os.environ[machine.THREADS_VARIABLE] = "1"


@contextlib.contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    distributed = checks.import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Start one with "
            "`dask scheduler`, and pass the address that it prints."
        ) from error
    with client:
        yield client.get_executor(pure=False)
