"""Who shares the work on a tree's nodes: this process's threads and, in a subclass, other ranks."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from msplan.problem.arrays import Floats

T = TypeVar("T")


class Team:
    """The threads of one process. Every rank of a larger team must make the same calls in the same order."""

    rank = 0
    ranks = 1

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()

    def share(self, count: int) -> range:
        """This rank's part of `count` items."""
        return range(count * self.rank // self.ranks, count * (self.rank + 1) // self.ranks)

    def map(self, work: Callable[[int, int], T], items: range, least: int = 1) -> list[T]:
        """Call `work(start, stop)` on pieces of `items`, on several threads if each gets `least` items."""
        pieces = min(len(items) // max(least, 1), 4 * self.threads)
        if not self._pool or pieces < 2:
            return [work(items.start, items.stop)]
        if pieces > self.threads:
            pieces -= pieces % self.threads
        edges = [items.start + len(items) * k // pieces for k in range(pieces + 1)]
        return list(self._pool.map(work, edges[:-1], edges[1:]))

    def total(self, values: Floats) -> Floats:
        """The sum over ranks, on every rank."""
        return values

    def collect(self, part: T) -> list[T]:
        """Every rank's part on the first rank, and nothing on the others."""
        return [part]

    def any(self, flag: bool) -> bool:
        """Whether any rank raises the flag."""
        return flag


ALONE = Team()
