"""Price a plan of your own exactly, and write it as a result folder. msplan plans the stages that it leaves out."""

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
from msplan.cli.writing import add_force, guarded

HELP = "price a plan of your own"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    add = parser.add_argument
    add(
        "orders",
        type=Path,
        metavar="ORDERS",
        help="a table with the columns facility and ordered, and perhaps stage or node, removed, opened and closed; "
        "at the stages that it names, what it leaves out is 0",
    )
    add("--out", type=folder, required=True, metavar="DIR", help="the result folder")
    add(
        "--then-adapt",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="plan the stages that ORDERS does not name (the default), or price the table as it stands",
    )
    add_force(parser)
    add("--quiet", action="store_true", help="print nothing but errors")
    add_rules(parser)
    add_model(parser)
    add_limits(parser)


def run(args: argparse.Namespace) -> int:
    from msplan.api.evaluate import evaluate
    from msplan.io.result.writer import claimed_for_result, write_result
    from msplan.problem.result import Status
    from msplan.runtime.world import world

    job, instance = world(), under_rules(args, instance_from(args))
    log = say if job.rank == 0 and not args.quiet else None
    options = limits_from(args)
    with guarded(claimed_for_result(args.out, instance, force=args.force, inputs=[args.orders])) as write:
        result = evaluate(
            instance, args.orders, args.model, revise=args.revise, then_adapt=args.then_adapt, log=log, **options
        )
        write(lambda output: write_result(result, output))
        if log:
            space = "\n" if result.fixed_stages else ""
            log(f"{space}{result.summary()}\n\nWrote the plan to {args.out}")
    return INTERRUPTED if result.status is Status.INTERRUPTED else 0
