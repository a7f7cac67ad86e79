"""Hides what OpenSpiel's C++ code prints when it raises an error that we expect."""

import contextlib
import os
from collections.abc import Iterator

from open_spiel_hs.base.locks import ProcessLock

_STANDARD_ERROR = 2
_LOCK = ProcessLock()


@contextlib.contextmanager
def without_standard_error() -> Iterator[None]:
    """It silences every thread of the process, so keep it to one brief call."""
    with _LOCK.held(), contextlib.ExitStack() as restore:
        with contextlib.suppress(OSError):  # A process may have no standard error.
            original = os.dup(_STANDARD_ERROR)
            restore.callback(os.close, original)
            restore.callback(os.dup2, original, _STANDARD_ERROR)
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), _STANDARD_ERROR)
        yield
