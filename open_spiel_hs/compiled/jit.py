"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import caching, runtime
from numba.extending import intrinsic

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _QuickCache(caching.FunctionCache):
    """Loads a kernel without importing Numba's compiler, which can be a third of a short run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            runtime.rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # Those are Numba's internals. If they change, take its own way.
            return super().load_overload(signature, context)


def kernel(function: Callable[..., Any]) -> Any:
    """Compiles a function that Python calls. It is cached on disk wherever that is possible.

    Numba checks only the kernel's own file for changes. After editing a helper in another file,
    delete the `__pycache__` folders.
    """
    try:
        compiled = numba.njit(function, cache=True, **_OPTIONS)
        compiled._cache = _QuickCache(function)
    except RuntimeError:  # No cache folder is writable.
        return numba.njit(function, **_OPTIONS)
    return compiled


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
