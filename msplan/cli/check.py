"""Validate and describe an instance, and test that its demand can be met, without solving it."""

import argparse

from msplan.cli.arguments import folder
from msplan.cli.output import say

HELP = "validate and describe an instance"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("instance", type=folder, metavar="INSTANCE", help="the instance folder or .xlsx workbook")


def run(args: argparse.Namespace) -> int:
    from msplan.files.instance_reader import read_instance
    from msplan.methods.log import describe
    from msplan.parallel.world import world
    from msplan.structure.feasibility import check_feasible

    first = world().rank == 0
    instance = read_instance(args.instance)
    if first:
        say("\n".join(describe(instance)))
    check_feasible(instance)
    if first:
        say("\nThe instance is valid, and its demand can be met.")
    return 0
