"""Show how far a study has come, by counting the tasks that any rank has stored."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from msplan.studies.store import Store

FIRST_PAUSE, LONGEST_PAUSE = 2.0, 60.0  # seconds


@contextmanager
def showing_progress(store: Store, pending: set[str], total: int, say: Callable[[str], object]) -> Iterator[None]:
    over, started = threading.Event(), time.monotonic()

    def watch() -> None:
        shown, seconds = len(pending), 0.0
        while not over.wait(min(FIRST_PAUSE + seconds / 10, LONGEST_PAUSE)):
            left, seconds = len(pending - store.keys()), time.monotonic() - started
            if left != shown:
                say(f"{timedelta(seconds=round(seconds))}  {total - left:,} of {total:,} tasks done")
                shown = left

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()
