"""Fit growth to a history of demand, and write a scenario tree, fresh paths to test plans on, and a fan chart."""

import argparse
from typing import TYPE_CHECKING

from msplan.cli.arguments import folder, number
from msplan.cli.forecasting import READING, add_common, make_and_write
from msplan.cli.options import count, seed, share

if TYPE_CHECKING:
    from msplan.forecast.product import Forecast

HELP = "build a scenario tree from a demand history"
KEYWORDS = (
    "date", "customer", "demand", "since", "until", "date_order", "drop_repeats", *READING,
    "stages", "branches", "stage_length", "measure", "missing", "scale", "damping", "seed", "periods",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("history", type=folder, metavar="HISTORY", help="a table of past demand")
    add_common(parser)

    add = parser.add_argument_group("reading the history").add_argument
    for option, items, other in (("--date", "dates", "customer"), ("--customer", "customers", "date")):
        about = (
            f"the heading of the {items}, repeated if they take several; given alone, each other column is a {other}"
        )
        add(option, action="append", metavar="COL", help=about)
    add("--demand", metavar="COL", help="the heading of the demand")
    add("--where", type=_condition, action="append", default=[], metavar="COL=VALUE", help="keep only these rows")
    add("--drop-repeats", action="store_true", help="leave out rows that repeat an earlier one in every cell")
    add("--since", metavar="DATE", help="the first date to use, like 2020, 2020-06 or 2020-06-30")
    add("--until", metavar="DATE", help="the last date to use")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read 01/02/2024, if the column leaves it open")
    add("--missing", choices=("gap", "zero"), help="what a missing figure means; needed if there are any")

    add = parser.add_argument_group("the tree").add_argument
    add("--stages", type=count, required=True, metavar="T", help="how many stages; the first is the last observation")
    add("--stage-length", default="year", metavar="L", help='year (the default), quarter, month, "2 years" and so on')
    add(
        "--measure",
        choices=("last", "sum", "mean", "peak"),
        help="a stage's demand, if it holds several readings: the last of them, or their sum, mean or peak",
    )
    add(
        "--periods",
        metavar="KIND",
        help="divide a stage into periods with each customer's shape: quarter, month, weekday, hour, blocks like "
        '"4 hours", or days and hours together, like "quarter,4 hours"',
    )
    positive = number("a number above 0", lambda value: value > 0)
    add("--scale", type=positive, default=1.0, metavar="K", help="demand for each thing counted (default: 1)")
    add("--damping", type=share, default=1.0, metavar="D", help="the share of the trend each stage keeps (default: 1)")
    add("--seed", type=seed, default=0, metavar="N", help="the random seed (default: 0)")


def run(args: argparse.Namespace) -> int:
    from msplan.runtime.world import world

    world().from_first(lambda: make_and_write(args, args.history, "history", lambda: _fit(args)))
    return 0


def _fit(args: argparse.Namespace) -> "Forecast":
    from msplan.forecast.sources import fit

    where = {heading: [value for other, value in args.where if other == heading] for heading, _ in args.where}
    return fit(args.history, where=where, **{name: getattr(args, name) for name in KEYWORDS})


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals or not column.strip():
        raise argparse.ArgumentTypeError(f'"{text}" is not COL=VALUE, such as State=WA')
    return column, value
