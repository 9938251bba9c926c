"""Write the instance one stage on, with the plan's first orders as existing units, to plan the next stage from."""

import argparse
import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING

from msplan.cli.arguments import folder
from msplan.cli.options import log_about
from msplan.cli.output import say
from msplan.cli.writing import add_force

if TYPE_CHECKING:
    from msplan.problem.instance import Instance
    from msplan.problem.result import Result

HELP = "move an instance on by one stage, for the next round of planning"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("instance", type=folder, metavar="INSTANCE", help="the instance")
    add("plan", type=folder, metavar="PLAN", help="the result folder whose first stage was carried out")
    add("--out", type=folder, required=True, metavar="NEXT", help="the new instance: a folder or an .xlsx workbook")
    either = parser.add_mutually_exclusive_group(required=True).add_argument
    either("--to", metavar="NODE", help="the node of the second stage that came true")
    either(
        "--demand",
        type=folder,
        metavar="FILE",
        help="a table of the demand that came, as in demand.csv: customer and demand",
    )
    add("--to-the-end", action="store_true", help="go on although no order could arrive in the stages that are left")
    add_force(parser)
    add("--quiet", action="store_true", help="print nothing but errors")


def run(args: argparse.Namespace) -> int:
    from msplan.runtime.world import world

    world().from_first(lambda: _advance(args))
    return 0


def _advance(args: argparse.Namespace) -> None:
    from msplan.analysis.rolling import advance
    from msplan.io.instance.destination import WITH_PATHS, destination, instance_files
    from msplan.io.instance.reader import read_instance
    from msplan.io.instance.writer import put_instance
    from msplan.io.result.reader import read_result
    from msplan.problem.words import counted
    from msplan.runtime.signals import stop_on_signals

    inputs = instance_files(args.instance)
    if args.demand:
        inputs.append(args.demand)
    place = destination(args.out, parquet=False, force=args.force, inputs=inputs)
    with place.claimed(WITH_PATHS):
        result = read_result(args.plan, read_instance(args.instance))
        old, new = result.instance, advance(result, args.to, demand=args.demand, to_the_end=args.to_the_end)
        with stop_on_signals():
            put_instance(new, place, WITH_PATHS)
    if args.quiet:
        return
    for line in (*_on_demand(old, new, bool(args.demand)), *_on_decisions(result, new), *new.notes):
        log_about(args, old)(line)
    say(f"\nWrote an instance of {counted(new.tree.stages, 'stage')} to {args.out}")
    say(f"Next: msplan solve {shlex.quote(str(args.out))} --out next-plan")


def _on_demand(old: "Instance", new: "Instance", observed: bool) -> Iterator[str]:
    """With periods, it says the level, which is what the user gives, and the total that this makes."""
    from msplan.problem.levels import levels
    from msplan.problem.words import rounded, stage_name

    def amount(instance: "Instance", node: int) -> str:
        level, total = rounded(levels(instance, instance.needs[[node]]).sum()), rounded(instance.total_demand[node])
        return f"a level of {level}, or {total} in total over the periods" if instance.periods else total

    node, came = new.tree.nodes[0], f"Demand in {stage_name(old, 2)} is {amount(new, 0)}"
    if observed:
        yield f'{came}. The nearest branch is "{node}", at {amount(old, old.tree.nodes.index(node))}, and is rescaled.'
    else:
        yield f'{came}, as at the node "{node}".'


def _on_decisions(result: "Result", new: "Instance") -> Iterator[str]:
    from msplan.analysis.commitments import Today
    from msplan.problem.words import listing, priced, stage_name, unit_name

    old = result.instance
    today = Today.of(old, result.plan.schedule)
    placed, removed = today.ordered.sum(), today.removed.sum()
    yield f"The first orders, {placed:,.0f} {unit_name(old, placed)}, now count as existing units."
    if removed:
        yield f"The first removals, {removed:,.0f} {unit_name(old, removed)}, are taken off."
    if closed := [name for name, flag in zip(old.sites.names, today.closed, strict=True) if flag]:
        yield f"{listing(closed)} {'stay' if len(closed) > 1 else 'stays'} closed for good."
    begun = {limit.name for limit in old.limits if limit.since == 1}
    for limit in (limit for limit in new.limits if limit.since and limit.name in begun and limit.max < float("inf")):
        left = f"{limit.max:,.12g}"
        until = f" up to {stage_name(old, limit.stage + 1)}" if limit.stage else ""
        yield f'The limit "{limit.name}" has {priced(old, left) if limit.of == "spend" else left} left{until}.'
