"""Write a small commented instance that solves as it is: a folder, or a workbook if the name ends in .xlsx."""

import argparse
import shlex

from msplan.cli.arguments import folder
from msplan.cli.output import say
from msplan.cli.writing import add_force

HELP = "write a small commented instance to start from"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("path", nargs="?", type=folder, metavar="PATH", help="the same as --out")
    add("--out", type=folder, metavar="DIR|FILE.xlsx", help="where to write")
    add_force(parser)


def run(args: argparse.Namespace) -> int:
    from msplan.io.instance.starter import write_starter
    from msplan.runtime.signals import stop_on_signals
    from msplan.runtime.world import world

    path, job = args.out or args.path, world()
    with stop_on_signals():
        job.from_first(lambda: write_starter(path, args.force))
    if job.rank == 0:
        name = shlex.quote(str(path))
        say(f"Wrote a starter to {path}. Put in your own data, then run:\n")
        say(f"    msplan check {name}\n    msplan solve {name} --out plan")
    return 0
