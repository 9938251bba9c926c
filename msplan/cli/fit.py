"""Fit growth to a history of demand, and write a scenario tree, fresh paths to test plans on, and a fan chart."""

import argparse
import os
import re
import shlex
from functools import partial
from typing import TYPE_CHECKING

from msplan.cli.arguments import folder, number
from msplan.cli.options import count, seed, share
from msplan.cli.output import say
from msplan.problem.errors import InputError

if TYPE_CHECKING:
    from msplan.forecast.history import History

HELP = "build a scenario tree from a demand history"
REQUEST = ("stages", "branches", "stage_length", "measure", "missing", "scale", "damping", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("history", type=folder, metavar="HISTORY", help="a table with a date, a customer and a demand in each row")
    add("--out", type=folder, required=True, metavar="DIR", help="the instance folder; its other files are left alone")
    add("--quiet", action="store_true", help="print nothing but errors")

    add = parser.add_argument_group("reading the history").add_argument
    for role in ("date", "customer", "demand"):
        add(f"--{role}", required=True, metavar="COL", help=f"the heading of the {role} column")
    add("--where", type=_condition, action="append", default=[], metavar="COL=VALUE", help="keep only these rows")
    add("--since", metavar="DATE", help="the first date to use, like 2020, 2020-06 or 2020-06-30")
    add("--until", metavar="DATE", help="the last date to use")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read 01/02/2024, if the column leaves it open")
    add("--missing", choices=("gap", "zero"), default="gap", help="what a date without a row means (default: gap)")
    add("--decimal", choices=(".", ","), metavar="MARK", help='the decimal mark, "." or ",", if 1.234 could be either')
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1250, if the file leaves it open")

    add = parser.add_argument_group("the tree").add_argument
    add("--stages", type=count, required=True, metavar="T", help="how many stages; the first is the last observation")
    add("--branches", type=_counts, required=True, metavar="C", help="children of each node, or by stage, like 5,3,2")
    add("--stage-length", default="year", metavar="L", help='year (the default), quarter, month, "2 years" and so on')
    add(
        "--measure",
        choices=("last", "sum", "mean", "peak"),
        default="last",
        help="a stage's demand: its last period's (the default), or the sum, mean or peak of its periods",
    )
    positive = number("a number above 0", lambda value: value > 0)
    add("--scale", type=positive, default=1.0, metavar="K", help="demand for each thing counted (default: 1)")
    add("--damping", type=share, default=1.0, metavar="D", help="the share of the trend each stage keeps (default: 1)")
    add("--seed", type=seed, default=0, metavar="N", help="the random seed (default: 0)")


def run(args: argparse.Namespace) -> int:
    from msplan.runtime.world import world

    world().from_first(lambda: _fit(args))
    return 0


def _fit(args: argparse.Namespace) -> None:
    from msplan.forecast.fitting import fit
    from msplan.forecast.request import Request
    from msplan.forecast.writer import TABLES, still_needed, write_fit
    from msplan.io.atomic import check_writable
    from msplan.report.fan_chart import draw_fan

    request = Request(**{name: getattr(args, name) for name in REQUEST})
    check_writable(args.out)
    if os.path.realpath(args.history) in (os.path.realpath(args.out / name) for name in TABLES):
        raise InputError(f"writing to {args.out} would replace the history, {args.history.name}. Rename it.")
    fitted = fit(_history(args), request)
    written = write_fit(fitted, args.out, {"fan.png": partial(draw_fan, fitted)})
    if not args.quiet:
        say(f"{fitted.summary()}\n\nWrote {', '.join(written)} to {args.out}")
        for need in still_needed(args.out):
            say(f"Add {need}.")
        say(f"Next: msplan check {shlex.quote(str(args.out))}")


def _history(args: argparse.Namespace) -> "History":
    from msplan.forecast.history import parse_history, select_rows
    from msplan.io.tables.text import read_table

    headings = (args.date, args.customer, args.demand)
    try:
        table = read_table(args.history, headings, decimal=args.decimal, encoding=args.encoding)
        return parse_history(table, headings, select_rows(table, args.where), args.date_order, args.since, args.until)
    except InputError as error:
        if setting := re.search(r'\b(decimal|encoding) = "', str(error)):
            raise InputError(f"{error} For a history, that setting is the option --{setting[1]}.") from None
        raise


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals or not column.strip():
        raise argparse.ArgumentTypeError(f'"{text}" is not COL=VALUE, such as State=WA')
    return column, value


def _counts(text: str) -> list[int]:
    return [int(count(part)) for part in text.split(",")]
