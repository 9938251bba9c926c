"""Validate and describe an instance, and test that its demand can be met."""

import argparse
import math

from msplan.cli.arguments import folder
from msplan.cli.output import say

HELP = "validate and describe an instance"
SEARCH_WORK = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("instance", type=folder, metavar="INSTANCE", help="the instance folder or .xlsx workbook")


def run(args: argparse.Namespace) -> int:
    from msplan.api.solve import solve
    from msplan.engines.infeasibility.feasibility import check_feasible
    from msplan.io.instance.reader import read_instance
    from msplan.model.decisions import decision_map
    from msplan.model.model import build_model
    from msplan.problem.errors import NoPlanError
    from msplan.runtime.log import describe
    from msplan.runtime.world import world

    first = world().rank == 0
    instance = read_instance(args.instance)
    if first:
        say("\n".join(describe(instance)))
    model, verdict = build_model(instance, decision_map(instance.tree, "multistage")), "and its demand can be met."
    check_feasible(model)
    if len(model.service.links) or not model.design.is_cut.all():  # only a plan shows that rules do not conflict
        try:
            solve(instance, gap=0.99, time_limit=math.inf, work_limit=SEARCH_WORK)
        except NoPlanError:
            verdict = "but a short search found neither a plan that keeps its rules nor a conflict."
    if first:
        say(f"\nThe instance is valid, {verdict}")
    return 0
