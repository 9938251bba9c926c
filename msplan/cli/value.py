"""Is multistage worth it? Prove what adapting capacity to demand saves, beside the paper's bounds on it."""

import argparse

from msplan.cli.arguments import folder
from msplan.cli.options import INTERRUPTED, add_instance, add_limits, instance_from, limits_from, threshold
from msplan.cli.output import say
from msplan.cli.writing import add_force, guarded

HELP = "find out whether the multistage model is worth it"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=folder, required=True, metavar="DIR", help="the folder for value.json")
    add("--delta1", type=threshold, metavar="D", help="your threshold: a saving above this share is worth it")
    add("--delta2", type=threshold, metavar="D", help="for the paper's guideline: two stages will do below this share")
    add("--bounds-only", action="store_true", help="skip the multistage solve")
    add("--revisions", action="store_true", help="also find what one revision at each stage would capture")
    add_force(parser)
    add("--quiet", action="store_true", help="print nothing but errors")
    add_instance(parser)
    add_limits(parser)


def run(args: argparse.Namespace) -> int:
    from msplan.analysis.value import value_of_multistage
    from msplan.analysis.verdict import FILE
    from msplan.io.claim import claimed
    from msplan.runtime.log import describe
    from msplan.runtime.world import world

    job, instance = world(), instance_from(args)
    log = say if job.rank == 0 and not args.quiet else lambda text: None
    names = ("delta1", "delta2", "bounds_only", "revisions")
    given = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    with guarded(claimed(args.out, [FILE], force=args.force)) as write:
        log("\n".join(describe(instance)) + "\n")
        value = value_of_multistage(instance, log=log, **limits_from(args), **given)
        write(value.write)
        log(f"\n{value.summary()}\n\nWrote {args.out / FILE}")
    return INTERRUPTED if value.interrupted else 0
