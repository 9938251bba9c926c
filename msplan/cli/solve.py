"""Find a plan with a proven gap, and write it to a result folder. Start it with mpiexec to use several ranks."""

import argparse

from msplan.cli.arguments import folder, number
from msplan.cli.options import seconds
from msplan.cli.output import say

HELP = "find a plan with a proven gap"
INTERRUPTED = 75


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("instance", type=folder, metavar="INSTANCE", help="the instance folder")
    parser.add_argument("--out", type=folder, required=True, metavar="DIR", help="the result folder")
    parser.add_argument("--resume", action="store_true", help="continue from the checkpoint in DIR, if there is one")
    parser.add_argument(
        "--checkpoint-every", type=seconds, default=30.0, metavar="S", help="seconds between checkpoints (default: 30)"
    )
    parser.add_argument("--quiet", action="store_true", help="print nothing but errors")

    add = parser.add_argument_group("what to solve").add_argument
    add(
        "--model",
        choices=("multistage", "two-stage"),
        default="multistage",
        help="multistage (the default) adapts capacity to the demand seen; two-stage fixes each stage's now",
    )
    add(
        "--risk-weight",
        type=number("a number from 0 to 1", lambda value: 0 <= value <= 1),
        metavar="W",
        help="the weight on the worst outcomes of each stage, in place of the instance's",
    )
    add(
        "--confidence",
        type=number("a number from 0 to below 1", lambda value: 0 <= value < 1),
        metavar="A",
        help="0.95 makes those the worst 5%%, in place of the instance's",
    )

    add = parser.add_argument_group("when to stop").add_argument
    add(
        "--gap",
        type=number("a share from 0 to 1, such as 1e-4", lambda value: 0 <= value <= 1),
        default=1e-4,
        help="the relative gap to prove (default: 1e-4, which is 0.01%%)",
    )
    add(
        "--time-limit",
        type=number("a number of seconds, 0 or more", lambda value: value >= 0),
        metavar="S",
        help="stop with the best plan after about S seconds",
    )

    add = parser.add_argument_group("how to solve").add_argument
    add("--method", type=_method, default="auto", help="auto (the default), direct, ef, ph, approx or sddip")
    count = number("a whole number, 1 or more", lambda value: value >= 1, int)
    add("--threads", type=count, metavar="N", help="threads for each process (default: its share of the cores)")
    add(
        "--seed",
        type=number("a whole number from 0 to 2147483647", lambda value: 0 <= value < 2**31, int),
        default=0,
        metavar="N",
        help="the random seed (default: 0)",
    )
    add("--solver", metavar="NAME", help="a Pyomo solver for the subproblems of ph, such as highs")
    add("--bundles", type=count, metavar="N", help="the number of subproblems of ph (default: one for each rank)")
    add(
        "--cuts",
        metavar="A,B",
        help="the cuts of sddip, from benders, strengthened, lagrangian and, with --binary, integer (default: all)",
    )
    add("--binary", action="store_true", help="expand the units in the state of sddip into binary digits")
    add("--iterations", type=count, metavar="N", help="stop sddip after N iterations")
    add("--plain", action="store_true", help="the paper's formulation, without added cuts and starting plans")


def run(args: argparse.Namespace) -> int:
    from msplan.files.instance_reader import read_instance
    from msplan.methods.solve import solve
    from msplan.parallel.world import world
    from msplan.problem.result import Status

    first = world().rank == 0
    result = solve(
        read_instance(args.instance).with_risk(args.risk_weight, args.confidence),
        args.model,
        args.method,
        gap=args.gap,
        time_limit=args.time_limit,
        threads=args.threads,
        seed=args.seed,
        solver=args.solver,
        plain=args.plain,
        bundles=args.bundles,
        cuts=args.cuts,
        binary=args.binary,
        iterations=args.iterations,
        out=args.out,
        resume=args.resume,
        checkpoint_every=args.checkpoint_every,
        log=None if args.quiet else say,
    )
    if first and not args.quiet:
        say(f"\n{result.summary()}\n\nWrote the plan to {args.out}")
    return INTERRUPTED if result.status is Status.INTERRUPTED else 0


def _method(name: str) -> str:
    from msplan.methods.solve import METHODS

    if name not in METHODS:
        raise argparse.ArgumentTypeError(f'"{name}" is not one of {", ".join(METHODS)}')
    return name
