"""Say what each site of a plan is worth, what easing its limits would gain, and what else is nearly as good."""

import argparse

from msplan.cli.arguments import folder
from msplan.cli.options import INTERRUPTED, add_limits, count, limits_from, log_about, share_or_percent
from msplan.cli.writing import add_force, guarded

HELP = "give the reasons for a plan"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("instance", type=folder, metavar="INSTANCE", help="the instance")
    add("plan", type=folder, metavar="PLAN", help="a result folder of that instance")
    add("--out", type=folder, required=True, metavar="DIR", help="the folder for reasons.csv and the near-best plans")
    near = "a plan is near-best within this share of the best objective (default: 1%%)"
    add("--near", type=share_or_percent, default=0.01, metavar="SHARE", help=near)
    add("--most", type=count, default=12, metavar="N", help="the most sites, and limits, to ask about (default: 12)")
    add_force(parser)
    add("--quiet", action="store_true", help="print nothing but errors")
    add_limits(parser, "without a time limit, 24 units for all the solves together")


def run(args: argparse.Namespace) -> int:
    from msplan.analysis.explain.explanation import claimed_for_explanation
    from msplan.analysis.explain.solving import explain
    from msplan.io.instance.reader import read_instance
    from msplan.io.result.reader import read_result
    from msplan.io.result.writer import result_inputs

    plan = read_result(args.plan, read_instance(args.instance))
    log = log_about(args, plan.instance)
    with guarded(claimed_for_explanation(args.out, args.force, result_inputs(args.plan))) as write:
        found = explain(plan, near=args.near, most=args.most, log=log, **limits_from(args))
        write(found.write)
        plans = " and the near-best plans" if found.alternatives else ""
        log(f"\n{found.summary()}\n\nWrote reasons.csv, agreement.csv, reasons.json{plans} to {args.out}")
    return INTERRUPTED if found.interrupted else 0
