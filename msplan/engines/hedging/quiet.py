"""mpi-sppy prints when it is imported and at each phase, and has no switch for it."""

import io
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_muted: list[object] = []  # the timer's own stream, once for each solve that is running


def import_quietly() -> None:
    """Its timer keeps the stream that it is made with, so the standard output of other threads is left alone."""
    from pyomo.common import timing

    class Timer(timing.TicTocTimer):
        def __init__(self) -> None:
            super().__init__(ostream=io.StringIO())

    with _lock:
        if "mpisppy" not in sys.modules:
            usual, timing.TicTocTimer = timing.TicTocTimer, Timer
            try:
                import mpisppy
            finally:
                timing.TicTocTimer = usual
            mpisppy.tt_timer.ostream = usual().ostream


@contextmanager
def silenced() -> Iterator[None]:
    """Mute mpi-sppy's timer, through which it reports, and leave the standard output to the log."""
    import mpisppy

    timer = mpisppy.tt_timer
    with _lock:
        _muted.append(_muted[0] if _muted else timer.ostream)
        timer.ostream = io.StringIO()
    try:
        yield
    finally:
        with _lock:
            own = _muted.pop()
            timer.ostream = timer.ostream if _muted else own
