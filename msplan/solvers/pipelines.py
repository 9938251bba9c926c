"""Numba's compiler, less the work that kernels do not need, which is half of it.

These override private methods of Numba's. If a release renames them, compiling is only slower again.
"""

from typing import Any

import numba
from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

config: Any = numba.config


class _KernelLibrary(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        """The wrapper that unpacks Python's arguments is long and runs once a call, so it is not worth optimising."""
        for function in module.functions:
            if "cpython" in function.name and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        """The kernels state their own vectors, and LLVM would only lengthen the short loops that are left."""
        usual, config.LOOP_VECTORIZE = config.LOOP_VECTORIZE, False
        try:
            super()._optimize_final_module()
        finally:
            config.LOOP_VECTORIZE = usual


class _RoutineLibrary(JITCodeLibrary):
    """Numba would optimise each routine and make its machine code, and do both again within every caller."""

    _final_module: Any

    def add_ir_module(self, module: Any) -> None:
        """A routine is copied into its callers only where it asks for that."""
        for function in module.functions:
            if "msplan" in function.name and not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        """The kernel does this for all that it calls."""

    def _finalize_final_module(self) -> None:
        """Numba writes to the routine's global environment, so that alone is loaded."""
        whole = self._final_module
        variables = (str(each) for each in whole.global_variables if "NumbaEnv" in each.name)
        self._final_module = self._loaded = binding.parse_assembly("\n".join(variables))
        super()._finalize_final_module()
        self._final_module = whole


class KernelCompiler(Compiler):
    library_class: Any = _KernelLibrary

    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        library = self.library_class(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *others)


class RoutineCompiler(KernelCompiler):
    library_class = _RoutineLibrary
