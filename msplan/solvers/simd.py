"""Eight floats at a time for Numba.

The kernels' inner loops are too short and too irregular for LLVM's own vectoriser. LLVM maps these operations to
whatever vector width the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from msplan.problem.arrays import Floats

intrinsic: Any = numba.extending.intrinsic  # its stubs count the typing context among the caller's arguments

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_LANE = ir.IntType(32)


def _has_wide_registers() -> bool:
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on some systems
        return False


# With AVX-512 the registers hold 32 vectors, and elsewhere 8. A loop that keeps more sums than fit runs at half speed.
WIDE_REGISTERS = _has_wide_registers()


def padded(count: int) -> int:
    """The next multiple of LANES."""
    return -(-count // LANES) * LANES


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line."""
    count = int(np.prod(shape))
    block = np.zeros(count + LANES)
    start = -block.ctypes.data // 8 % LANES
    return block[start : start + count].reshape(shape)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="msplan.vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffle(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_LANE, LANES), lanes))


def _widen(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _vector:
        return value
    number = context.cast(builder, value, kind, types.float64)
    return _shuffle(builder, builder.insert_element(ir.Constant(_VECTOR, None), number, _LANE(0)), [0] * LANES)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, target: Any = _VECTOR) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    given = zip(cgutils.unpack_tuple(builder, arguments[1]), signature.args[1], strict=True)
    index = [context.cast(builder, value, each, types.intp) for value, each in given]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, index), target.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The eight entries of a C-ordered array that start at the tuple `index`, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return _vector(array, index), emit


@intrinsic
def spaced(_: Any, array: Any, index: Any) -> Any:
    """Eight entries from `index` on that lie LANES apart, and so one lane of as many vectors."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, vector = _pointer(context, builder, signature, arguments, _VECTOR.element), ir.Constant(_VECTOR, None)
        for lane in range(LANES):
            pointer = builder.gep(start, [_LANE(lane * LANES)], source_etype=_VECTOR.element)
            vector = builder.insert_element(vector, builder.load(pointer, typ=_VECTOR.element), _LANE(lane))
        return vector

    return _vector(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, index, value), emit


@intrinsic
def entry(_: Any, array: Any, index: Any) -> Any:
    """One entry of an array of floats, without Numba's test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments, _VECTOR.element), typ=_VECTOR.element)

    return types.float64(array, index), emit


@intrinsic
def set_entry(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments, _VECTOR.element))
        return context.get_dummy_value()

    return types.none(array, index, types.float64), emit


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return _vector(number), lambda context, builder, _, arguments: _widen(context, builder, number, arguments[0])


@intrinsic
def lane_numbers(_: Any) -> Any:
    return _vector(), lambda *_: ir.Constant(_VECTOR, [float(lane) for lane in range(LANES)])


@intrinsic
def if_positive(_: Any, flag: Any, chosen: Any, otherwise: Any) -> Any:
    """In each lane, `chosen` if `flag` is above 0, and else `otherwise`. Either may be a number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        test, a, b = (_widen(context, builder, *each) for each in zip(signature.args, arguments, strict=True))
        return builder.select(builder.fcmp_ordered(">", test, ir.Constant(_VECTOR, None)), a, b)

    return _vector(flag, chosen, otherwise), emit


@intrinsic
def any_positive(_: Any, vector: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        flags = builder.fcmp_ordered(">", arguments[0], ir.Constant(_VECTOR, None))
        return builder.icmp_unsigned("!=", builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(vector), emit


@intrinsic
def square_root(_: Any, vector: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        routine = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, routine, f"llvm.sqrt.v{LANES}f64"), arguments
        )

    return _vector(vector), emit


@intrinsic
def reciprocal(_: Any, vector: Any) -> Any:
    """1 / x to eleven digits, for x from 1e-300 to 1e300, in a quarter of the time that some processors take to divide.

    Negating the exponent's bits gives a guess within 5%, and each of two refinements cubes its error. With narrow
    vectors the divider keeps up, and works beside the multipliers.
    """

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        if not WIDE_REGISTERS:
            return builder.fdiv(ir.Constant(_VECTOR, [1.0] * LANES), arguments[0])
        bits, times, plus = ir.VectorType(ir.IntType(64), LANES), _arithmetic("fmul"), _arithmetic("fadd")
        negated = builder.sub(ir.Constant(bits, [0x7FDE623822FC16E6] * LANES), builder.bitcast(arguments[0], bits))
        guess = builder.bitcast(negated, _VECTOR)
        for _refinement in range(2):
            error = _arithmetic("fsub")(
                builder, ir.Constant(_VECTOR, [1.0] * LANES), times(builder, arguments[0], guess)
            )
            guess = plus(builder, guess, times(builder, guess, plus(builder, error, times(builder, error, error))))
        return guess

    return _vector(vector), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of an entry, which may lie beyond the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments, ir.IntType(8))
        routine = ir.FunctionType(ir.VoidType(), [pointer.type, _LANE, _LANE, _LANE])
        name = cgutils.get_or_insert_function(builder.module, routine, "llvm.prefetch.p0")
        builder.call(name, [pointer, _LANE(0), _LANE(2), _LANE(1)])
        return context.get_dummy_value()

    return types.none(array, index), emit


def _lanewise(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """A function of two vectors, either of which may be a number."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            a, b = _widen(context, builder, left, arguments[0]), _widen(context, builder, right, arguments[1])
            return combine(builder, a, b)

        return _vector(left, right), emit

    return apply


def _across(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """A function from a vector to one number."""

    @intrinsic
    def apply(_: Any, vector: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
            value = arguments[0]
            for shift in (4, 2, 1):
                value = combine(builder, value, _shuffle(builder, value, [k ^ shift for k in range(LANES)]))
            return builder.extract_element(value, _LANE(0))

        return types.float64(vector), emit

    return apply


def _arithmetic(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _define(operations: tuple[Any, ...], instruction: str) -> None:
    def typer(_: Any) -> Any:
        return lambda left, right: _vector if _vector in (left, right) else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = (_widen(context, builder, *each) for each in zip(signature.args, arguments, strict=True))
        return _arithmetic(instruction)(builder, a, b)

    for operation in operations:
        type_callable(operation)(typer)
        for kinds in ((_VectorType, _VectorType), (_VectorType, types.Float), (types.Float, _VectorType)):
            lower_builtin(operation, *kinds)(emit)


larger = _lanewise(_larger)
smaller = _lanewise(_smaller)
total = _across(_arithmetic("fadd"))
_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")
_define((operator.truediv,), "fdiv")
