"""Real Dask processes on 127.0.0.1."""

import contextlib
import json
import os
import subprocess
import sys
import time


@contextlib.contextmanager
def dask(*arguments):
    command = [
        sys.executable,
        "-m",
        "dask",
        *arguments,
        "--host=127.0.0.1",
        "--no-dashboard",
        "--dashboard-address=127.0.0.1:0",
    ]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, env=environment) as process:
        try:
            yield process
        finally:
            process.kill()


def until(condition):
    deadline = time.monotonic() + 200
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@contextlib.contextmanager
def start_scheduler(folder):
    file = folder / "scheduler.json"
    with dask("scheduler", "--port=0", f"--scheduler-file={file}") as process:
        until(lambda: file.exists() and file.read_text().endswith("}"))
        yield process, json.loads(file.read_text())["address"]


def worker(address, *more):
    return dask("worker", address, "--no-nanny", "--nthreads=1", *more)
