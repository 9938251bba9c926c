"""Write a random instance of one of the paper's two families, or a planner's network."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msplan.cli.arguments import folder, number
from msplan.cli.options import count, seed
from msplan.cli.output import say
from msplan.cli.writing import add_force

if TYPE_CHECKING:
    from msplan.problem.instance import Instance

HELP = "write a random instance"
AMOUNT = number("a number, 0 or more", lambda value: value >= 0)
COLUMNS = ("name", "latitude", "longitude", "population")
SHARED = ("stages", "branches", "facilities", "customers", "sigma", "seed")
NETWORK = ("routes", "units", "shortage", "lead_time", "lifetime", "site_costs", "budget", "nested", "shrink")
OPERATIONS = ("periods", "products", "plants", "revenue", "promise", "emissions")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    families = parser.add_subparsers(title="families", dest="family", metavar="FAMILY", required=True)
    add = _papers_family(families, "grid", "facilities and customers on a 100 x 100 grid", 3).add_argument
    add("--facilities", type=count, default=5, metavar="M", help="how many facilities (default: 5)")
    add("--customers", type=count, default=10, metavar="N", help="how many customers (default: 10)")
    add("--mixed", action="store_true", help="unequal unit sizes and dearer transport, which is harder to solve")

    ev = _papers_family(families, "ev", "chargers for electric vehicles, in the US or on your own network", 5)
    add = ev.add_argument
    add("--facilities", type=count, metavar="M", help="keep only the first M sites")
    add("--customers", type=count, metavar="N", help="keep only the first N cities")
    add(
        "--pattern",
        choices=("I", "II", "III", "IV"),
        default="III",
        help="what grows by stage: I nothing, II the spread, III the mean (the default), IV both",
    )
    add_network_arguments(ev)

    add = _family(families, "network", "many candidate sites, few routes and few units at a site", 4, 3).add_argument
    add("--facilities", type=count, default=30, metavar="M", help="how many candidate sites (default: 30)")
    add("--customers", type=count, default=100, metavar="N", help="how many towns (default: 100)")
    add("--routes", type=count, default=8, metavar="K", help="routes to each town, from its nearest sites (default: 8)")
    add("--units", type=AMOUNT, default=5.0, metavar="U", help="units at the average site in the end (default: 5)")
    add("--sigma", type=AMOUNT, default=0.2, help="the spread of a town's growth in one stage (default: 0.2)")
    add("--shortage", action="store_true", help="give every town a shortage cost")
    add("--lead-time", type=_whole, default=0, metavar="L", help="stages from order to service (default: 0)")
    add("--lifetime", type=count, metavar="L", help="stages that a unit serves, with salvage and discounting")
    add("--site-costs", action="store_true", help="charge for opening a site and for keeping it")
    add("--budget", action="store_true", help="limit the spend at every node")
    add("--nested", action="store_true", help="measure risk on all cost to come")
    add("--shrink", action="store_true", help="let demand fall in the east, units be resold and sites close")
    add("--periods", type=_whole, default=0, metavar="P", help="parts of a day, in which each town has its own peak")
    add("--products", type=_whole, default=0, metavar="Q", help="kinds of demand that share the units")
    add("--plants", type=_whole, default=0, metavar="K", help="plants that supply every site")
    add("--revenue", action="store_true", help="give every town a price")
    add("--promise", action="store_true", help="promise to serve 95%% of demand")
    add("--emissions", action="store_true", help="give every site emissions, and cap them at every node")


def add_network_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "your own charging network, in place of the US one",
        "A table is a CSV, .xlsx or .xls file, and BOOK.xlsx#SHEET names a sheet. A column 'A,B' is A in the sites "
        "and B in the cities. A population column 'A*1000' is counted in thousands.",
    ).add_argument
    add("--sites", type=Path, metavar="TABLE", help="candidate sites: name, latitude and longitude")
    add("--cities", type=Path, metavar="TABLE", help="cities: name, latitude, longitude and population")
    for role in COLUMNS:
        add(f"--{role}-column", metavar="COL", help=f"the heading of the {role} column")


def network(args: argparse.Namespace) -> dict[str, Any]:
    """The network options that were given, as keywords of `generate_ev`."""
    names = ("sites", "cities", *(f"{role}_column" for role in COLUMNS))
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def run(args: argparse.Namespace) -> int:
    from msplan.runtime.world import world

    world().from_first(lambda: _generate(args))
    return 0


def _generate(args: argparse.Namespace) -> None:
    from msplan.io.instance.destination import WITH_PATHS, destination
    from msplan.io.instance.writer import put_instance
    from msplan.runtime.log import describe
    from msplan.runtime.signals import stop_on_signals

    inputs = [table for name in ("sites", "cities") if (table := getattr(args, name, None))]
    place = destination(args.out, args.parquet, force=args.force, inputs=inputs)
    with place.claimed(WITH_PATHS):
        instance = _instance(args)
        with stop_on_signals():
            put_instance(instance, place, WITH_PATHS)
    if not args.quiet:
        say("\n".join([*describe(instance), "", f"Wrote the instance to {args.out}"]))


def _instance(args: argparse.Namespace) -> "Instance":
    from msplan.generate.ev import generate_ev
    from msplan.generate.grid import generate_grid
    from msplan.generate.network import generate_network

    shared = {name: getattr(args, name) for name in SHARED}
    if args.family == "grid":
        return generate_grid(**shared, independent=args.independent, mixed=args.mixed)
    if args.family == "ev":
        return generate_ev(**shared, independent=args.independent, pattern=args.pattern, **network(args))
    return generate_network(**shared, **{name: getattr(args, name) for name in (*NETWORK, *OPERATIONS)})


def _whole(text: str) -> int:
    return int(number("a whole number, 0 or more", lambda value: value >= 0 and value % 1 == 0)(text))


def _family(families: Any, name: str, about: str, stages: int, branches: int) -> argparse.ArgumentParser:
    parser = families.add_parser(name, help=about, description=f"Write an instance: {about}.", allow_abbrev=False)
    add = parser.add_argument
    add("--out", type=folder, required=True, metavar="DIR", help="the instance folder")
    add_force(parser)
    add("--parquet", action="store_true", help="write the large tables as Parquet files")
    add("--quiet", action="store_true", help="print nothing but errors")
    add("--seed", type=seed, default=1, metavar="N", help="the random seed (default: 1)")
    add("--stages", type=count, default=stages, metavar="T", help=f"how many stages (default: {stages})")
    add("--branches", type=count, default=branches, metavar="C", help=f"children of each node (default: {branches})")
    return parser


def _papers_family(families: Any, name: str, about: str, stages: int) -> argparse.ArgumentParser:
    parser = _family(families, name, about, stages, 2)
    add = parser.add_argument
    add("--independent", action="store_true", help="give every node of a stage the same children")
    add(
        "--sigma",
        type=AMOUNT,
        default=0.8,
        help="the standard deviation of demand, as a share of its mean (default: 0.8)",
    )
    return parser
