"""A Numba type for four float64 lanes, which LLVM maps to the CPU's vector instructions.

The kernels' loops are too short for the auto-vectoriser, so they say what is a vector. Quads
support `+ - * /` with each other and with a float on the right. No operation is fused or
reordered, so each lane rounds exactly as scalar code would.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4
Quad = Any  # For annotations: quads exist only in compiled code.

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ZERO = ir.Constant(_VECTOR, [0.0] * LANES)


class _QuadType(types.Type):
    def __init__(self) -> None:
        super().__init__("open_spiel_hs_quad")


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, quad_type: Any) -> None:
        super().__init__(manager, quad_type, _VECTOR)


_QUAD = _QuadType()


def _returns(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turns `emit(builder, *values)` into a compiled function with the given signature."""

    def define(emit: Callable[..., Any]) -> Any:
        def typer(_: Any, *given: Any) -> Any:
            def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
                values = zip(
                    [builder.extract_value(args[0], i) for i in range(len(arguments))],
                    given[0] if isinstance(given[0], types.BaseTuple) else given,
                    arguments,
                    strict=True,
                )
                value = emit(builder, *(context.cast(builder, *item) for item in values))
                if isinstance(result, types.UniTuple):
                    return context.make_tuple(builder, result, value)
                return context.get_dummy_value() if result is types.void else value

            return result(types.StarArgTuple.from_types(given)), lower

        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return define


_POINTER = types.CPointer(types.float64)


def _address(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _VECTOR.as_pointer())


def _from_lanes(builder: Any, lanes: list[Any]) -> Any:
    vector = _ZERO
    for lane, value in enumerate(lanes):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _shuffle(builder: Any, left: Any, right: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), LANES)(lanes))


@_returns(_QUAD, _POINTER, types.int64)
def load(builder: Any, pointer: Any, index: Any) -> Any:
    """`pointer[index : index + 4]`."""
    return builder.load(_address(builder, pointer, index), align=8)


@_returns(types.void, _POINTER, types.int64, _QUAD)
def store(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    """`pointer[index : index + 4] = value`."""
    builder.store(value, _address(builder, pointer, index), align=8)


@_returns(_QUAD, _POINTER, types.CPointer(types.int32), types.int64)
def gather(builder: Any, pointer: Any, indices: Any, index: Any) -> Any:
    """`pointer[indices[index : index + 4]]`."""
    first = builder.gep(indices, [index])
    places = [builder.load(builder.gep(first, [ir.IntType(64)(lane)])) for lane in range(LANES)]
    return _from_lanes(builder, [builder.load(builder.gep(pointer, [at])) for at in places])


@_returns(types.void, _POINTER, types.int64)
def prefetch(builder: Any, pointer: Any, index: Any) -> None:
    """Starts to bring `pointer[index]` into the cache. Any index is safe."""
    byte_pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [byte_pointer, word, word, word])
    function = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], kind)
    address = builder.bitcast(builder.gep(pointer, [index]), byte_pointer)
    builder.call(function, [address, word(0), word(2), word(1)])


@_returns(_QUAD, types.float64)
def splat(builder: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _from_lanes(builder, [value] * LANES)


@_returns(_QUAD, _QUAD, _QUAD, _QUAD)
def where_positive(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", test, _ZERO), then, otherwise)


@_returns(_QUAD, _QUAD, _QUAD)
def maximum(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _absolute(builder: Any, value: Any) -> Any:
    words = ir.VectorType(ir.IntType(64), LANES)
    bits = builder.and_(builder.bitcast(value, words), words([2**63 - 1] * LANES))
    return builder.bitcast(bits, _VECTOR)


@_returns(_QUAD, _QUAD, _QUAD)
def drop_below(builder: Any, value: Any, limit: Any) -> Any:
    """Zero in the lanes whose magnitude is not above that of `limit`."""
    large = builder.fcmp_ordered(">", _absolute(builder, value), _absolute(builder, limit))
    return builder.select(large, value, _ZERO)


@_returns(_QUAD, _QUAD)
def drop_tiny(builder: Any, value: Any) -> Any:
    """Zero in the lanes that are about to become denormal, which many CPUs are slow on."""
    large = builder.fcmp_ordered(">", _absolute(builder, value), _VECTOR([1e-250] * LANES))
    return builder.select(large, value, _ZERO)


@_returns(types.float64, _QUAD)
def lane_sum(builder: Any, value: Any) -> Any:
    a, b, c, d = (builder.extract_element(value, ir.IntType(32)(lane)) for lane in range(LANES))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


@_returns(types.UniTuple(_QUAD, LANES), _QUAD, _QUAD, _QUAD, _QUAD)
def transpose(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The columns of the 4x4 matrix whose rows are given."""
    pairs = [
        (_shuffle(builder, a, b, lanes), _shuffle(builder, c, d, lanes))
        for lanes in ([0, 4, 2, 6], [1, 5, 3, 7])
    ]
    return [
        _shuffle(builder, *pair, half) for half in ([0, 1, 4, 5], [2, 3, 6, 7]) for pair in pairs
    ]


def _define_operator(function: Any, instruction: str) -> None:
    @type_callable(function)
    def _(_: Any) -> Any:
        return lambda left, right: (
            _QUAD if left == _QUAD and right in (_QUAD, types.float64) else None
        )

    @lower_builtin(function, _QuadType, _QuadType)
    @lower_builtin(function, _QuadType, types.float64)
    def _(_: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = args
        if signature.args[1] != _QUAD:
            right = _from_lanes(builder, [right] * LANES)
        return getattr(builder, instruction)(left, right)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)
