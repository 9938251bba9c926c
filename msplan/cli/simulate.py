"""Run plans on paths of demand that they have not seen, the same paths for each, and compare cost and unmet demand."""

import argparse

from msplan.cli.arguments import folder, number
from msplan.cli.options import count, log_about, seed, share_or_percent, time_limit, work
from msplan.cli.output import say
from msplan.cli.writing import add_force

HELP = "try plans on unseen demand"
SAMPLES = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("instance", type=folder, metavar="INSTANCE", help="the instance")
    add("plans", type=folder, nargs="+", metavar="PLAN", help="result folders of that instance")
    add("--out", type=folder, required=True, metavar="DIR", help="the folder for simulation.csv and outcomes.csv")
    either = parser.add_mutually_exclusive_group().add_argument
    either("--paths", type=folder, metavar="FILE", help="a table of paths (default: the instance's paths.csv, if any)")
    either(
        "--samples", type=count, metavar="N", help=f"sample N paths around the tree (default without a file: {SAMPLES})"
    )
    add(
        "--policy",
        default="follow",
        choices=("follow", "replan", "follow,replan"),
        metavar="P",
        help="follow the nearest branch (the default), replan at each stage, or follow,replan to compare both",
    )
    add("--gap", type=share_or_percent, help="the gap to prove in each replanning (default: 0.001)")
    add("--work-limit", type=work, metavar="W", help="work for each replanning (default without a time limit: 2)")
    add("--time-limit", type=time_limit, metavar="S", help="seconds for each replanning")
    add("--first", type=count, metavar="N", help="use only the first N paths, for a quicker answer")
    worst = number("a share above 0, up to 1", lambda value: 0 < value <= 1)
    add("--tail", type=worst, default=0.05, metavar="SHARE", help="the worst share of paths to average (default: 0.05)")
    add("--seed", type=seed, default=0, metavar="N", help="the random seed (default: 0)")
    add("--threads", type=count, metavar="N", help="threads (default: all cores)")
    add_force(parser)
    add("--quiet", action="store_true", help="print nothing but errors")


def run(args: argparse.Namespace) -> int:
    from msplan.runtime.world import world

    world().from_first(lambda: _simulate(args))
    return 0


def _simulate(args: argparse.Namespace) -> None:
    from msplan.analysis.simulation import FILES, simulate
    from msplan.io.claim import claimed
    from msplan.io.instance.reader import own_paths, read_instance
    from msplan.io.result.reader import read_result
    from msplan.runtime.signals import stop_on_signals

    instance, own = read_instance(args.instance), own_paths(args.instance)
    plans = {str(plan): read_result(plan, instance) for plan in args.plans}
    file = args.paths or (own if args.samples is None else None)
    names = ("tail", "seed", "threads", "first", "policy", "gap", "time_limit", "work_limit")
    options = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    source = f"The paths are those of {file}." if file else f"The paths are sampled around the tree, seed {args.seed}."
    with claimed(args.out, FILES, force=args.force, inputs=[file] if file else []) as output:
        simulation = simulate(plans, file or args.samples or SAMPLES, log=None if args.quiet else say, **options)
        with stop_on_signals():
            simulation.write(output)
            if not args.quiet:
                wrote = f"Wrote simulation.csv and outcomes.csv to {args.out}"
                log_about(args, instance)(f"{source}\n{simulation.summary()}\n\n{wrote}")
