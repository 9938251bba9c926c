"""Validate and describe an instance, and test that its demand can be met."""

import argparse
import math
from dataclasses import replace
from typing import TYPE_CHECKING

from msplan.cli.arguments import folder
from msplan.cli.output import say
from msplan.problem.errors import InfeasibleError, NoPlanError

if TYPE_CHECKING:
    from msplan.problem.instance import Instance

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
    from msplan.problem.objections import refuse_doubtful
    from msplan.problem.words import for_terminal
    from msplan.runtime.log import describe
    from msplan.runtime.world import world

    first = world().rank == 0
    instance = replace(read_instance(args.instance), needs_rules=False)  # rules belong to a solve
    if first:
        say("\n".join(describe(instance)))
    refuse_doubtful(instance)
    model, verdict = build_model(instance, decision_map(instance.tree, "multistage")), "and its demand can be met."
    check_feasible(model)
    if len(model.service.links) or not model.design.is_cut.all():  # only a plan shows that rules do not conflict
        try:
            solve(instance, gap=0.99, time_limit=math.inf, work_limit=SEARCH_WORK)
        except NoPlanError:
            verdict = "but a short search found neither a plan that keeps its rules nor a conflict."
    if first:
        verdict = (verdict.startswith("and") and _beyond_reach(instance)) or verdict
        say(for_terminal(instance, f"\nThe instance is valid, {verdict}"))
    return 0


def _beyond_reach(instance: "Instance") -> str:
    """The verdict where demand that may go unserved cannot be shown to be met, or else nothing."""
    from msplan.engines.infeasibility.feasibility import check_feasible
    from msplan.model.decisions import decision_map
    from msplan.model.model import build_model

    if instance.shortage_cost.min() == math.inf:
        return ""
    strict = replace(instance, shortage_cost=instance.shortage_cost + math.inf)
    try:
        check_feasible(build_model(strict, decision_map(instance.tree, "multistage")))
    except InfeasibleError as error:
        cause = str(error).rpartition("\n")[0].replace("Infeasible at", "At", 1)
        return f"but some demand that has a shortage_cost can never be served.\n{cause}"
    return "and the demand that has no shortage_cost can be met." * bool(instance.limits)
