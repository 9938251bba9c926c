"""Find a plan with a proven gap, and write it to a result folder. Start it with mpiexec to use several ranks."""

import argparse

from msplan.cli.arguments import folder
from msplan.cli.options import (
    INTERRUPTED,
    add_instance,
    add_limits,
    add_model,
    add_rules,
    count,
    instance_from,
    limits_from,
    seconds,
    seed,
    under_rules,
)
from msplan.cli.output import say
from msplan.cli.writing import add_force

HELP = "find a plan with a proven gap"
KEYWORDS = (
    "seed", "solver", "plain", "bundles", "cuts", "binary", "iterations", "out", "resume", "checkpoint_every", "revise",
    "start", "parquet", "force",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=folder, required=True, metavar="DIR", help="the result folder")
    add("--resume", action="store_true", help="continue from the checkpoint in DIR, if there is one")
    add("--start", type=folder, metavar="PLAN", help="begin from these orders, or this result of similar data")
    add("--checkpoint-every", type=seconds, default=30.0, metavar="S", help="seconds between checkpoints (default: 30)")
    add("--parquet", action="store_true", help="write the large tables as Parquet files, one for each rank")
    add_rules(parser)
    add_force(parser)
    add("--quiet", action="store_true", help="print nothing but errors")
    add_model(parser)
    add_instance(parser)
    add_limits(parser)

    add = parser.add_argument_group("how to solve").add_argument
    add("--method", type=_method, default="auto", help="auto (the default), direct, ef, ph, approx or sddip")
    add("--seed", type=seed, default=0, metavar="N", help="the random seed (default: 0)")
    add("--solver", metavar="NAME", help="a Pyomo solver for the subproblems of ph, such as highs")
    add("--bundles", type=count, metavar="N", help="the number of subproblems of ph (default: one a rank, 2 at least)")
    add(
        "--cuts",
        metavar="A,B",
        help="the cuts of sddip, from benders, strengthened, lagrangian and, with --binary, integer (default: all)",
    )
    add("--binary", action="store_true", help="expand the units in the state of sddip into binary digits")
    add("--iterations", type=count, metavar="N", help="stop sddip after N iterations")
    add("--plain", action="store_true", help="the paper's formulation, without added cuts and starting plans")


def run(args: argparse.Namespace) -> int:
    from msplan.api.solve import solve
    from msplan.problem.result import Status
    from msplan.runtime.signals import stop_on_signals
    from msplan.runtime.world import world

    job = world()
    log = say if job.rank == 0 and not args.quiet else None
    with job.together(), job.workers(job.size, 1) as workers:
        instance = instance_from(args, workers)
    keywords = limits_from(args) | {name: getattr(args, name) for name in KEYWORDS}
    instance = under_rules(args, instance)
    with stop_on_signals():  # a launcher may repeat a signal while the summary is printed
        result = solve(instance, args.model, args.method, log=log, **keywords)
        if log:
            log(f"\n{result.summary()}\n\nWrote the plan to {args.out}")
            if args.out.suffix.lower() == ".xlsx":
                log("That is a folder of CSV files. For a workbook, run msplan report on it.")
    return INTERRUPTED if result.status is Status.INTERRUPTED else 0


def _method(name: str) -> str:
    from msplan.search.schedule import METHODS

    if name not in METHODS:
        raise argparse.ArgumentTypeError(f'"{name}" is not one of {", ".join(METHODS)}')
    return name
