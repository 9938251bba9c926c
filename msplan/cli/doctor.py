"""Show the versions, the solvers, the MPI library and the ranks, and try a collective. Launch it like a solve."""

import argparse

from msplan.cli.output import say
from msplan.problem.errors import MsplanError

HELP = "check the installation and the MPI launcher"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--library", action="store_true", help="print only the MPI library's name, without starting it")
    parser.add_argument(
        "--compile", action="store_true", help="compile the solver now, so that no solve waits for that"
    )


def run(args: argparse.Namespace) -> int:
    from msplan.runtime.diagnosis import diagnose, mpi_library
    from msplan.runtime.world import world

    if args.library:
        say(mpi_library())
        return 0
    if args.compile:
        from msplan.search import kernels

        if not kernels.load(kernels.ALL, world().cores):
            raise MsplanError("the compiled solver could not be saved. Set NUMBA_CACHE_DIR to a folder that has room.")
        if world().rank == 0:
            say("The solver is compiled for this machine.")
        return 0
    for label, finding in diagnose(world()):
        if world().rank == 0:
            say(f"{label:<12}{finding}")
    return 0
