"""Hands a kernel all its arrays as one integer: the address of a table of pointers.

Numba takes longer to unbox twenty arrays than a small game takes to iterate, and its indexing
tests every index for a negative sign. Raw pointers have neither cost. They have no bounds checks
either, so only arrays that this package built, or has verified, may reach a kernel.
"""

import functools
from collections.abc import Mapping
from typing import Annotated, Any, get_type_hints

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

# The field types of a kernel's NamedTuple of arguments.
Doubles = Annotated[Any, types.CPointer(types.float64)]
Ints = Annotated[Any, types.CPointer(types.int32)]
Longs = Annotated[Any, types.CPointer(types.int64)]
Shorts = Annotated[Any, types.CPointer(types.int16)]
Bytes = Annotated[Any, types.CPointer(types.uint8)]
Count = Annotated[int, types.int64]
# Pointers whose type varies: to what a kernel computes in, and to what it stores weights as.
Reals = Annotated[Any, 0]
Stored = Annotated[Any, 1]


@functools.cache
def _field_types(record: type, *varying: Any) -> dict[str, Any]:
    hints = get_type_hints(record, include_extras=True)
    kinds = {name: hint.__metadata__[0] for name, hint in hints.items()}
    return {n: types.CPointer(varying[k]) if isinstance(k, int) else k for n, k in kinds.items()}


class PointerTable:
    """The fields of a NamedTuple class laid out in memory. It keeps their arrays alive.

    Attributes:
      fields: The values, by name.
      arguments: For a kernel to pass to `reader`: the address, and a zero of each `varying` type.
    """

    def __init__(self, record: type, values: Mapping[str, Any], *varying: Any) -> None:
        self.fields: dict[str, Any] = {}
        words = []
        for name, kind in _field_types(record, *map(numba.from_dtype, varying)).items():
            value = self.fields[name] = values[name]
            if isinstance(kind, types.CPointer):
                if value.dtype != kind.dtype.name or not value.flags.c_contiguous:
                    raise TypeError(f"{name} must be a contiguous {kind.dtype} array.")
                value = value.ctypes.data
            words.append(value)
        self._words = np.array(words, np.int64)
        self.arguments = (self._words.ctypes.data, *(np.dtype(t).type(0) for t in varying))


def reader(record: type) -> Any:
    """Makes the compiled function that turns `PointerTable.arguments` into a `record`."""

    @intrinsic
    def read(_: Any, arguments: Any) -> Any:
        result = types.NamedTuple(list(_field_types(record, *arguments.types[1:]).values()), record)

        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            layout = context.get_value_type(result).as_pointer()
            return builder.load(builder.inttoptr(builder.extract_value(args[0], 0), layout))

        return result(arguments), emit

    return read


def _pointer_at(_: Any, address: Any, zero: Any) -> Any:
    """Returns the address as a pointer to numbers of the type of `zero`."""
    result = types.CPointer(types.unliteral(zero))

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(result))

    return result(types.int64, zero), emit


pointer_at: Any = intrinsic(_pointer_at)


def _advance(_: Any, pointer: Any, count: Any) -> Any:
    """Returns the pointer `count` items further on."""
    return pointer(pointer, types.int64), lambda _, builder, __, args: builder.gep(
        args[0], [args[1]]
    )


advance: Any = intrinsic(_advance)
