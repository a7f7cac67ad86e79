"""What the benchmarks share."""

import atexit
import multiprocessing
import platform
import resource
import statistics
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

from open_spiel_hs import GuaranteeWarning
from open_spiel_hs.base import machine, tables

warnings.simplefilter("ignore", GuaranteeWarning)


def timed(function, *args, **options):
    began = time.perf_counter()
    result = function(*args, **options)
    return time.perf_counter() - began, result


def seconds_per_call(function, least=0.2):
    began, calls = time.perf_counter(), 0
    while not calls or time.perf_counter() - began < least:
        function()
        calls += 1
    return (time.perf_counter() - began) / calls


def seconds_per_iteration(solver, least=0.2):
    """Of `run`, in calls that are long enough to use threads."""
    count = max(1, int(0.05 / timed(solver.run, 1)[0]))
    return seconds_per_call(lambda: solver.run(count), least) / count


def in_turns(rounds, **measurements):
    """Each measurement's median. They take turns, so that a busy machine slows them alike."""
    samples = [[measure() for measure in measurements.values()] for _ in range(rounds)]
    return dict(zip(measurements, map(statistics.median, zip(*samples, strict=True)), strict=True))


def fresh_process():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def in_fresh_process(function, *args):
    with fresh_process() as process:
        return process.submit(function, *args).result()


def peak_megabytes():
    if sys.platform == "linux":  # There, ru_maxrss includes the parent's peak.
        with open("/proc/self/status") as status:
            return int(status.read().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def reset_peak():
    """Returns the megabytes in use now. Only Linux can forget the earlier peak."""
    if sys.platform == "linux":
        with open("/proc/self/clear_refs", "w") as file:
            file.write("5")
    return peak_megabytes()


def show(title, header, rows):
    print(
        f"\n### {title}\n\n{tables.table(header, [list(map(str, row)) for row in rows])}",
        flush=True,
    )


def show_machine():
    print(f"{platform.platform()}, Python {platform.python_version()}, {machine.num_cores()} cores")
    if sys.platform == "linux":
        atexit.register(_show_steal, _cpu_ticks())


def _cpu_ticks():
    with open("/proc/stat") as stat:
        user, nice, system, *_, steal = map(int, stat.readline().split()[1:9])
    return user + nice + system + steal, steal


def _show_steal(before):
    """A virtual machine's host can withhold its cores, which slows threads most of all."""
    wanted, stolen = (now - then for now, then in zip(_cpu_ticks(), before, strict=True))
    print(f"\nThe host withheld {stolen / max(wanted, 1):.1%} of the CPU time.")


def verdict(value, must, goal=None, lower_is_better=False):
    def meets(bound):
        return bound is not None and (value <= bound if lower_is_better else value >= bound)

    return "goal met" if meets(goal) else "met" if meets(must) else "MISSED"
