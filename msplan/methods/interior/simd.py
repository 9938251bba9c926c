"""Eight floats at a time for Numba, and the decorator that compiles a kernel.

The kernels' inner loops are a few dozen entries long, too short for LLVM's own vectoriser to pay.
LLVM maps these operations to whatever vector width the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = numba.extending.intrinsic  # its stubs count the typing context among the caller's arguments

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_LANE = ir.IntType(32)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile without the GIL, and without reference counts, for which threads would contend: so no allocation."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder to cache in
        return numba.njit(**options)(function)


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


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    given = zip(cgutils.unpack_tuple(builder, arguments[1]), signature.args[1], strict=True)
    index = [context.cast(builder, value, each, types.intp) for value, each in given]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, index), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The eight entries of a C-ordered array that start at the tuple `index`, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return _vector(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, index, value), emit


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return _vector(number), lambda context, builder, _, arguments: _widen(context, builder, number, arguments[0])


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


def _unless_negative(builder: Any, flag: Any, value: Any) -> Any:
    zero = ir.Constant(_VECTOR, None)
    return builder.select(builder.fcmp_ordered(">=", flag, zero), value, zero)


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
unless_negative = _lanewise(_unless_negative)  # the second argument, but 0 where the first is negative
total = _across(_arithmetic("fadd"))
largest = _across(_larger)
_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")
_define((operator.truediv,), "fdiv")
