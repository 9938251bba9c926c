"""Run one of the paper's experiments, and write its tables and charts. The same command continues a stopped study.

Start it with mpiexec to spread the instances over ranks, or give each job of an array a --part.
"""

import argparse
import math
import re
from collections.abc import Callable
from typing import TYPE_CHECKING

from msplan.cli.arguments import folder
from msplan.cli.generate import add_network_arguments, network
from msplan.cli.options import INTERRUPTED, count, seconds, seed, share_or_percent
from msplan.cli.output import complain, say
from msplan.cli.writing import add_force
from msplan.problem.errors import InputError

if TYPE_CHECKING:
    from msplan.studies.merge import Merged

HELP = "run one of the paper's experiments"
SETTINGS = ("instances", "seed", "gap", "time_limit")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", nargs="?", metavar="NAME", help="the study; --list shows them")
    add("--list", action="store_true", help="list the studies")
    add("--out", type=folder, metavar="DIR", help="the study's folder")
    add("--instances", type=count, metavar="N", help="for each setting (default: 100, or 1 where the paper has one)")
    add("--seed", type=seed, metavar="N", help="the random seed (default: 1)")
    add("--gap", type=share_or_percent, help="the relative gap to prove (default: 1e-4)")
    add("--time-limit", type=seconds, metavar="S", help="seconds for each instance and method (default: 60)")
    add_force(parser)
    add("--quiet", action="store_true", help="print nothing but errors and what is missing")
    either = parser.add_mutually_exclusive_group().add_argument
    either("--part", type=_part, metavar="K/N", help="do only share K of N, counted from 1")
    either("--merge", action="store_true", help="solve nothing; write the tables and charts from what is stored")
    add_network_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from msplan.runtime.signals import stop_on_signals
    from msplan.runtime.world import world
    from msplan.studies.catalogue import STUDIES
    from msplan.studies.merge import check_tables, merge
    from msplan.studies.runner import is_complete, make_request, run_study
    from msplan.studies.store import Store

    job = world()
    tell = say if job.rank == 0 and not args.quiet else _nothing
    if args.list or (args.name is None and args.out is None):
        tell("\n".join(f"{name:<15}{study.about}" for name, study in STUDIES.items()))
        return 0
    if args.name is None:
        raise InputError(f"name a study: {', '.join(STUDIES)}.")
    given = {name: value for name in SETTINGS if (value := getattr(args, name)) is not None}
    request = make_request(args.name, given, network(args))
    if args.out is None:
        raise InputError("the study needs a folder: give --out DIR.")
    store = Store(args.out)
    inputs = [table for table in (args.sites, args.cities) if table]
    job.from_first(lambda: check_tables(store, args.force, inputs))
    with stop_on_signals():
        if args.merge:
            stated = {"study": args.name, **given} | ({"network": request.network} if network(args) else {})
            job.from_first(lambda: store.require(stated))
        elif run_study(job, request, store, network(args), tell, args.part or (1, 1)):
            tell("Stopped on request. The finished tasks are stored, and the same command continues.")
            return INTERRUPTED
        if args.part:
            tell(f"Part {args.part[0]} of {args.part[1]} is done. The last to finish writes the tables and charts.")
        if not args.part or job.from_first(lambda: is_complete(request, store)):
            job.from_first(lambda: _show(merge(store, args.force), args, tell))
    return 0


def _show(merged: "Merged", args: argparse.Namespace, tell: Callable[[str], None]) -> None:
    table = merged.report.summary[merged.report.shown]
    tell("\n" + table.to_string(index=False, float_format=_figure, na_rep="") + "\n")
    for note in merged.notes:
        tell(note)
    if args.quiet and merged.missing:
        complain("\n".join(merged.missing))
    tell("\n".join([*merged.missing, f"Wrote {', '.join(merged.files)} to {args.out}"]))


def _figure(value: float) -> str:
    return (
        "" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.6f}".rstrip("0").rstrip(".")
    )


def _nothing(text: str = "") -> None:
    """What --quiet prints."""


def _part(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise argparse.ArgumentTypeError(f'"{text}" is not K/N with K from 1 to N, such as 2/8')
    return int(match[1]), int(match[2])
