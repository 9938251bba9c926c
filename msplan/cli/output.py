"""Printing that cannot cost the user a result."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from msplan.problem.terminal import printable

SILENCE = 7.0  # seconds; a solve's own log speaks sooner
_pinned: dict[int, TextIO] = {}
_spoken = threading.Event()


def pin_streams() -> None:
    """Print to copies of the standard streams, which Pyomo redirects for as long as one of its solves runs."""
    for number, stream in ((1, sys.stdout), (2, sys.stderr)):
        with suppress(OSError, AttributeError):
            _pinned[number] = os.fdopen(os.dup(stream.fileno()), "w", encoding=stream.encoding)


def say(text: str = "") -> None:
    """Print a line, whatever the terminal's encoding, and carry on if nobody is reading any more."""
    _spoken.set()
    _print(text, _pinned.get(1, sys.stdout))


@contextmanager
def signs_of_life() -> Iterator[None]:
    """Break any long silence, whatever the command is doing. The pauses grow with the time that it has run."""
    started, done = time.monotonic(), threading.Event()

    def watch() -> None:
        latest = started
        while not done.wait(SILENCE / 20):
            now = time.monotonic()
            if not _spoken.is_set() and now - latest > max(SILENCE, (now - started) / 50):
                say(f"  Still working, after {now - started:.0f} s.")
            if _spoken.is_set():
                _spoken.clear()
                latest = now

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()


def complain(text: str) -> None:
    _print(text, _pinned.get(2, sys.stderr))


def _print(text: str, stream: TextIO | None) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        print(printable(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:
        # Python flushes again at exit, and would turn a second failure into exit code 120.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
