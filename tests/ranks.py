"""Ranks as threads of this process. Where they make different calls, they fail instead of hanging."""

import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from msplan.problem.errors import MsplanError
from msplan.runtime.world import World
from msplan.workers import SERIAL, Workers


class Rank(Workers):
    def __init__(self, rank, table, barrier):
        self.rank, self.ranks, self._table, self._barrier = rank, len(table), table, barrier

    def exchange(self, part):
        frame = sys._getframe()
        while frame.f_code.co_filename == __file__:
            frame = frame.f_back
        self._table[self.rank] = frame.f_code.co_name, pickle.dumps(part)
        self._barrier.wait(120)
        callers, parts = zip(*self._table, strict=True)
        self._barrier.wait(120)
        assert len(set(callers)) == 1, callers
        return list(map(pickle.loads, parts))

    def total(self, values):
        return np.stack(self.exchange(values)).sum(0)

    def largest(self, values):
        return np.stack(self.exchange(values)).max(0)

    def collect(self, part):
        return self.exchange(part) * (self.rank == 0)

    def broadcast(self, value, rank=0):
        return self.exchange(value)[rank]

    def any(self, flag):
        return any(self.exchange(flag))

    def local(self):
        return SERIAL


class Job(World):
    cores = cores_alone = 1

    def __init__(self, workers):
        self.all, self.rank, self.size = workers, workers.rank, workers.ranks

    def from_first(self, work):
        try:
            answer = None if self.rank else work()
        except MsplanError as error:
            answer = error
        if isinstance(shared := self.all.broadcast(answer), MsplanError):
            raise shared
        return shared if self.rank else answer

    @contextmanager
    def workers(self, ranks, threads):
        assert ranks in (1, self.size)
        yield self.all if ranks > 1 else None if self.rank else SERIAL


def on_ranks(count, work):
    """Every rank's answer to `work(job)`. An error of msplan's must be raised on all of them."""
    table, barrier = [None] * count, threading.Barrier(count)

    def one(rank):
        try:
            return work(Job(Rank(rank, table, barrier)))
        except MsplanError:
            raise
        except BaseException:
            barrier.abort()
            raise

    with ThreadPoolExecutor(count) as pool:
        futures = [pool.submit(one, rank) for rank in range(count)]
    errors = [future.exception() for future in futures]
    for error in sorted(filter(None, errors), key=lambda error: isinstance(error, threading.BrokenBarrierError)):
        assert all(errors) or not isinstance(error, MsplanError), errors
        raise error
    return [future.result() for future in futures]
