"""Long calls that cannot be interrupted run on a thread of their own, so that limits and signals still hold."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")
NAME = "msplan-background"


def start(work: Callable[[], T]) -> Future[T]:
    future: Future[T] = Future()

    def carry_out() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=carry_out, name=NAME).start()
    return future


def finishes(future: Future[T], give_up: Callable[[], bool]) -> bool:
    """Wait until the work is done, or until `give_up`, which is asked twenty times a second, says so."""
    while not wait([future], 0.05).done:
        if give_up():
            return False
    return True


def unless(give_up: Callable[[], bool], work: Callable[[], T]) -> T | None:
    """The work's answer, or None if `give_up` says so first."""
    if give_up():
        return None
    future = start(work)
    return future.result() if finishes(future, give_up) else None


def stragglers() -> bool:
    """Whether work that was given up on is still going; Python would wait for it before exiting."""
    threads = [thread for thread in threading.enumerate() if thread.name == NAME]
    for thread in threads:
        thread.join(0.05)
    return any(thread.is_alive() for thread in threads)
