"""Turn signals into a request to stop, so that the best plan is kept."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from msplan.runtime.launcher import kills_at_once

SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)]
ECHO = 1.0  # seconds within which a second Ctrl-C is the launcher passing on the first


class StopRequest:
    def __init__(self) -> None:
        self.requested = False
        self.urgent = False  # the process is about to be killed
        self._first = 0.0

    def handle(self, number: int, _: FrameType | None) -> None:
        self.urgent |= number == signal.SIGTERM and kills_at_once()
        if not self.requested:
            self.requested, self._first = True, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._first > ECHO:
            raise KeyboardInterrupt


_active: list[StopRequest] = []


@contextmanager
def stop_on_signals() -> Iterator[StopRequest]:
    """Nested uses share one request. Only the main thread can install handlers."""
    if _active or threading.current_thread() is not threading.main_thread():
        yield _active[0] if _active else StopRequest()
        return
    stop = StopRequest()
    before = {number: signal.signal(number, stop.handle) for number in SIGNALS}
    _active.append(stop)
    try:
        yield stop
    finally:
        _active.pop()
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def ignore_signals() -> None:
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)
