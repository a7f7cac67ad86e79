"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from open_spiel_hs.compiled import cache
from open_spiel_hs.errors import InputError

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compiles a function that Python calls. It is cached on disk wherever that is possible."""
    compiled = numba.njit(function, **_OPTIONS)
    if compiled is function:
        return _refuse_to_interpret
    cache.attach(compiled, function)
    return compiled


def check_enabled() -> None:
    if numba.config.DISABLE_JIT:
        _refuse_to_interpret()


def _refuse_to_interpret(*_: Any) -> None:
    raise InputError(
        "Numba's compiler is switched off, and our kernels run only when compiled. "
        "Unset NUMBA_DISABLE_JIT."
    )


def helper(function: Callable[..., Any]) -> Any:
    """Compiles a function that only kernels call. It is cached as a part of them."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """A `helper` that is never called as a function, which would copy its record of arrays."""
    return numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


def _short_loop(_: Any) -> Any:
    """Stops LLVM from unrolling the loop that calls it, which only pays over many passes."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        nothing = builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        nothing.attributes.add("convergent")
        return context.get_dummy_value()

    return numba.types.void(), emit


short_loop: Any = intrinsic(_short_loop)
