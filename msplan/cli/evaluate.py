"""Price a plan of your own exactly, and write it as a result folder. With --then-adapt, msplan plans the rest."""

import argparse
from pathlib import Path

from msplan.cli.arguments import folder
from msplan.cli.options import (
    INTERRUPTED,
    add_instance,
    add_limits,
    add_model,
    add_rules,
    instance_from,
    limits_from,
    under_rules,
)
from msplan.cli.output import say

HELP = "price a plan of your own"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    add = parser.add_argument
    add(
        "orders",
        type=Path,
        metavar="ORDERS",
        help="a table with the columns facility and ordered, and perhaps stage or node, removed, opened and closed; "
        "what it leaves out is 0",
    )
    add("--out", type=folder, required=True, metavar="DIR", help="the result folder")
    add("--then-adapt", action="store_true", help="fix only the stages that ORDERS names, and plan the others")
    add("--quiet", action="store_true", help="print nothing but errors")
    add_rules(parser)
    add_model(parser)
    add_limits(parser)


def run(args: argparse.Namespace) -> int:
    from msplan.api.evaluate import evaluate
    from msplan.io.atomic import check_writable
    from msplan.io.result.writer import write_result
    from msplan.problem.result import Status
    from msplan.runtime.world import world

    job, instance = world(), under_rules(args, instance_from(args))
    job.from_first(lambda: check_writable(args.out))
    log = say if job.rank == 0 and not args.quiet else None
    options = limits_from(args)
    result = evaluate(
        instance, args.orders, args.model, revise=args.revise, then_adapt=args.then_adapt, log=log, **options
    )
    job.from_first(lambda: write_result(result, args.out))
    if log:
        log("\n" * args.then_adapt + f"{result.summary()}\n\nWrote the plan to {args.out}")
    return INTERRUPTED if result.status is Status.INTERRUPTED else 0
