"""Write a plan as one HTML page to take to a meeting, and as a workbook."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from msplan.cli.arguments import folder
from msplan.cli.output import complain, say
from msplan.cli.writing import add_force
from msplan.problem.errors import InputError

HELP = "write a plan as a page and a workbook"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("instance", type=folder, metavar="INSTANCE", help="the instance")
    add("plan", type=folder, metavar="PLAN", help="a result folder of that instance")
    where = "the folder for report.html and plan.xlsx, or a name for the page that ends in .html"
    add("--out", type=folder, required=True, metavar="DIR", help=where)
    add("--value", type=folder, metavar="DIR", help="the folder of a value.json (default: PLAN, if it holds one)")
    add("--what-if", type=folder, metavar="DIR", help="the folder of a cases.json (default: PLAN, if it holds one)")
    add("--reasons", type=folder, metavar="DIR", help="the folder of a reasons.json (default: PLAN, if it holds one)")
    add("--against", type=folder, metavar="DIR", help="a result folder to compare with, such as one of msplan evaluate")
    add_force(parser)
    add("--quiet", action="store_true", help="print nothing but errors and warnings")


def run(args: argparse.Namespace) -> int:
    from msplan.runtime.world import world

    world().from_first(lambda: _report(args))
    return 0


def _report(args: argparse.Namespace) -> None:
    from msplan.io.instance.reader import read_instance
    from msplan.io.result.reader import read_result
    from msplan.report.cases import cases_from
    from msplan.report.reasons import reasons_from
    from msplan.report.saving import saving_from
    from msplan.report.writer import claimed_for_report, write_report
    from msplan.runtime.signals import stop_on_signals

    with claimed_for_report(args.out, args.force, [args.instance]) as output:
        result = read_result(args.plan, read_instance(args.instance))
        value = args.value or _if_it_fits(args.plan / "value.json", lambda file: saving_from(file, result.instance))
        cases = args.what_if or _if_it_fits(args.plan / "cases.json", lambda file: cases_from(file, result))
        reasons = args.reasons or _if_it_fits(args.plan / "reasons.json", lambda file: reasons_from(file, result))
        with stop_on_signals():
            page, book = write_report(result, output, value=value, what_if=cases, against=args.against, reasons=reasons)
            if not args.quiet:
                say(f"Wrote {page} and {book}")


def _if_it_fits(file: Path, read: Callable[[Path], Any]) -> Any:
    """An analysis that lies beside the plan may be an earlier plan's, which is worth only a warning."""
    try:
        return read(file) if file.exists() else None
    except InputError as error:
        complain(f"msplan: {error} The report leaves it out.")
        return None
