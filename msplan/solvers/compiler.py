"""Compile kernels with Numba, and keep them in a cache that is never stale and never fatal."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


def kernel(function: Callable[..., Any] | None = None, *, inline: bool = False) -> Any:
    """Compile without the GIL, and without reference counts, for which threads would contend: so no allocation.

    Numba passes a tuple of arrays field by field, so a small function that takes large tuples should be `inline`.
    """
    if function is None:
        return partial(kernel, inline=inline)
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    options |= {"forceinline": True, "no_cpython_wrapper": True} if inline else {}
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError):  # no folder to cache in
        compiled._cache = _Cache(function)
    return compiled


@contextmanager
def announcing(on_compile: Callable[[], None]) -> Iterator[None]:
    """Call `on_compile` once, if any kernel has to be compiled meanwhile."""

    class Announcer(event.Listener):
        waiting = True

        def on_start(self, _: event.Event) -> None:
            if self.waiting:
                self.waiting = False
                on_compile()

        def on_end(self, _: event.Event) -> None:
            """Numba's interface asks for it."""

    with event.install_listener("numba:compile", Announcer()):
        yield


class _Cache(FunctionCache):
    """Numba notices a change only in a kernel's own file, so the key also covers the files that it may call."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _stamp(Path(self._py_func.__code__.co_filename).parent)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own first loads all that compiling needs, which takes a third of a second."""
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # damage can trip any layer; an empty index lets the kernel be saved afresh
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk costs only the next start's time
            super().save_overload(signature, data)


@cache
def _stamp(folder: Path) -> str:
    sources = (path.read_bytes() for path in (*sorted(folder.glob("*.py")), Path(__file__).with_name("simd.py")))
    compiled = (text for text in sources if any(mark in text for mark in (b"@kernel", b"@intrinsic", b"(NamedTuple)")))
    return hashlib.sha256(b"".join(compiled)).hexdigest()
