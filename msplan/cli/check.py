"""Validate and describe an instance, and test that its demand can be met, without solving it."""

import argparse

from msplan.cli.arguments import folder
from msplan.cli.output import say

HELP = "validate and describe an instance"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("instance", type=folder, metavar="INSTANCE", help="the instance folder or .xlsx workbook")


def run(args: argparse.Namespace) -> int:
    from msplan.heuristics.feasibility import check_feasible
    from msplan.io.instance.reader import read_instance
    from msplan.model.decisions import decision_map
    from msplan.model.model import build_model
    from msplan.runtime.log import describe
    from msplan.runtime.world import world

    first = world().rank == 0
    instance = read_instance(args.instance)
    if first:
        say("\n".join(describe(instance)))
    check_feasible(build_model(instance, decision_map(instance.tree, "multistage")))
    if first:
        say("\nThe instance is valid, and its demand can be met.")
    return 0
