"""A lock that a forked child gets anew, since the thread that held it does not exist there."""

import os
import threading
from typing import Any


class ProcessLock:
    """Use `with lock.held():`. It suits a cache or scratch memory, which no fork leaves wrong."""

    def __init__(self) -> None:
        self._by_process = {os.getpid(): threading.RLock()}

    def held(self) -> Any:
        process = os.getpid()
        return self._by_process.get(process) or self._by_process.setdefault(
            process, threading.RLock()
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return ProcessLock, ()
