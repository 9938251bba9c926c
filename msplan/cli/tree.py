"""Gather your own forecast paths into a scenario tree, and say how much of their spread it keeps."""

import argparse
from functools import partial

from msplan.cli.arguments import folder
from msplan.cli.forecasting import READING, add_common, make_and_write

HELP = "build a scenario tree from your own forecast paths"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "a table with the columns path and stage (or year), and one for each customer"
    parser.add_argument("paths", type=folder, metavar="PATHS", help=about)
    add_common(parser)


def run(args: argparse.Namespace) -> int:
    from msplan.forecast.sources import tree_from_paths
    from msplan.runtime.world import world

    make = partial(tree_from_paths, args.paths, args.branches, **{name: getattr(args, name) for name in READING})
    world().from_first(lambda: make_and_write(args, args.paths, "paths", make))
    return 0
