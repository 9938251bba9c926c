"""What `fit` and `tree` share: their options for the output, and writing it."""

import argparse
import re
import shlex
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from msplan.cli.arguments import folder
from msplan.cli.options import count
from msplan.cli.output import say
from msplan.cli.writing import add_force
from msplan.problem.errors import InputError

if TYPE_CHECKING:
    from msplan.forecast.product import Forecast
    from msplan.io.instance.destination import Folder

READING = ("product", "exclude", "drop_totals", "meant", "decimal", "encoding")


def add_common(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=folder, required=True, metavar="DIR", help="the instance folder or .xlsx workbook to add to")
    add("--branches", type=_counts, required=True, metavar="C", help="children of each node, or by stage, like 5,3,2")
    add(
        "--fill",
        type=pair,
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="write a whole instance, with a facility at each customer and these values: maintenance_cost, "
        "unit_capacity, build_cost, initial_units (or enough), max_units, lead_time, lifetime, shortage_cost, "
        "route_cost, budget, currency, unit, demand_unit, and other columns of facilities.csv or customers.csv",
    )
    add("--product", metavar="COL", help="the heading of the products, to forecast each one's demand")
    add("--exclude", action="append", default=[], metavar="NAME", help="leave out this customer, such as a total")
    add("--drop-totals", action="store_true", help="leave out all rows that seem to sum others")
    add(
        "--meant",
        action="append",
        default=[],
        metavar="WORD",
        help="take a doubtful table as it stands; the error names the word, such as totals, twins or repeats",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help='the decimal mark, "." or ",", if 1.234 could be either')
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1250, if the file leaves it open")
    add_force(parser)
    add("--quiet", action="store_true", help="print nothing but errors")


def make_and_write(args: argparse.Namespace, source: Path, kind: str, make: Callable[[], "Forecast"]) -> None:
    """`source` is the file that is read, and `kind` what it holds."""
    from msplan.forecast.product import TABLES, write_forecast
    from msplan.forecast.template import checked_fill
    from msplan.io.claim import same_file
    from msplan.io.instance.destination import destination
    from msplan.report.fan_chart import draw_fan
    from msplan.runtime.signals import stop_on_signals

    fill = checked_fill(_once_each(args.fill))
    place = destination(args.out, force=args.force, inputs=[source])
    spare = ["paths"] if kind == "paths" and same_file(source, args.out / place.name("paths")) else []
    with place.claimed([key for key in TABLES if key not in spare], extra=["fan.png"]):
        try:
            forecast = make()
        except InputError as error:
            if setting := re.search(r'\b(decimal|encoding) = "', str(error)):
                raise InputError(f"{error} Here, that setting is the option --{setting[1]}.") from None
            raise
        with stop_on_signals():
            written, amended = write_forecast(forecast, place, fill, {"fan.png": partial(draw_fan, forecast)}, spare)
            if not args.quiet:
                _report(forecast, place, written, amended, fill)


def _once_each(pairs: Sequence[tuple[str, str]]) -> dict[str, str]:
    values: dict[str, str] = {}
    for name, value in pairs:
        if values.setdefault(name.strip(), value) != value:
            raise InputError(f"--fill gives {name.strip()} more than once, with different values.")
    return values


def _report(
    forecast: "Forecast", place: "Folder", written: list[str], amended: list[str], fill: Collection[str]
) -> None:
    from msplan.problem.words import listing

    names = [f"the sheets {listing(written)}"] if place.IS_FILE else list(map(place.name, written))
    say(f"{forecast.summary()}\n\nWrote {listing([*names, place.beside('fan.png')])} to {place.path}")
    if amended:
        say(f"Updated {listing(list(map(place.name, amended)))}, where your other rows and columns stay.")
    if "facilities" in written and not {"maintenance_cost", "unit_capacity"} <= set(fill):
        say(
            f"Fill in {place.name('facilities')}, which has a facility at each customer. Each needs a "
            "maintenance_cost and a unit_capacity."
        )
    if not place.holds("costs") and (not place.holds("customers") or "customers" in written):
        say(
            f"Add {place.name('costs')}, with facility, customer and cost. Or set cost_per_km or cost_per_mile, and "
            "give the facilities and the customers a latitude and a longitude."
        )
    say(f"Next: msplan check {shlex.quote(str(place.path))}")


def pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not name.strip():
        raise argparse.ArgumentTypeError(f'"{text}" is not a name, an equals sign and a value')
    return name, value


def _counts(text: str) -> list[int]:
    return [int(count(part)) for part in text.split(",")]
