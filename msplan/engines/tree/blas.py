"""SciPy's BLAS for the kernels, by a symbol that Numba's cache can keep."""

from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address

from msplan.solvers.simd import intrinsic

SYMBOL = "msplan_dsyrk"
binding.add_symbol(SYMBOL, get_cython_function_address("scipy.linalg.cython_blas", "dsyrk"))


@intrinsic
def subtract_gram(_: Any, matrix: Any, first: Any, stop: Any, end: Any) -> Any:
    """With P = matrix[first:stop, stop:end]:  the upper triangle of matrix[stop:end, stop:end] -= P' P."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, (first, stop, end) = signature.args[0], arguments[1:]
        array = context.make_array(kind)(context, builder, arguments[0])

        def entry(row: Any, column: Any) -> Any:
            return cgutils.get_item_pointer(context, builder, kind, array, [row, column])

        def given(value: Any) -> Any:
            return cgutils.alloca_once_value(builder, value)

        def whole(value: Any) -> Any:
            return given(builder.trunc(value, ir.IntType(32)))

        # To Fortran, the upper triangle of rows is the lower triangle of columns.
        lower, plain = (given(ir.IntType(8)(ord(letter))) for letter in "LN")
        minus, one = (given(ir.DoubleType()(number)) for number in (-1.0, 1.0))
        stride, order, rank = map(
            whole, (builder.extract_value(array.shape, 1), builder.sub(end, stop), builder.sub(stop, first))
        )
        pointers = [lower, plain, order, rank, minus, entry(first, stop), stride, one, entry(stop, stop), stride]
        routine = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(cgutils.get_or_insert_function(builder.module, routine, SYMBOL), pointers)
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, types.intp), emit
