"""The threads of one process."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from msplan.workers import T, U, Workers


class Threads(Workers):
    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()

    def each(self, work: Callable[[U], T], tasks: Sequence[U]) -> list[T]:
        return list(
            self._pool.map(work, tasks) if self._pool and min(len(tasks), self.threads) > 1 else map(work, tasks)
        )
