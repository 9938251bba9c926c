"""Write the instance one stage on, with the plan's first orders as existing units, to plan the next stage from."""

import argparse
import os
import shlex

from msplan.cli.arguments import folder
from msplan.cli.output import say
from msplan.problem.errors import InputError

HELP = "move an instance on by one stage, for the next round of planning"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("instance", type=folder, metavar="INSTANCE", help="the instance")
    add("plan", type=folder, metavar="PLAN", help="the result folder whose first orders were placed")
    add("--out", type=folder, required=True, metavar="NEXT", help="the new instance: a folder or an .xlsx workbook")
    either = parser.add_mutually_exclusive_group(required=True).add_argument
    either("--to", metavar="NODE", help="the node of the second stage that came true")
    either("--demand", type=folder, metavar="FILE", help="a table of the demand that came: customer and demand")
    add("--quiet", action="store_true", help="print nothing but errors")


def run(args: argparse.Namespace) -> int:
    from msplan.runtime.world import world

    world().from_first(lambda: _advance(args))
    return 0


def _advance(args: argparse.Namespace) -> None:
    from msplan.analysis.rolling import advance
    from msplan.io.instance.reader import read_instance
    from msplan.io.instance.writer import write_instance
    from msplan.io.result.reader import read_result
    from msplan.problem.result import counted
    from msplan.problem.words import rounded, stage_name, unit_name

    if os.path.realpath(args.out) == os.path.realpath(args.instance):
        raise InputError(f"writing to {args.out} would replace the instance that the plan belongs to. Choose another.")
    if args.demand and os.path.realpath(args.demand) == os.path.realpath(args.out / "demand.csv"):
        raise InputError(f"writing to {args.out} would replace {args.demand}. Rename that file.")
    result = read_result(args.plan, read_instance(args.instance))
    old, new = result.instance, advance(result, args.to, demand=args.demand)
    write_instance(new, args.out)
    if args.quiet:
        return
    node, placed = new.tree.nodes[0], result.plan.schedule.ordered[0].sum()
    came, expected = (rounded(each) for each in (new.total_demand[0], old.total_demand[old.tree.nodes.index(node)]))
    if args.demand:
        say(
            f'Demand in {stage_name(old, 2)} is {came}. The nearest branch is "{node}", at {expected}, and is rescaled.'
        )
    else:
        say(f'Demand in {stage_name(old, 2)} is {came}, as at the node "{node}".')
    say(f"The first orders, {placed:,.0f} {unit_name(old, placed)}, now count as existing units.")
    say(f"\nWrote an instance of {counted(new.tree.stages, 'stage')} to {args.out}")
    say(f"Next: msplan solve {shlex.quote(str(args.out))} --out next-plan")
