"""Machine code on disk. Each file is named after all that went into it, so none is ever stale, and none is fatal."""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import filelock
import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

PATIENCE = 120.0  # seconds of waiting for another process's kernel, which is then taken to be stuck


class KernelCache(FunctionCache):
    """Numba finds the folder and packs the code. Its own index, which can outlive what it points at, is not used."""

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        super().__init__(function)
        machine = cpu_target.target_context.codegen().magic_tuple(), numba.__version__, llvmlite.__version__
        sources = _sources(Path(function.__code__.co_filename).parent)
        self._stem, self._signature = f"{function.__module__}.{function.__name__}", signature
        self._version = _digest(sources + _sources(Path(__file__).parent) + str(signature).encode())
        key = f"{self._version}-{_digest(str((machine, sys.version)).encode())}"
        self.path = Path(self.cache_path, f"{self._stem}-{key}.kernel")

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own first loads all that compiling needs, which takes a third of a second."""
        with suppress(Exception):  # damage can trip any layer
            stored = self.path.read_bytes()
            if tuple(signature) == self._signature and stored[:32] == hashlib.sha256(stored[32:]).digest():
                rtsys.initialize(context)
                return self._impl.rebuild(context, pickle.loads(stored[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        draft = self.path.with_suffix(f".{os.urandom(8).hex()}")
        with suppress(Exception):  # a full disk costs only the next start's time
            if tuple(signature) == self._signature and self._impl.check_cachable(compiled):
                packed = dumps(self._impl.reduce(compiled))
                self.path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(packed).digest() + packed)
                draft.replace(self.path)
                for older in self.path.parent.glob(f"{self._stem}-*"):
                    if self._version not in older.name:
                        older.unlink()
        with suppress(OSError):
            draft.unlink()

    @contextmanager
    def claimed(self, wait: bool) -> Iterator[bool]:
        """Whether this process should compile the kernel, rather than another that has begun. Locks only save time."""
        with ExitStack() as stack:
            mine = True
            try:
                stack.enter_context(filelock.FileLock(self.path.with_suffix(".lock"), timeout=PATIENCE * wait))
            except filelock.Timeout:
                mine = wait
            except (OSError, NotImplementedError):  # the folder is read-only, or its file system has no locks
                pass
            yield mine


def _digest(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()[:20]


@cache
def _sources(folder: Path) -> bytes:
    """A kernel may call those of its neighbours, and use their constants."""
    texts = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return b"".join(
        text for text in texts if any(mark in text for mark in (b"solvers.compiler", b"numba", b"Annotated"))
    )
