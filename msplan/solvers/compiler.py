"""Compile kernels with Numba, once for each machine and on as many cores as are allowed.

A *kernel* is called from Python. It declares the shapes of its arguments, which are checked at each call and also give
the one signature for which it is compiled. A *routine* is called only by compiled code.

Neither may hold a `while`: every compiled loop runs over a range that is fixed when it starts, so every call ends.
"""

import gc
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from typing import Any

import numba
from numba.core import types
from numba.core.compiler_lock import global_compiler_lock

from msplan.solvers.cache import KernelCache
from msplan.solvers.pipelines import KernelCompiler, RoutineCompiler
from msplan.solvers.shapes import Shapes, fields, parse
from msplan.solvers.simd import LANES, padded

# Without the GIL, and without reference counts, for which threads would contend: so compiled code cannot allocate.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
HELPER = "import sys; from msplan.solvers.compiler import help_compile; help_compile(sys.argv[1:])"


class Kernel:
    def __init__(self, function: Any) -> None:
        parameters = {name: each for name, each in function.__annotations__.items() if name != "return"}
        self.function, self.signature = function, tuple(map(_numba_type, parameters.values()))
        self._shapes = Shapes(function.__name__, parameters, {"LANES": LANES, "padded": padded})
        self.compiled: Any = numba.njit(**OPTIONS, pipeline_class=KernelCompiler)(function)
        self.cache: KernelCache | None = None
        with suppress(RuntimeError):  # no folder to cache in
            self.cache = self.compiled._cache = KernelCache(function, self.signature)

    def __call__(self, *arguments: Any) -> Any:
        self._shapes.check(arguments)
        if not self.compiled.overloads:
            self.compile()
        return self.compiled(*arguments)

    @property
    def is_ready(self) -> bool:
        return bool(self.compiled.overloads or (self.cache and self.cache.path.exists()))

    def compile(self, wait: bool = True) -> None:
        """Or load it from the cache. Without `wait`, a kernel that another process is compiling is passed over."""
        with ExitStack() as stack:
            if self.is_ready or not self.cache or stack.enter_context(self.cache.claimed(wait)):
                with global_compiler_lock:
                    if not self.compiled.overloads:
                        self.compiled.compile(self.signature)
                        self.compiled.disable_compile()


kernel = Kernel


def routine(function: Callable[..., Any] | None = None, *, inline: bool = False) -> Any:
    """Numba passes a tuple of arrays field by field, so a small routine that takes large tuples should be `inline`."""
    if function is None:
        return partial(routine, inline=inline)
    options: Any = OPTIONS | {"forceinline": inline, "no_cpython_wrapper": True, "pipeline_class": RoutineCompiler}
    return numba.njit(**options)(function)


def kernels_named(names: Sequence[str]) -> list[Kernel]:
    """From names such as "package.module.kernel"."""
    return [getattr(import_module(module), name) for module, _, name in (each.rpartition(".") for each in names)]


def load(names: Sequence[str], cores: int = 1, on_compile: Callable[[], object] = lambda: None) -> None:
    """Make kernels ready to run. Those that are not in the cache are shared out among helper processes and this one.

    Numba compiles on one core, hence processes. Ranks that use the same cache share the kernels in the same way.
    """
    kernels = kernels_named(names)
    missing = [each for each in kernels if not each.is_ready]
    with ExitStack() as helpers:
        if missing:
            on_compile()
        for _ in range(min(cores, sum(each.cache is not None for each in missing)) - 1):
            with suppress(OSError):
                helpers.enter_context(_start_helper(names))
        for each in missing:
            each.compile(wait=False)
        for each in kernels:
            each.compile()


def _start_helper(names: Sequence[str]) -> "subprocess.Popen[bytes]":
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    silent: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", HELPER, *names], stdin=subprocess.PIPE, env=environment, **silent
    )


def help_compile(names: Sequence[str]) -> None:
    """A helper ends as soon as its input closes, so it never outlives the process that started it."""
    gc.disable()
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
    for each in kernels_named(names):
        if not each.is_ready:
            each.compile(wait=False)
    os._exit(0)


def _numba_type(annotation: Any) -> Any:
    if parts := fields(annotation):
        return types.BaseTuple.from_types([_numba_type(each) for each in parts.values()], annotation)
    if (declared := parse("", annotation)) and declared.dtype is not None:
        return types.Array(numba.from_dtype(declared.dtype), len(declared.lengths), "C")
    return {int: types.int64, float: types.float64, bool: types.boolean}[int if declared else annotation]
