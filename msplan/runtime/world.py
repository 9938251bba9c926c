"""The processes of this job. A single process never starts MPI."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NoReturn, TypeVar

import numpy as np

from msplan.problem.errors import InputError, MsplanError, exit_code, explain
from msplan.runtime.launcher import by_pmix, core_share, lacks_pmix, launched, load_mpi, mismatch, usable_cores
from msplan.runtime.threads import Threads
from msplan.workers import Workers

T = TypeVar("T")
PATIENCE = 2.0  # seconds that a failing rank waits to see whether all the others fail too


class World:
    """One process on its own."""

    rank = 0
    size = 1
    neighbours = 1  # ranks on this machine, this one included

    @property
    def cores(self) -> int:
        """How many threads this rank can run without crowding its neighbours."""
        return self.cores_alone

    @property
    def cores_alone(self) -> int:
        """And how many while its neighbours are idle."""
        return core_share([usable_cores()])

    @property
    def least_cores(self) -> int:
        """The fewest `cores` of any rank. Ranks that solve together take turns alike, and so need equal threads."""
        return self.cores

    def from_first(self, work: Callable[[], T]) -> T:
        """Do `work` on the first rank, and give every rank its answer or its MsplanError."""
        return work()

    @contextmanager
    def workers(self, ranks: int, threads: int) -> Iterator[Workers | None]:
        """The first `ranks` ranks as workers; the others get None."""
        workers = Threads(threads) if self.rank == 0 else None
        try:
            yield workers
        finally:
            if workers:
                workers.close()

    @contextmanager
    def together(self) -> Iterator[None]:
        """An error on every rank is raised on every rank. An error on only some ends the job, which would hang."""
        yield

    def fail(self, message: str, code: int) -> int:
        """Print one message for the whole job, and return the exit code."""
        with suppress(OSError):
            print(message, file=sys.stderr, flush=True)
        return code


class MpiWorkers(Threads):
    def __init__(self, comm: Any, threads: int) -> None:
        super().__init__(threads)
        self.comm, self.rank, self.ranks, self._objects = comm, comm.rank, comm.size, _for_objects(comm)

    def total(self, values: np.ndarray) -> np.ndarray:
        # Reduce, then broadcast: every rank must see the same digits, or their loops could part ways.
        total = np.empty_like(values, order="C")
        self.comm.Reduce(np.ascontiguousarray(values), total)
        self.comm.Bcast(total)
        return total

    def largest(self, values: np.ndarray) -> np.ndarray:
        largest = np.empty_like(values, order="C")
        self.comm.Allreduce(np.ascontiguousarray(values), largest, load_mpi().MAX)
        return largest

    def collect(self, part: T) -> list[T]:
        return self._objects.gather(part) or []

    def broadcast(self, value: T, rank: int = 0) -> T:
        _doze(self.comm.Ibarrier())
        return self._objects.bcast(value, rank)

    def exchange(self, part: T) -> list[T]:
        _doze(self.comm.Ibarrier())
        return self._objects.bcast(self.collect(part))

    def local(self) -> Workers:
        alone = Threads()
        alone.threads, alone._pool = self.threads, self._pool
        return alone

    def any(self, flag: bool) -> bool:
        return bool(self.total(np.array([float(flag)]))[0])


class MpiWorld(World):
    """The ranks of COMM_WORLD."""

    def __init__(self, mpi: Any) -> None:
        self.mpi, self.comm, self._alarms = mpi, mpi.COMM_WORLD.Dup(), mpi.COMM_WORLD.Dup()
        self.rank, self.size = self.comm.rank, self.comm.size
        machine = self.comm.Split_type(mpi.COMM_TYPE_SHARED)
        self.neighbours, self._cores = machine.size, core_share(machine.allgather(usable_cores()))
        self._least_cores = self.comm.allreduce(self._cores, mpi.MIN)
        machine.Free()

    @property
    def least_cores(self) -> int:
        return self._least_cores

    @property
    def cores(self) -> int:
        return self._cores

    def from_first(self, work: Callable[[], T]) -> T:
        answer: Any = None
        if self.rank == 0:
            try:
                answer = work()
            except MsplanError as error:
                answer = error
        _doze(self.comm.Ibarrier())
        shared = _for_objects(self.comm).bcast(answer)
        answer = answer if self.rank == 0 else shared
        if isinstance(answer, MsplanError):
            raise answer
        return answer

    @contextmanager
    def workers(self, ranks: int, threads: int) -> Iterator[Workers | None]:
        comm = self.comm.Split(0 if self.rank < ranks else self.mpi.UNDEFINED, self.rank)
        workers = MpiWorkers(comm, threads) if self.rank < ranks else None
        try:
            yield workers
        finally:
            if workers:
                workers.close()
                comm.Free()

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._meet(explain(error), exit_code(error))
            raise

    def fail(self, message: str, code: int) -> int:
        self._meet(message, code)
        if self.rank == 0:
            super().fail(message, code)
        self._alarms.Barrier()  # a launcher may kill the job as soon as one rank exits
        return code

    def _meet(self, message: str, code: int) -> None:
        """Return if every rank has failed. Otherwise the lowest failing rank speaks and ends the job."""
        alarms = self._alarms
        later = range(self.rank + 1, self.size)
        sent = [alarms.isend(None, rank) for rank in later]
        if _doze(alarms.Ibarrier(), PATIENCE):
            for rank in range(self.rank):
                alarms.recv(source=rank)
            self.mpi.Request.waitall(sent)
            return
        if alarms.iprobe():
            time.sleep(5 * PATIENCE)
        super().fail(f"{message} (on rank {self.rank} of {self.size})", code)
        self._abort(code)

    def _abort(self, code: int) -> NoReturn:
        time.sleep(0.2)  # for the launcher to pass the message on
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add its own account
        self.mpi.COMM_WORLD.Abort(code)
        os._exit(code)


ONE_PROCESS = World()


@cache
def world() -> World:
    """The job that this process belongs to."""
    if launched()[1] == 1 and "mpi4py.MPI" not in sys.modules and not by_pmix():
        return ONE_PROCESS
    mpi = load_mpi()
    if not mpi.Is_initialized() and lacks_pmix(mpi):
        raise InputError(mismatch(mpi))
    if mpi.COMM_WORLD.size > 1:
        return MpiWorld(mpi)
    if launched()[1] > 1:
        raise InputError(mismatch(mpi))
    return ONE_PROCESS


def _for_objects(comm: Any) -> Any:
    """The communicator for Python's objects of any size. Before MPI 4, a plain one takes no message over 2 GB."""
    from mpi4py.util.pkl5 import Intracomm

    return Intracomm(comm)


def _doze(request: Any, seconds: float = np.inf) -> bool:
    """Wait for a request without spinning on a core that a working rank may need."""
    started = time.monotonic()
    while not request.Test():
        waited = time.monotonic() - started
        if waited > seconds:
            return False
        time.sleep(min(0.01, waited / 10))
    return True
