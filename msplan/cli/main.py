"""Choose the command, and turn failures into one message and an exit code."""

from collections.abc import Sequence

from msplan.cli import check, solve
from msplan.cli.arguments import Parser
from msplan.cli.output import complain
from msplan.problem.errors import MsplanError, exit_code, explain
from msplan.version import __version__

COMMANDS = {"solve": solve, "check": check}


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
        return args.run(args)
    except (Exception, KeyboardInterrupt) as error:
        return _fail(explain(error), exit_code(error))


def _fail(text: str, code: int) -> int:
    from msplan.parallel.world import world

    try:
        job = world()
    except MsplanError:
        complain(text)
        return code
    return job.fail(text, code)
