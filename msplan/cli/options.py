"""Options that several commands take, in the same words."""

import argparse
from typing import TYPE_CHECKING

from msplan.cli.arguments import folder, number

if TYPE_CHECKING:
    from msplan.problem.instance import Instance

INTERRUPTED = 75
count = number("a whole number, 1 or more", lambda value: value >= 1, int)
share = number("a share from 0 to 1", lambda value: 0 <= value <= 1)
seconds = number("a number of seconds, 0 or more", lambda value: value >= 0)
seed = number("a whole number from 0 to 2147483647", lambda value: 0 <= value < 2**31, int)


def add_instance(parser: argparse.ArgumentParser) -> None:
    """The instance, and the risk settings that may override its own."""
    parser.add_argument("instance", type=folder, metavar="INSTANCE", help="the instance folder or .xlsx workbook")
    add = parser.add_argument_group("risk").add_argument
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


def instance_from(args: argparse.Namespace) -> "Instance":
    from msplan.io.instance.reader import read_instance

    return read_instance(args.instance).with_risk(args.risk_weight, args.confidence)


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model",
        choices=("multistage", "two-stage"),
        default="multistage",
        help="multistage (the default) adapts capacity to the demand seen; two-stage fixes each stage's now",
    )


def add_limits(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("limits").add_argument
    add(
        "--gap",
        type=number("a share from 0 to 1, such as 1e-4", lambda value: 0 <= value <= 1),
        default=1e-4,
        help="the relative gap to prove (default: 1e-4, which is 0.01%%)",
    )
    add("--time-limit", type=seconds, metavar="S", help="stop with the best answer after about S seconds")
    add("--threads", type=count, metavar="N", help="threads for each process (default: its share of the cores)")
