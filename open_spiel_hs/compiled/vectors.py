"""Numba types for short vectors of floats, which LLVM maps to the CPU's vector instructions.

The kernels' loops are too short for the auto-vectoriser, so they say what is a vector. A *quad* is
four float64 lanes. A *wide* vector is eight lanes, of float64 or float32. A *line* fills a cache
line, with eight float64 or sixteen float32. Vectors support `+ - * /` with each other and with a
number on the right. No operation is fused or reordered, so each lane rounds exactly as scalar code
would.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from open_spiel_hs.compiled import float16

LANES = 4  # Four float64 numbers fill one 256-bit register.
WIDE = 8
LONGEST_LINE = 16
Vector = Any  # For annotations: vectors exist only in compiled code.

_WORD = ir.IntType(32)
TINY = {"float64": 1e-250, "float32": 1e-30}  # About to be denormal, which many CPUs are slow on.
NOISE = {"float64": 1e-14, "float32": 4e-7}  # The rounding error of a sum, as a share of it.


class _VectorType(types.Type):
    def __init__(self, real: Any, lanes: int) -> None:
        self.real, self.lanes = real, lanes
        super().__init__(f"open_spiel_hs_{real}x{lanes}")

    @property
    def llvm(self) -> Any:
        item = ir.DoubleType() if self.real == types.float64 else ir.FloatType()
        return ir.VectorType(item, self.lanes)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.llvm)


_QUAD = _VectorType(types.float64, LANES)


class _Call:
    """What an operation is emitted with: LLVM's builder, and the Numba types of this call."""

    def __init__(self, context: Any, builder: Any, given: Any, result: Any) -> None:
        self.context, self.builder, self.given, self.result = context, builder, given, result

    def fill(self, kind: Any, value: Any, given: Any) -> Any:
        value = self.context.cast(self.builder, value, given, kind.real)
        first = self.builder.insert_element(kind.llvm(None), value, _WORD(0))
        return self.shuffle(first, first, [0] * kind.lanes)

    def shuffle(self, left: Any, right: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(left, right, ir.VectorType(_WORD, len(lanes))(lanes))

    def address(self, pointer: Any, index: Any, dtype: Any, lanes: int) -> Any:
        vector = ir.VectorType(self.context.get_value_type(dtype), lanes)
        return self.builder.bitcast(self.builder.gep(pointer, [index]), vector.as_pointer())

    def load(self, kind: Any, pointer: Any, index: Any, dtype: Any) -> Any:
        value = self.builder.load(self.address(pointer, index, dtype, kind.lanes), align=1)
        if dtype == types.uint8:
            return self.builder.uitofp(value, kind.llvm)
        if dtype == types.uint16:
            value, dtype = float16.emit_decode(self.builder, value), types.float32
        return self.convert(value, dtype, kind)

    def convert(self, value: Any, real: Any, kind: Any) -> Any:
        if real == kind.real:
            return value
        wider = kind.real == types.float64
        return (self.builder.fpext if wider else self.builder.fptrunc)(value, kind.llvm)

    def magnitude(self, value: Any, kind: Any) -> Any:
        bits = kind.real.bitwidth
        words = ir.VectorType(ir.IntType(bits), kind.lanes)
        plain = self.builder.bitcast(value, words)
        mask = words([2 ** (bits - 1) - 1] * kind.lanes)
        return self.builder.bitcast(self.builder.and_(plain, mask), kind.llvm)

    def keep_above(self, value: Any, limit: Any) -> Any:
        large = self.builder.fcmp_ordered(">", self.magnitude(value, self.result), limit)
        return self.builder.select(large, value, self.result.llvm(None))

    def transpose(self, rows: list[Any]) -> list[Any]:
        """Transposes eight vectors. Those of sixteen lanes are two squares, side by side."""
        step, count = WIDE, rows[0].type.count
        while step := step // 2:  # Swaps the off-diagonal blocks, from the largest.
            low = [count + k - step if k & step else k for k in range(count)]
            high = [count + k if k & step else k + step for k in range(count)]
            rows = [
                self.shuffle(rows[i & ~step], rows[i | step], high if i & step else low)
                for i in range(WIDE)
            ]
        return rows


def _returns(result: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Turns `emit(call, *values)` into a compiled function, of the type `result(*their types)`."""

    def define(emit: Callable[..., Any]) -> Any:
        def typer(_: Any, *given: Any) -> Any:
            if len(given) == 1 and isinstance(given[0], types.BaseTuple):
                given = tuple(given[0])
            given = tuple(map(types.unliteral, given))

            def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
                values = [builder.extract_value(args[0], i) for i in range(len(given))]
                value = emit(_Call(context, builder, given, signature.return_type), *values)
                return context.get_dummy_value() if value is None else value

            return result(*given)(types.StarArgTuple.from_types(given)), lower

        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return define


_like_the_first = _returns(lambda first, *_: first)
_a_quad = _returns(lambda *_: _QUAD)
_nothing = _returns(lambda *_: types.void)


@_a_quad
def load(call: _Call, pointer: Any, index: Any) -> Any:
    """The quad `pointer[index : index + 4]`."""
    return call.load(_QUAD, pointer, index, call.given[0].dtype)


@_a_quad
def splat(call: _Call, value: Any) -> Any:
    """The quad with `value` in every lane."""
    return call.fill(_QUAD, value, call.given[0])


@_a_quad
def gather(call: _Call, pointer: Any, indices: Any, index: Any) -> Any:
    """The quad `pointer[indices[index : index + 4]]`."""
    builder, quad = call.builder, _QUAD.llvm(None)
    first = builder.gep(indices, [index])
    for lane in map(_WORD, range(LANES)):
        place = builder.load(builder.gep(first, [lane]))
        quad = builder.insert_element(quad, builder.load(builder.gep(pointer, [place])), lane)
    return quad


@_returns(lambda pointer: _VectorType(pointer.dtype, WIDE))
def wide_zero(call: _Call, pointer: Any) -> Any:
    """The wide vector of zeros, of the type that `pointer` points to."""
    return call.result.llvm(None)


def _line(pointer: Any) -> _VectorType:
    return _VectorType(pointer.dtype, 512 // pointer.dtype.bitwidth)


@_returns(_line)
def line_zero(call: _Call, pointer: Any) -> Any:
    """The line of zeros, of the type that `pointer` points to."""
    return call.result.llvm(None)


@_like_the_first
def read(call: _Call, like: Any, pointer: Any, index: Any) -> Any:
    """A vector like `like`, from floats, bytes, or the 16-bit floats of `float16`."""
    return call.load(call.result, pointer, index, call.given[1].dtype)


@_like_the_first
def fill(call: _Call, like: Any, value: Any) -> Any:
    """A vector like `like`, with `value` in every lane."""
    return call.fill(call.result, value, call.given[1])


@_returns(lambda _: types.int64)
def lanes_of(call: _Call, like: Any) -> Any:
    return ir.IntType(64)(call.given[0].lanes)


def _store(call: _Call, pointer: Any, index: Any, value: Any, dither: Any = None) -> None:
    dtype, kind = call.given[0].dtype, call.given[2]
    target = _VectorType(types.float32 if dtype == types.uint16 else dtype, kind.lanes)
    value = call.convert(value, kind.real, target)
    if dtype == types.uint16:
        value = float16.emit_encode(call.builder, value, dither)
    call.builder.store(value, call.address(pointer, index, dtype, kind.lanes), align=1)


# (pointer, index, vector), and a dither from `float16`, which matters only for 16-bit floats.
store = _nothing(_store)


@_nothing
def prefetch(call: _Call, pointer: Any, index: Any) -> None:
    """Starts to bring `pointer[index]` into the cache. Any index is safe."""
    builder, byte_pointer = call.builder, ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [byte_pointer, _WORD, _WORD, _WORD])
    function = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], kind)
    address = builder.bitcast(builder.gep(pointer, [index]), byte_pointer)
    builder.call(function, [address, _WORD(0), _WORD(1), _WORD(1)])


@_like_the_first
def where_positive(call: _Call, test: Any, then: Any, otherwise: Any) -> Any:
    positive = call.builder.fcmp_ordered(">", test, call.result.llvm(None))
    return call.builder.select(positive, then, otherwise)


@_like_the_first
def maximum(call: _Call, left: Any, right: Any) -> Any:
    return call.builder.select(call.builder.fcmp_ordered(">", left, right), left, right)


@_like_the_first
def drop_noise(call: _Call, value: Any, size: Any) -> Any:
    """Zero in the lanes that could be the rounding error of a sum of that `size`."""
    kind = call.result
    share = kind.llvm([NOISE[kind.real.name]] * kind.lanes)
    return call.keep_above(value, call.builder.fmul(call.magnitude(size, kind), share))


@_like_the_first
def drop_tiny(call: _Call, value: Any) -> Any:
    """Zero in the lanes that are about to become denormal."""
    kind = call.result
    return call.keep_above(value, kind.llvm([TINY[kind.real.name]] * kind.lanes))


@_returns(lambda vector: vector.real)
def lane_sum(call: _Call, value: Any) -> Any:
    """Adds the upper half of the lanes to the lower, until one is left."""
    sums = [call.builder.extract_element(value, _WORD(i)) for i in range(call.given[0].lanes)]
    while half := len(sums) // 2:
        sums = list(map(call.builder.fadd, sums[:half], sums[half:]))
    return sums[0]


def _row_starts(call: _Call, starts: Any, column: Any, count: int) -> list[Any]:
    builder = call.builder
    return [
        builder.add(builder.load(builder.gep(starts, [_WORD(k)])), column) for k in range(count)
    ]


def _column_starts(call: _Call, column: Any, count: int) -> list[Any]:
    first = call.builder.mul(column, column.type(count))
    return [call.builder.add(first, column.type(count * k)) for k in range(WIDE)]


@_nothing
def rows_to_lanes(call: _Call, out: Any, rows: Any, starts: Any, column: Any, scale: Any) -> None:
    """`out[n * (column + i) + k] = rows[starts[k] + column + i] * scale[i]`, for i below 8.

    n is the length of a line, and k runs over its lanes.
    """
    kind, count = call.given[4], _line(call.given[0]).lanes
    places = _row_starts(call, starts, column, count)
    loaded = [call.builder.fmul(call.load(kind, rows, at, kind.real), scale) for at in places]
    if count > WIDE:
        loaded = [call.shuffle(loaded[k], loaded[k + WIDE], [*range(count)]) for k in range(WIDE)]
    for at, value in zip(_column_starts(call, column, count), call.transpose(loaded), strict=True):
        call.builder.store(value, call.address(out, at, kind.real, count), align=1)


@_nothing
def lanes_to_rows(call: _Call, rows: Any, starts: Any, column: Any, source: Any) -> None:
    """`rows[starts[k] + column + i] = source[n * (column + i) + k]`: see `rows_to_lanes`."""
    kind = _line(call.given[0])
    places = _column_starts(call, column, kind.lanes)
    lines = call.transpose([call.load(kind, source, at, kind.real) for at in places])
    for k, at in enumerate(_row_starts(call, starts, column, kind.lanes)):
        line, first = lines[k % WIDE], k - k % WIDE
        value = call.shuffle(line, line, list(range(first, first + WIDE)))
        call.builder.store(value, call.address(rows, at, kind.real, WIDE), align=1)


def _type_operator(left: Any, right: Any) -> Any:
    fits = right == left or isinstance(right, types.Float)
    return left if isinstance(left, _VectorType) and fits else None


def _emit_operator(name: str, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (left, right), (kind, given) = args, signature.args
    if given != kind:
        right = _Call(context, builder, signature.args, kind).fill(kind, right, given)
    return getattr(builder, name)(left, right)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, "i" + _name)):
        type_callable(_function)(lambda _: _type_operator)
        for _right in (_VectorType, types.Float):
            lower_builtin(_function, _VectorType, _right)(
                functools.partial(_emit_operator, _instruction)
            )
