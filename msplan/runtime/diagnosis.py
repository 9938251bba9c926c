"""What `msplan doctor` finds out about the installation and the job."""

import platform
import shutil
import socket
import sys
from collections.abc import Iterator
from importlib import metadata

from msplan.problem.errors import SolverError
from msplan.problem.words import counted
from msplan.runtime.launcher import launched, library_name, load_mpi
from msplan.runtime.world import World
from msplan.version import __version__

PACKAGES = ("numpy", "scipy", "pandas", "numba", "POT", "highspy", "pyomo", "mpi-sppy", "mpi4py", "mpich")
SOLVER_PROGRAMS = {"cbc": "cbc", "glpk": "glpsol", "cplex": "cplex", "gurobi": "gurobi_cl", "scip": "scip"}
MOST_RANKS_LISTED = 16


def mpi_library() -> str:
    """The library that mpi4py loads, without starting MPI."""
    return library_name(load_mpi(start=False))


def diagnose(job: World) -> Iterator[tuple[str, str]]:
    """Rows of a label and a finding. Every rank must go through all of them."""
    yield "msplan", f"{__version__}, on Python {platform.python_version()} ({sys.executable})"
    yield "Packages", ", ".join(f"{name} {_version(name)}" for name in PACKAGES)
    others = [name for name, program in SOLVER_PROGRAMS.items() if shutil.which(program)]
    yield "Solvers", f"the tree solver, highs ({_try_highs()}); others on PATH: {', '.join(others) or 'none'}"
    try:
        mpi = load_mpi()
    except SolverError as error:
        yield "MPI", f"none, so one process only: {error}"
        yield "Threads", str(job.cores)
        return
    yield "MPI", library_name(mpi)
    started_by = f"this job was started with {launched()[0]}" if launched()[0] else "this process was started alone"
    yield "Launcher", f"mpiexec is {shutil.which('mpiexec') or 'not on PATH'}; {started_by}"
    places = mpi.COMM_WORLD.allgather((socket.gethostname(), job.cores))
    yield "Ranks", f"{job.size} on {counted(len({host for host, _ in places}), 'machine')}"
    for rank, (host, cores) in enumerate(places[:MOST_RANKS_LISTED]):
        yield "", f"rank {rank}: {host}, {counted(cores, 'thread')}"
    if (total := mpi.COMM_WORLD.allreduce(job.rank + 1)) != job.size * (job.size + 1) // 2:
        raise SolverError(f"a sum over {job.size} ranks came out as {total}: this MPI is not working.")
    yield "Collective", f"a sum over {counted(job.size, 'rank')} is correct"


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _try_highs() -> str:
    import highspy

    highs = highspy.Highs()
    highs.silent()
    highs.minimize(highs.addVariable(lb=1))
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise SolverError("HiGHS cannot solve a model with one variable. Reinstall highspy.")
    return f"{highs.version()}, works"
