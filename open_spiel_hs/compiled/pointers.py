"""Hands a kernel all its arrays as one integer: the address of a table of pointers.

Numba takes longer to unbox twenty arrays than a small game takes to iterate, and its indexing
tests every index for a negative sign. Raw pointers have neither cost. They have no bounds checks
either, so only arrays that this package built, or has verified, may reach a kernel.
"""

import functools
from collections.abc import Mapping
from typing import Annotated, Any, get_type_hints

import numpy as np
from numba import types
from numba.extending import intrinsic

# The field types of a kernel's NamedTuple of arguments.
Doubles = Annotated[Any, types.CPointer(types.float64)]
Ints = Annotated[Any, types.CPointer(types.int32)]
Longs = Annotated[Any, types.CPointer(types.int64)]
Count = Annotated[int, types.int64]


@functools.cache
def _field_types(record: type) -> dict[str, Any]:
    hints = get_type_hints(record, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


class PointerTable:
    """The fields of a NamedTuple class laid out in memory. It keeps their arrays alive."""

    def __init__(self, record: type, values: Mapping[str, Any]) -> None:
        self._values = []
        words = []
        for name, kind in _field_types(record).items():
            value = values[name]
            self._values.append(value)
            if isinstance(kind, types.CPointer):
                if value.dtype != kind.dtype.name or not value.flags.c_contiguous:
                    raise TypeError(f"{name} must be a contiguous {kind.dtype} array.")
                value = value.ctypes.data
            words.append(value)
        self._words = np.array(words, np.int64)
        self.address = self._words.ctypes.data


def reader(record: type) -> Any:
    """Makes the compiled function that turns a `PointerTable.address` into a `record`."""
    return _reader(types.NamedTuple(list(_field_types(record).values()), record), by_value=True)


def _reader(result: Any, by_value: bool) -> Any:
    @intrinsic
    def read(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            layout = context.get_value_type(result)
            if by_value:
                return builder.load(builder.inttoptr(args[0], layout.as_pointer()))
            return builder.inttoptr(args[0], layout)

        return result(types.int64), emit

    return read


doubles_at = _reader(types.CPointer(types.float64), by_value=False)
longs_at = _reader(types.CPointer(types.int64), by_value=False)


def _advance(_: Any, pointer: Any, count: Any) -> Any:
    """Returns the pointer `count` items further on."""
    return pointer(pointer, types.int64), lambda _, builder, __, args: builder.gep(
        args[0], [args[1]]
    )


advance: Any = intrinsic(_advance)
