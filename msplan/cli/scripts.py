"""Write the SLURM job scripts and the mpiexec launcher into a folder."""

import argparse

from msplan.cli.arguments import folder
from msplan.cli.output import say
from msplan.cli.writing import add_force

HELP = "write the SLURM job scripts and the mpiexec launcher"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=folder, required=True, metavar="DIR", help="where to put them")
    add_force(parser)


def run(args: argparse.Namespace) -> int:
    from msplan.runtime.job_scripts import copy_scripts
    from msplan.runtime.signals import stop_on_signals
    from msplan.runtime.world import world

    def work() -> None:
        for path in copy_scripts(args.out, args.force):
            say(f"Wrote {path}")

    with stop_on_signals():
        world().from_first(work)
    return 0
