"""mpi-sppy prints when it is imported and at each phase, and has no switch for it."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout


def import_quietly() -> None:
    if "mpisppy" not in sys.modules:
        with redirect_stdout(io.StringIO()):
            import mpisppy  # noqa: F401


@contextmanager
def silenced() -> Iterator[None]:
    """Mute mpi-sppy's timer, through which it reports, and leave the standard output to the log."""
    import mpisppy

    timer = mpisppy.tt_timer
    before, timer.ostream = timer.ostream, io.StringIO()
    try:
        yield
    finally:
        timer.ostream = before
