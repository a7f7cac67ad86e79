"""Runs one kernel on several threads, which meet at a barrier inside compiled code.

Numba's own thread pools are unsafe either after a fork or from several threads, and take seconds
to compile for. A team lives for one call, so it leaves no state to go wrong.
"""

import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from open_spiel_hs.compiled.jit import helper
from open_spiel_hs.compiled.pointers import longs_at

# (Address of the shared counter of arrivals, this thread's number, the number of threads.)
Team = tuple[int, int, int]
ALONE: Team = (0, 0, 1)

_CANCELLED = 1
_CLAIMS = 8  # How far after the counter of arrivals that of claims is: a cache line.
_SPINS_BEFORE_YIELD = 2000


def run_team(size: int, kernel: Callable[..., Any], *args: Any) -> Any:
    """Calls `kernel(*args, *team)` on `size` threads, and returns this thread's result.

    The kernel must start with a `meet`, return at once if that is false, and end with a `meet`.
    Outside those two, its arrays may be gone.
    """
    if size == 1:
        return kernel(*args, *ALONE)
    arrivals = np.zeros(32, np.int64)

    def work(member: int) -> Any:
        return kernel(*args, arrivals.ctypes.data + 64, member, size)

    try:
        for member in range(1, size):
            threading.Thread(target=work, args=(member,), daemon=True).start()
        return work(0)
    except BaseException:  # Ctrl-C before this thread joined in: release those that wait for it.
        arrivals[9] = _CANCELLED
        raise


def _arrive(_: Any, counter: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", args[0], ir.IntType(64)(1), "acq_rel")

    return types.int64(counter), emit


def _peek(_: Any, counter: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load_atomic(builder.gep(args[0], [args[1]]), "acquire", 8)

    return types.int64(counter, types.int64), emit


def _yield_core(_: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        name = "sched_yield" if os.name == "posix" else "SwitchToThread"
        signature = ir.FunctionType(ir.IntType(32), [])
        known = builder.module.globals.get(name)
        return builder.call(known or ir.Function(builder.module, signature, name), [])

    return types.int32(), emit


arrive: Any = intrinsic(_arrive)
peek: Any = intrinsic(_peek)
yield_core: Any = intrinsic(_yield_core)


@helper
def meet(team: Team) -> bool:
    """Waits for the whole team. Returns False if the call was cancelled before it began."""
    address, _, size = team
    if size == 1:
        return True
    counter = longs_at(address)
    everyone = (arrive(counter) // size + 1) * size
    spins = 0
    while peek(counter, 0) < everyone:
        spins += 1
        if spins > _SPINS_BEFORE_YIELD:
            if peek(counter, 1) == _CANCELLED:
                return False
            yield_core()
    return True


@helper
def claim(team: Team, last: int, count: int) -> int:
    """This thread's next task after `last` (at first -1), so that a faster thread takes more.

    Every thread must go on until it gets `count` or more, and then `meet`.
    """
    address, _, size = team
    if size == 1:
        return last + 1
    counter = longs_at(address + 8 * _CLAIMS)
    task = arrive(counter)
    if task == count + size - 1:  # The last claim of all.
        counter[0] = 0
    return task


@helper
def share(team: Team, start: int, stop: int) -> tuple[int, int]:
    """This thread's equal part of `range(start, stop)`."""
    _, member, size = team
    count = stop - start
    return start + count * member // size, start + count * (member + 1) // size
