"""Who shares the work on a tree's nodes. The runtime's subclasses add threads and MPI ranks."""

import copy
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")
U = TypeVar("U")


class Workers:
    """One thread of one process. Where there are several ranks, all must make the same calls in the same order."""

    rank = 0
    ranks = 1
    threads = 1

    def share(self, count: int) -> range:
        """This rank's part of `count` items."""
        return range(count * self.rank // self.ranks, count * (self.rank + 1) // self.ranks)

    def each(self, work: Callable[[U], T], tasks: Sequence[U]) -> list[T]:
        """Do every task on this rank's threads."""
        return list(map(work, tasks))

    def map(self, work: Callable[[int, int], T], items: range, least: int = 1) -> list[T]:
        """Call `work(start, stop)` on pieces of `items`, on several threads if each gets `least` items."""
        pieces = max(1, min(len(items) // max(least, 1), 4 * self.threads)) if self.threads > 1 else 1
        if pieces > self.threads:
            pieces -= pieces % self.threads
        edges = [items.start + len(items) * k // pieces for k in range(pieces + 1)]
        return self.each(lambda k: work(edges[k], edges[k + 1]), range(pieces))

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over ranks, on every rank."""
        return values

    def largest(self, values: np.ndarray) -> np.ndarray:
        """The maximum over ranks, on every rank."""
        return values

    def collect(self, part: T) -> list[T]:
        """Every rank's part on the first rank, and nothing on the others."""
        return [part]

    def broadcast(self, value: T, rank: int = 0) -> T:
        """One rank's value, on every rank."""
        return value

    def exchange(self, part: T) -> list[T]:
        """Every rank's part, on every rank."""
        return [part]

    def local(self) -> "Workers":
        """This rank's threads, without the other ranks."""
        return self

    def narrowed(self, threads: int) -> "Workers":
        """The same ranks, with the work cut for no more than so many threads."""
        twin = copy.copy(self)
        twin.threads = min(threads, self.threads)
        return twin

    def any(self, flag: bool) -> bool:
        """Whether any rank raises the flag."""
        return flag


SERIAL = Workers()
