"""A lock that threads get in turn. With a plain one, a loop of iterations starves a monitor."""

import threading
from typing import Any


class FairLock:
    """Use `with lock.turn():`. That is an RLock's own `with`, which Ctrl-C cannot leave held."""

    def __init__(self) -> None:
        self._lock: Any = threading.RLock()
        self._gate = threading.RLock()  # Held by whoever waits, so the last holder must queue.
        self._wanted = False  # If Ctrl-C leaves this set, the holder gives way once for nothing.

    def turn(self) -> Any:
        if not self._lock._is_owned():
            with self._gate:
                self._wanted = True
                with self._lock:
                    self._wanted = False
        return self._lock

    def wanted(self) -> bool:
        """Whether another thread waits."""
        return self._wanted

    def __reduce__(self) -> tuple[Any, ...]:
        return FairLock, ()
