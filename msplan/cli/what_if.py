"""Solve variations of an instance beside it: what each costs, and what it costs there to keep today's orders."""

import argparse
from functools import partial

from msplan.cli.arguments import folder
from msplan.cli.options import INTERRUPTED, add_instance, add_limits, add_model, instance_from, limits_from, log_about
from msplan.cli.writing import add_force, guarded
from msplan.problem.errors import InputError

HELP = "find out what other data would change"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    add = parser.add_argument
    add(
        "cases",
        nargs="+",
        metavar="CASE",
        help='an edit in quotes, such as "demand*1.3", "Kent.max_units=0", "Kent.ordered=no", or for stage 2 alone '
        '"budget.max+5e5@2"; several joined by ";"; or a list, such as "risk_weight=0,0.5,1"',
    )
    add("--out", type=folder, required=True, metavar="DIR", help="the folder for cases.csv, cases.json and cases.png")
    add("--plan", type=folder, metavar="PLAN", help="a result folder to take as the base, in place of a new solve")
    add_force(parser)
    add("--quiet", action="store_true", help="print nothing but errors")
    add_model(parser)
    add_limits(parser)


def run(args: argparse.Namespace) -> int:
    from msplan.analysis.whatif.answers import CHART, FILE
    from msplan.analysis.whatif.solving import what_if
    from msplan.io.claim import claimed
    from msplan.io.result.reader import read_result
    from msplan.report.case_charts import draw_cases

    instance = instance_from(args)
    if args.plan and (
        (args.risk_weight, args.confidence, args.revise) != (None, None, ()) or args.model != "multistage"
    ):
        raise InputError("--plan brings its own model and risk settings, so give no others.")
    log = log_about(args, instance)
    base = read_result(args.plan, instance) if args.plan else instance
    with guarded(claimed(args.out, ["cases.csv", FILE, CHART], force=args.force)) as write:
        found = what_if(base, args.cases, model=args.model, revise=args.revise, log=log, **limits_from(args))
        write(partial(found.write, extra={CHART: partial(draw_cases, found.instance, found.answers)}))
        log(f"\n{found.summary()}\n\nWrote cases.csv, cases.json and cases.png to {args.out}")
    return INTERRUPTED if found.interrupted else 0
