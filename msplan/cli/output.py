"""Printing that cannot cost the user a result."""

import os
import sys
from contextlib import suppress
from typing import TextIO

_pinned: dict[int, TextIO] = {}


def pin_streams() -> None:
    """Print to copies of the standard streams, which Pyomo redirects for as long as one of its solves runs."""
    for number, stream in ((1, sys.stdout), (2, sys.stderr)):
        with suppress(OSError, AttributeError):
            _pinned[number] = os.fdopen(os.dup(stream.fileno()), "w", encoding=stream.encoding)


def say(text: str = "") -> None:
    """Print a line, whatever the terminal's encoding, and carry on if nobody is reading any more."""
    _print(text, _pinned.get(1, sys.stdout))


def complain(text: str) -> None:
    _print(text, _pinned.get(2, sys.stderr))


def _print(text: str, stream: TextIO | None) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:
        # Python flushes again at exit, and would turn a second failure into exit code 120.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
