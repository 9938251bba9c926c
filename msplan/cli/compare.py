"""Run several methods on one instance under one time limit, and write a table and a chart of gap against time."""

import argparse
import math
from dataclasses import replace
from typing import TYPE_CHECKING

from msplan.cli.arguments import folder
from msplan.cli.options import INTERRUPTED, add_instance, add_limits, add_model, instance_from, limits_from, seed
from msplan.cli.output import say
from msplan.cli.writing import add_force, guarded

if TYPE_CHECKING:
    from msplan.analysis.compare import Comparison
    from msplan.problem.words import Goal

HELP = "run methods side by side"
SECONDS = 60.0  # for each method, unless the instance has a time limit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    add = parser.add_argument
    add("--out", type=folder, required=True, metavar="DIR", help="the folder for the tables and the chart")
    add(
        "--methods",
        nargs="+",
        default=["direct,ef,approx,sddip"],
        metavar="A,B",
        help="from auto, direct, ef, ph, approx and sddip; ef-plain and the like use the paper's formulation "
        "(default: direct,ef,approx,sddip)",
    )
    add_model(parser)
    add_limits(parser, default_work="the instance's, if any", default_time=f"the instance's, or else {SECONDS:g}")
    add("--seed", type=seed, default=0, metavar="N", help="the methods' random seed (default: 0)")
    add_force(parser)
    add("--quiet", action="store_true", help="print nothing but errors")


def run(args: argparse.Namespace) -> int:
    from msplan.analysis.compare import check_methods, compare_on
    from msplan.io.claim import claimed
    from msplan.problem.words import goal_of
    from msplan.report.comparison import FILES, write_comparison
    from msplan.runtime.log import describe
    from msplan.runtime.options import Options
    from msplan.runtime.world import world

    job = world()
    tell = say if job.rank == 0 and not args.quiet else lambda text: None
    methods = " ".join(args.methods).replace(",", " ").split()
    check_methods(methods)
    instance = instance_from(args)
    options = Options(**limits_from(args), seed=args.seed, revise=args.revise).for_instance(instance)
    if options.time_limit is None:
        options = replace(options, time_limit=SECONDS)
    with guarded(claimed(args.out, FILES, force=args.force)) as write:
        tell("\n".join([*describe(instance), ""]))
        comparison = compare_on(job, instance, args.model, methods, options, tell)
        tell("\n".join(["", *_rows(comparison, goal_of(instance))]))
        revised = f" revised at {', '.join(map(str, args.revise))}" if args.revise else ""
        limit = f", up to {options.time_limit:g} s for each method" if options.time_limit != math.inf else ""
        title = f"{instance.name}: {args.model}{revised}{limit}"
        write(lambda output: write_comparison(comparison, output, title, options.gap))
        tell(f"\nWrote comparison.csv, gaps.csv and gaps.png to {args.out}")
    return INTERRUPTED if comparison.interrupted else 0


def _rows(comparison: "Comparison", goal: "Goal") -> list[str]:
    from msplan.problem.words import gap_in_words, money

    row = "{:<14}{:<12}{:>21}{:>21}{:>11}{:>10}".format
    lines = [row("method", "status", f"plan {goal.noun}", goal.bound, "gap", "seconds")]
    for name, one in comparison.outcomes.items():
        if isinstance(one, str):
            lines.append(f"{name:<14}no result: {one}")
            continue
        figures = (money(goal.shown(cost)) for cost in (one.objective, one.lower_bound))
        lines.append(row(name, one.status, *figures, gap_in_words(one.gap), f"{one.seconds:.2f}"))
    return lines
