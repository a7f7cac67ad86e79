"""Connects to a Dask scheduler."""

import contextlib
import logging
import threading
from collections.abc import Iterator
from typing import Any

from open_spiel_hs.base import checks
from open_spiel_hs.errors import InputError

USABLE_MEMORY = 0.8  # Of a worker's limit. Dask pauses a worker that goes beyond.
# Without both flags, Dask opens a port or a dashboard on every network interface.
SCHEDULER_COMMAND = "dask scheduler --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
_LOGGERS = ("distributed", "distributed.client", "tornado", "tornado.application")


def how_to_add_workers(address: str) -> str:
    command = f"dask worker {address} --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
    return f"Start one with `{command}`. On another machine, give its own address as --host."


class _QuietLogs:
    """Dask logs tracebacks of failures that we report. They are off while any client is open."""

    def __init__(self) -> None:
        self._lock, self._users, self._levels = threading.Lock(), 0, dict[str, int]()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            for name in _LOGGERS:
                self._levels.setdefault(name, logging.getLogger(name).level)
                logging.getLogger(name).setLevel(logging.CRITICAL + 1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            while self._levels and not self._users:
                name, level = self._levels.popitem()
                logging.getLogger(name).setLevel(level)


_QUIET_LOGS = _QuietLogs()


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """Yields a `distributed.Client`. Closing it frees all that it holds on the cluster."""
    distributed = checks.import_extra("distributed", "dask")
    with _QUIET_LOGS:
        try:
            client = distributed.Client(
                address, timeout=10, set_as_default=False, direct_to_workers=True
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address}: {error}. Start one with "
                f"`{SCHEDULER_COMMAND}`, and pass the address that it prints."
            ) from error
        try:
            yield client
        finally:
            with contextlib.suppress(Exception):
                client.close(timeout=2)
