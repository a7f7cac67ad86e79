"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compiles a function that Python calls. It is cached on disk wherever that is possible.

    Numba checks only the kernel's own file for changes. After editing a helper in another file,
    delete the `__pycache__` folders.
    """
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # No cache folder is writable.
        return numba.njit(function, **_OPTIONS)


def helper(function: Callable[..., Any]) -> Any:
    """Compiles a function that only kernels call. It is cached as a part of them."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def _short_loop(_: Any) -> Any:
    """Stops LLVM from unrolling the loop that calls it, which only pays over many passes."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        nothing = builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        nothing.attributes.add("convergent")
        return context.get_dummy_value()

    return numba.types.void(), emit


short_loop: Any = intrinsic(_short_loop)
