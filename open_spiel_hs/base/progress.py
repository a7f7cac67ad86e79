"""A progress bar on standard error, silent unless that is a terminal."""

import shutil
import sys
import time


class ProgressBar:
    """Call it with (done, total). It wipes itself at the end of a `with` block."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._on = sys.stderr.isatty()
        self._start = self._drawn = time.monotonic()

    def __call__(self, done: float, total: float | None, note: str = "") -> None:
        if not self._on or (now := time.monotonic()) - self._drawn < 0.1:
            return
        self._drawn = now
        count = f"{done:,}"
        if total:
            filled = round(24 * min(done / total, 1))
            count = f"[{'#' * filled}{'.' * (24 - filled)}] {count}/{total:,}"
        line = f"{self._label} {count} {now - self._start:.0f}s {note}"
        print(
            f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K",
            end="",
            file=sys.stderr,
            flush=True,
        )

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *_: object) -> None:
        if self._on:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
