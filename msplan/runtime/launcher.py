"""What the environment says about the launcher and the cores, before MPI starts."""

import math
import os
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from msplan.problem.errors import SolverError

# SLURM_NTASKS is not among them: it describes the allocation, and is set in a plain batch script too.
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")
QUOTA = Path("/sys/fs/cgroup/cpu.max")
NO_MPI = (
    "progressive hedging and runs on several ranks need an MPI library, and none could be loaded. "
    "Install one with `pip install mpich` (the extra msplan[mpich]), or load your cluster's MPI module."
)


def launched() -> tuple[str, int, int]:
    """The variable that the launcher set, the number of processes it started, and this one's rank."""
    for size, rank in zip(SIZE_VARIABLES, RANK_VARIABLES, strict=True):
        if (count := _whole(size)) is not None:
            return size, count, _whole(rank) or 0
    return "", 1, 0


def by_pmix() -> bool:
    """Whether this process may have others to meet through PMIx.

    Where that is SLURM's default, even a step of one task is told of it, as is all that MPICH's launcher starts there.
    """
    variable, count, _ = launched()
    return "PMIX_RANK" in os.environ and variable != "PMI_SIZE" and (count > 1 or not variable)


def load_mpi(start: bool = True) -> Any:
    """mpi4py's MPI module. Importing it starts MPI, unless `start` is false."""
    if loaded := sys.modules.get("mpi4py.MPI"):
        return loaded
    deferred = start and "PMIX_RANK" in os.environ
    try:
        import mpi4py

        if deferred or not start:
            mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        # MPICH 5.0 sends SLURM 4,096 bytes for a shorter address. What the heap holds beyond it can overrun
        # SLURM's limit on a line, and the job then hangs at its start. A new thread has a clean heap.
        fresh = {"SLURM_STEP_NUM_TASKS", "PMI_FD"} <= set(os.environ)
        with ThreadPoolExecutor(1) as pool, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI execution")  # `mismatch` says more
            mpi = pool.submit(import_module, "mpi4py.MPI").result() if fresh else import_module("mpi4py.MPI")
    except (ImportError, RuntimeError, OSError) as error:
        raise SolverError(NO_MPI) from error
    if deferred and not lacks_pmix(mpi):
        mpi.Init_thread()
    elif deferred and not by_pmix():
        hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith("PMIX_")}
        try:
            mpi.Init_thread()
        finally:
            os.environ.update(hidden)
    return mpi


def lacks_pmix(mpi: Any) -> bool:
    """Whether this is a library that would abort on starting under the launcher, before anything could be said."""
    version = mpi.Get_library_version().lower()
    return "PMIX_RANK" in os.environ and "mpich configure" in version and "pmix" not in version


def library_name(mpi: Any) -> str:
    return " ".join(mpi.Get_library_version().replace("\0", "").splitlines()[0].split(",")[0].split())


def mismatch(mpi: Any) -> str:
    """Why the processes cannot find each other, and the remedy."""
    variable, count, _ = launched()
    remedy = "Start msplan with the mpiexec of that library; `pip install mpich` puts one beside the msplan command."
    if variable.startswith("OMPI"):
        remedy += " To use Open MPI instead, run `pip uninstall mpich` or set MPI4PY_LIBMPI to its libmpi."
    if variable.startswith("SLURM"):
        remedy = "Use `srun --mpi=pmi2` for MPICH or `srun --mpi=pmix` for Open MPI, or the library's own mpiexec."
    return (
        f"the launcher started {count} processes ({variable or 'PMIX_RANK'}), but each is alone in its MPI world: "
        f"the launcher does not match the MPI library, {library_name(mpi)}. {remedy}"
    )


def kills_at_once() -> bool:
    """Open MPI's launcher follows SIGTERM with SIGKILL after about a second."""
    return "OMPI_COMM_WORLD_SIZE" in os.environ


def usable_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def core_share(neighbours: list[set[int]]) -> int:
    """This process's part of its cores, given the cores of every rank on the machine, itself included."""
    share = sum(1 / sum(core in other for other in neighbours) for core in usable_cores())
    with suppress(OSError, ValueError):  # a container's quota
        quota, period = QUOTA.read_text().split()
        share = min(share, math.ceil(int(quota) / int(period)) / len(neighbours))
    if allotted := _whole("SLURM_CPUS_PER_TASK"):
        share = min(share, allotted)
    elif allotted := _whole("SLURM_CPUS_ON_NODE"):
        share = min(share, allotted / len(neighbours))
    return max(1, int(share + 1e-9))


def _whole(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None
