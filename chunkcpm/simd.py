"""A vector type for Numba, which LLVM maps to whatever registers the machine has.

Numba's own vectoriser does not see that the channels of four nodes along z are one load.
A width must be known when compiling, so kernels take `lanes`: a tuple with one entry per channel.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import lower_builtin, models, register_model, type_callable

Lanes = tuple[int, ...]

# Callers leave out an intrinsic's first argument, which its signature does not show.
intrinsic: Callable[..., Any] = extending.intrinsic

_FLOAT, _INT, _BIT = ir.FloatType(), ir.IntType(32), ir.IntType(1)
_ELEMENTS = {types.float32: _FLOAT, types.float64: ir.DoubleType(), types.boolean: _BIT}


def lanes_of(field: Any) -> Lanes:
    return (0,) * field.shape[1]


class Vector(types.Type):
    def __init__(self, width: int, element: Any = types.float32) -> None:
        self.width, self.element = width, element
        super().__init__(name=f"Vector{width}x{element}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_ELEMENTS[vector.element], vector.width))


def _lanes(lanes: Sequence[int]) -> Any:
    return ir.Constant(ir.VectorType(_INT, len(lanes)), list(lanes))


def _pick(builder: Any, vector: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _lanes(lanes))


def _as_vectors(context: Any, builder: Any, kinds: Sequence[Any], values: Sequence[Any]) -> list[Any]:
    """Give the arguments at the width of the widest: a number or a single lane is repeated."""
    vectors, widest = [], _widest(*kinds)
    assert widest is not None
    for kind, value in zip(kinds, values, strict=True):
        if not isinstance(kind, Vector):
            number = context.cast(builder, value, kind, widest.element)
            value = builder.insert_element(ir.VectorType(number.type, 1)(ir.Undefined), number, _INT(0))
        if value.type.count == 1:
            value = _pick(builder, value, [0] * widest.width)
        vectors.append(value)
    return vectors


def _widest(*kinds: Any) -> Vector | None:
    return max((kind for kind in kinds if isinstance(kind, Vector)), key=lambda v: v.width, default=None)


def _define(function: Callable[..., Any], emit: Callable[..., Any], element: Any = None) -> None:
    """Give a function of two arguments a lane-by-lane meaning. `element` is its result's, if that differs."""

    def typer(a: Any, b: Any) -> Vector | None:
        widest = _widest(a, b)
        return widest and Vector(widest.width, element or widest.element)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_as_vectors(context, builder, signature.args, values))

    type_callable(function)(lambda _: typer)
    for scalar in (types.Number, types.Boolean):
        lower_builtin(function, scalar, Vector)(lower)
        lower_builtin(function, Vector, scalar)(lower)
    lower_builtin(function, Vector, Vector)(lower)


def lower_of(a: Any, b: Any) -> Any:
    return min(a, b)


def higher_of(a: Any, b: Any) -> Any:
    return max(a, b)


_define(operator.add, lambda builder, a, b: builder.fadd(a, b))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.and_, lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, lambda builder, a, b: builder.or_(a, b))
_define(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), types.boolean)
_define(operator.le, lambda builder, a, b: builder.fcmp_ordered("<=", a, b), types.boolean)
_define(lower_of, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(higher_of, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _call(builder: Any, name: str, result: Any, arguments: Sequence[Any]) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(get_or_insert_function(builder.module, kind, name), arguments)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, f"llvm.fmuladd.v{a.type.count}f32", a.type, [a, b, c])


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c in one instruction."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _fma(builder, *_as_vectors(context, builder, signature.args, values))

    result = _widest(a, b, c)
    return result and (result(a, b, c), emit)


@intrinsic
def where(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """Take a where the condition holds and b elsewhere, without a branch. Any of them may be a scalar."""
    is_wide = isinstance(condition, Vector)
    result = _widest(a, b) or (Vector(condition.width, types.float64) if is_wide else a)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = values[1:]
        if isinstance(result, Vector):
            blank = ir.VectorType(_ELEMENTS[result.element], result.width)(None)
            choices = _as_vectors(context, builder, (result, a, b), (blank, *choices))[1:]
        return builder.select(values[0], *choices)

    return result(condition, a, b), emit


@intrinsic
def holds_anywhere(_: Any, condition: Any) -> Any:
    """Tell whether a comparison holds in any lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(condition.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(condition), emit


@intrinsic
def root(_: Any, vector: Any) -> Any:
    """Take the square root of each lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, f"llvm.sqrt.v{vector.width}f{vector.element.bitwidth}", values[0].type, values)

    return vector(vector), emit


def _address(context: Any, builder: Any, signature: Any, values: Any, stride: int = 1) -> Any:
    """Of the number `values[1] · stride` in the C-contiguous array `values[0]`."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(data, [builder.mul(index, index.type(stride))])


def _is_field(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.dtype in types.real_domain and kind.layout == "C"


def _load(builder: Any, address: Any, element: Any, width: int) -> Any:
    whole = 1 << (width - 1).bit_length()
    kind = ir.VectorType(_ELEMENTS[element], whole)
    pointer = builder.bitcast(address, kind.as_pointer())
    if whole == width:
        return builder.load(pointer, align=4)
    # One masked load is faster than several short ones, and never reads past the array.
    mask = ir.Constant(ir.VectorType(_BIT, whole), [lane < width for lane in range(whole)])
    name = f"llvm.masked.load.v{whole}f{element.bitwidth}.p0"
    loaded = _call(builder, name, kind, [pointer, _INT(4), mask, kind(None)])
    return _pick(builder, loaded, range(width))


def _loader(by_rows: bool) -> Any:
    def load_vector(_: Any, field: Any, index: Any, lanes: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = _address(context, builder, signature, values, len(lanes) if by_rows else 1)
            return _load(builder, address, field.dtype, len(lanes))

        return (Vector(len(lanes), field.dtype)(field, index, lanes), emit) if _is_field(field) else None

    return intrinsic(load_vector)


def _storer(by_rows: bool) -> Any:
    def store_vector(_: Any, field: Any, index: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = _address(context, builder, signature, values, vector.width if by_rows else 1)
            builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=4)
            return context.get_dummy_value()

        return (types.none(field, index, vector), emit) if _is_field(field) else None

    return intrinsic(store_vector)


# load(field, row, lanes) and store(field, row, vector) count rows; the flat forms count single numbers.
load, load_flat = _loader(by_rows=True), _loader(by_rows=False)
store, store_flat = _storer(by_rows=True), _storer(by_rows=False)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of an array's flat `index`, which may lie outside it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, values), ir.IntType(8).as_pointer())
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, _INT(0), _INT(3), _INT(1)])
        return context.get_dummy_value()

    return types.none(array, index), emit


@intrinsic
def quarters(_: Any, vector: Any) -> Any:
    """A run cut into its four rows."""
    width = vector.width // 4
    result = types.UniTuple(Vector(width), 4)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [_pick(builder, values[0], range(n * width, (n + 1) * width)) for n in range(4)]
        return context.make_tuple(builder, result, parts)

    return result(vector), emit


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, from first to last."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = builder.extract_element(values[0], _INT(0))
        for lane in range(1, vector.width):
            result = builder.fadd(result, builder.extract_element(values[0], _INT(lane)))
        return result

    return types.float32(vector), emit


@intrinsic
def joined(_: Any, a: Any, b: Any) -> Any:
    """Two vectors of one width, side by side."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.shuffle_vector(*values, _lanes(range(2 * a.width)))

    return Vector(2 * a.width)(a, b), emit


@intrinsic
def padded(_: Any, vector: Any) -> Any:
    """Three lanes as four, so that joined vectors line up with the registers. One lane stays one."""
    width = 1 << (vector.width - 1).bit_length()

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = [min(lane, vector.width) for lane in range(width)]
        return builder.shuffle_vector(values[0], values[0].type(None), _lanes(lanes))

    return Vector(width)(vector), emit


@intrinsic
def trimmed(_: Any, vector: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _pick(builder, values[0], range(len(lanes)))

    return Vector(len(lanes))(vector, lanes), emit


@intrinsic
def columns(_: Any, table: Any, like: Any) -> Any:
    """`table` is four rows side by side.

    Each of its columns, with every entry repeated to fill a quarter of `like`.
    """
    count, repeats = table.width // 4, like.width // 4
    result = types.UniTuple(like, count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = [lane // repeats * count for lane in range(like.width)]
        parts = [_pick(builder, values[0], [lane + column for lane in lanes]) for column in range(count)]
        return context.make_tuple(builder, result, parts)

    return result(table, like), emit
