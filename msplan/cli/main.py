"""Choose the command, and turn failures into one message and an exit code."""

import gc
import os
import sys
import time
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NoReturn

from msplan.cli import (
    advance,
    check,
    compare,
    doctor,
    evaluate,
    explain,
    export,
    fit,
    generate,
    init,
    report,
    scripts,
    simulate,
    solve,
    study,
    tree,
    value,
    what_if,
)
from msplan.cli.arguments import Parser
from msplan.cli.output import complain, pin_streams, signs_of_life
from msplan.problem import errors
from msplan.problem.errors import MsplanError
from msplan.problem.terminal import printable
from msplan.runtime.launcher import launched
from msplan.runtime.signals import ignore_signals
from msplan.version import __version__

COMMANDS = {
    "init": init,
    "fit": fit,
    "tree": tree,
    "check": check,
    "solve": solve,
    "report": report,
    "evaluate": evaluate,
    "explain": explain,
    "what-if": what_if,
    "value": value,
    "simulate": simulate,
    "advance": advance,
    "compare": compare,
    "generate": generate,
    "study": study,
    "export": export,
    "doctor": doctor,
    "scripts": scripts,
}


def build_parser() -> Parser:
    parser = Parser(
        prog="msplan",
        description="Plan capacity over a tree of demand scenarios, with a proven gap.",
        epilog="Exit codes: 0 done, 2 bad input, 3 infeasible, 75 interrupted, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"msplan {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in COMMANDS.items():
        command = commands.add_parser(name, help=module.HELP, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    try:
        args = build_parser().parse_args(argv)
        with nullcontext() if getattr(args, "quiet", False) or launched()[2] else signs_of_life():
            return args.run(args)
    except (Exception, KeyboardInterrupt) as error:
        return _fail(printable(errors.explain(error)), errors.exit_code(error))


def command() -> NoReturn:
    """The entry point. It does not wait for a solver or a compiler that was left running at a time limit."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would crowd the other ranks
    gc.set_threshold(200_000)  # collecting while Numba and Pyomo load takes a tenth of a short solve
    pin_streams()
    code = main()
    gc.freeze()  # as does collecting them at exit
    ignore_signals()  # a launcher repeats them, and the exit code is settled
    if (background := sys.modules.get("msplan.solvers.background")) and background.stragglers():
        if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized():
            mpi.Finalize()
        os._exit(code)
    sys.exit(code)


def _fail(text: str, code: int) -> int:
    from msplan.runtime.world import world

    try:
        job = world()
    except MsplanError:  # the processes cannot talk, so only the launcher's first one speaks
        if launched()[2] == 0:
            complain(text)
        else:
            time.sleep(1)  # a launcher may kill the job as soon as one process exits
        return code
    return job.fail(text, code)
