"""Write the extensive form as an MPS or LP file with readable names, for any other solver."""

import argparse

from msplan.cli.arguments import folder
from msplan.cli.options import add_instance, add_model, add_rules, instance_from, under_rules
from msplan.cli.output import say
from msplan.cli.writing import add_force

HELP = "write the model as an MPS or LP file"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=folder, required=True, metavar="FILE", help="a name that ends in .mps or .lp")
    parser.add_argument("--plain", action="store_true", help="the paper's formulation, without added cuts")
    add_force(parser)
    add_rules(parser)
    add_model(parser)
    add_instance(parser)


def run(args: argparse.Namespace) -> int:
    from msplan.api.export import export
    from msplan.runtime.signals import stop_on_signals
    from msplan.runtime.world import world

    instance = under_rules(args, instance_from(args))

    def work() -> None:
        amount = export(instance, args.out, args.model, args.plain, revise=args.revise, force=args.force)
        what = "load" if instance.products else "demand"
        say(f"Wrote {args.out}. Its objective is the risk-adjusted cost, and a flow of 1 is {amount:,.12g} of {what}.")

    with stop_on_signals():
        world().from_first(work)
    return 0
