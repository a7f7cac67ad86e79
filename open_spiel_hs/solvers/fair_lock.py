"""A lock that threads get in turn. With a plain one, a loop of iterations would starve a
monitor."""

import threading
from typing import Any


class FairLock:
    """Use `with lock.turn():`. That is the lock's own `with`, which Ctrl-C cannot leave held."""

    def __init__(self) -> None:
        self._lock: Any = threading.RLock()
        self._gate = threading.RLock()  # Held by whoever waits, so the last holder must queue.

    def turn(self) -> Any:
        if not self._lock._is_owned():
            with self._gate, self._lock:
                pass
        return self._lock

    def wanted(self) -> bool:
        """Whether another thread waits."""
        if not self._gate.acquire(blocking=False):
            return True
        self._gate.release()
        return False

    def __reduce__(self) -> tuple[Any, ...]:
        return FairLock, ()
