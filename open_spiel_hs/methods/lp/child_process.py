"""One linear program in a child process, which can be polled and killed."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import warnings
from typing import Any

from open_spiel_hs.base import processes
from open_spiel_hs.methods.lp import backends


class Child:
    """It starts at once. End it with `close`."""

    def __init__(self, problem: tuple[Any, Any, int]) -> None:
        self._out = tempfile.TemporaryFile()  # noqa: SIM115
        self._pid = 0
        self._process: subprocess.Popen[bytes] | None = None
        if processes.can_fork(among_threads=True):
            self._fork(problem)
            return
        with tempfile.TemporaryFile() as source:
            pickle.dump(problem, source)
            source.seek(0)
            command = [sys.executable, "-P", backends.__file__]
            self._process = subprocess.Popen(
                command, stdin=source, stdout=self._out, stderr=subprocess.DEVNULL
            )

    def _fork(self, problem: tuple[Any, Any, int]) -> None:
        import piqp  # noqa: F401  (so that the child takes no import lock)

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            self._pid = os.fork()
            if not self._pid:
                try:
                    backends.serve(problem, self._out)
                finally:
                    os._exit(0)

    def running(self) -> bool:
        if self._process:
            return self._process.poll() is None
        try:
            if self._pid and os.waitpid(self._pid, os.WNOHANG)[0]:
                self._pid = 0
        except ChildProcessError:  # The program reaps its children by itself.
            self._pid = 0
        return bool(self._pid)

    def result(self) -> tuple[Any, Any] | None:
        """That of `backends.solve`, or None if the child failed."""
        self._out.seek(0)
        try:
            return pickle.load(self._out)
        except (EOFError, pickle.UnpicklingError):
            return None

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
        elif self.running():
            with contextlib.suppress(OSError):
                os.kill(self._pid, signal.SIGKILL)
                os.waitpid(self._pid, 0)
        self._out.close()
