"""A Dask cluster as an executor that says what goes wrong, and minds each worker's memory."""

import collections
import contextlib
import dataclasses
import functools
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from typing import Any

from open_spiel_hs.base import clusters
from open_spiel_hs.errors import ClusterError, warn

_MOST_DEATHS = 3  # A task that has lost this many workers probably kills them itself.
_SURVEY_SECONDS = 0.5  # How often the scheduler is asked for its workers.


@dataclasses.dataclass(eq=False)
class _Sent:
    call: Callable[[], Any]
    memory: float
    future: Future[Any] = dataclasses.field(default_factory=Future)
    worker: str = ""
    remote: Any = None
    deaths: int = 0


class _Cluster(Executor):
    """One thread places each task on a worker that has a thread and the memory for it."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._waiting, self._running = collections.deque[_Sent](), list[_Sent]()
        self._workers: dict[str, Any] | None = None
        self._surveyed, self._lost = 0.0, False
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def submit(self, fn: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        sent = _Sent(functools.partial(fn, *args, **kwargs), getattr(fn, "memory", 0))
        self._waiting.append(sent)
        return sent.future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closing.set()
        self._thread.join(5)

    def _serve(self) -> None:
        while not self._closing.wait(0.005):
            try:
                if not self._lost and (self._waiting or self._running):
                    self._survey()
                    self._collect()
                    self._place()
            except Exception:  # Dask has many ways to say that the scheduler is gone.
                self._lost = True
                warn(
                    f"The Dask scheduler at {self._address} is gone. What has finished is kept, "
                    "and the same command does the rest."
                )
            while self._lost and (self._waiting or self._running):
                sent = self._running.pop() if self._running else self._waiting.popleft()
                _settle(sent, ClusterError("The Dask scheduler was lost."))

    def _survey(self) -> None:
        if self._client.status != "running":
            raise ConnectionError
        if time.monotonic() - self._surveyed < _SURVEY_SECONDS:
            return
        client = self._client
        workers = client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=60)[
            "workers"
        ]
        if not workers and self._workers != {}:
            warn(
                f"The Dask scheduler at {self._address} has no workers, so the jobs wait until "
                f"Ctrl-C. {clusters.how_to_add_workers(self._address)}"
            )
        self._workers, self._surveyed = workers, time.monotonic()

    def _collect(self) -> None:
        for sent in list(self._running):
            status = sent.remote.status
            if status in ("finished", "error"):
                try:
                    outcome = sent.remote.result(60)
                except Exception as error:
                    if status == "finished":  # Its worker died holding the result.
                        self._retry(sent)
                        continue
                    outcome = error
                self._running.remove(sent)
                _settle(sent, outcome)
            elif status == "cancelled" or sent.worker not in (self._workers or ()):
                self._retry(sent)

    def _retry(self, sent: _Sent) -> None:
        self._surveyed = 0.0
        self._survey()
        sent.remote.release()
        self._running.remove(sent)
        sent.deaths += 1
        if sent.deaths < _MOST_DEATHS:
            self._waiting.appendleft(sent)
        else:
            _settle(sent, ClusterError(f"{sent.deaths} workers died in it, perhaps out of memory."))

    def _place(self) -> None:
        workers = self._workers or {}
        rooms = {
            name: clusters.USABLE_MEMORY * (w["memory_limit"] or float("inf"))
            for name, w in workers.items()
        }
        while self._waiting and rooms:
            sent = self._waiting[0]
            if sent.future.cancelled() or sent.memory > max(rooms.values()):
                advice = "Raise their --memory-limit, or lower the precision."
                need = f"It needs {sent.memory / 1e9:.1f} GB, more than any worker may use."
                _settle(self._waiting.popleft(), ClusterError(f"{need} {advice}"))
                continue
            loads = {name: [s.memory for s in self._running if s.worker == name] for name in rooms}
            free = [
                name
                for name, load in loads.items()
                if len(load) < workers[name]["nthreads"] and sum(load) + sent.memory <= rooms[name]
            ]
            if not free:
                return
            sent.worker = min(free, key=lambda name: len(loads[name]))
            sent.remote = self._client.submit(sent.call, workers=[sent.worker], pure=False)
            self._running.append(self._waiting.popleft())


def _settle(sent: _Sent, outcome: Any) -> None:
    if sent.future.set_running_or_notify_cancel():
        failed = isinstance(outcome, BaseException)
        (sent.future.set_exception if failed else sent.future.set_result)(outcome)


@contextlib.contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    with clusters.connect(address) as client, _Cluster(client, address) as cluster:
        yield cluster
