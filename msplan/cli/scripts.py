"""Write the SLURM job scripts and the mpiexec launcher into a folder."""

import argparse

from msplan.cli.arguments import folder
from msplan.cli.output import say

HELP = "write the SLURM job scripts and the mpiexec launcher"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=folder, required=True, metavar="DIR", help="where to put them")


def run(args: argparse.Namespace) -> int:
    from msplan.runtime.job_scripts import copy_scripts

    for path in copy_scripts(args.out):
        say(f"Wrote {path}")
    return 0
