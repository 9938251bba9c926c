"""Options that several commands take, in the same words."""

import argparse
import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from msplan.cli.arguments import folder, number
from msplan.cli.output import say

if TYPE_CHECKING:
    from msplan.problem.instance import Instance
    from msplan.workers import Workers


def _or_inf(kind: str) -> Callable[[str], float]:
    finite = number(f"{kind}, 0 or more, or inf", lambda value: value >= 0)
    return lambda text: math.inf if text.strip().lower() == "inf" else finite(text)


def _share_or_percent(text: str, widest: float) -> float:
    """A bare number above `widest` is as likely a percentage as a share."""
    if text.endswith("%"):
        return float(text[:-1]) / 100
    if widest < float(text) <= 100:
        other = f", or {100 * float(text):g}% if you mean that" if float(text) <= 1 else ""
        raise argparse.ArgumentTypeError(f"as a share, {text} is {float(text):.0%}. Write {text}%{other}")
    return float(text)


def _gap(text: str) -> float:
    from msplan.problem.doubts import WIDE_GAP

    return _share_or_percent(text, WIDE_GAP)


INTERRUPTED = 75
work = _or_inf("a number of units of work")
time_limit = _or_inf("a number of seconds")
count = number("a whole number, 1 or more", lambda value: value >= 1, int)
share = number("a share from 0 to 1", lambda value: 0 <= value <= 1)
share_or_percent = number("a share from 0 to 1, such as 1e-4 or 0.01%", lambda value: 0 <= value <= 1, _gap)
threshold = number(
    "a share from 0 to 1, such as 0.1 or 10%", lambda value: 0 <= value <= 1, partial(_share_or_percent, widest=0.99)
)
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
        help="the weight on the worst outcomes at each branching, in place of the instance's",
    )
    add(
        "--confidence",
        type=number("a number from 0 to below 1", lambda value: 0 <= value < 1),
        metavar="A",
        help="0.95 makes those the worst 5%%, in place of the instance's",
    )


def instance_from(args: argparse.Namespace, workers: "Workers | None" = None) -> "Instance":
    from msplan.io.instance.reader import read_together
    from msplan.workers import SERIAL

    return read_together(args.instance, workers or SERIAL).with_risk(args.risk_weight, args.confidence)


def log_about(args: argparse.Namespace, instance: "Instance") -> Callable[[str], None]:
    """Prints lines that hold the instance's names, on the first rank and unless the command is quiet."""
    from msplan.problem.words import for_terminal
    from msplan.runtime.world import world

    return (lambda text: None) if args.quiet or world().rank else lambda text: say(for_terminal(instance, text))


def add_rules(parser: argparse.ArgumentParser) -> None:
    about = "a Python function that adds constraints to each scenario's Pyomo model"
    parser.add_argument("--rules", metavar="FILE[:NAME]", help=about)


def under_rules(args: argparse.Namespace, instance: "Instance") -> "Instance":
    """Every rank calls this."""
    if args.rules is None:
        return instance
    from msplan.api.rules import function_in_file, with_rules
    from msplan.runtime.world import world

    with world().together():
        return with_rules(world(), instance, function_in_file(args.rules))


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model",
        choices=("multistage", "two-stage", "adaptive"),
        default="multistage",
        help="multistage (the default) adapts orders to the demand seen; two-stage fixes them all now; "
        "adaptive fixes them now and again at the stages of --revise",
    )
    parser.add_argument(
        "--revise", type=_stages, default=(), metavar="A,B", help="the stages at which the adaptive model decides again"
    )


def add_limits(
    parser: argparse.ArgumentParser,
    default_work: str = "the instance's, or else without a time limit until the gap stalls",
    default_time: str = "the instance's, if any",
) -> None:
    add = parser.add_argument_group("limits").add_argument
    add(
        "--gap",
        type=share_or_percent,
        help="the gap to prove, as a share or with a %% sign (default: the instance's, or else 1e-4, which is 0.01%%)",
    )
    add(
        "--work-limit",
        type=work,
        metavar="W",
        help="stop after W units of counted work, each about a second, with the same answer every time "
        f"(default: {default_work}; inf lifts it)",
    )
    add(
        "--time-limit",
        type=time_limit,
        metavar="S",
        help=f"stop with the best answer after about S seconds (default: {default_time}; inf lifts it)",
    )
    add("--threads", type=count, metavar="N", help="threads for each process (default: its share of the cores)")


def limits_from(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `add_limits`' options. Where one is not stated, the instance's own setting applies."""
    from msplan.runtime.options import DEFAULT_GAP

    return {
        "gap": DEFAULT_GAP if args.gap is None else args.gap,
        "time_limit": args.time_limit,
        "work_limit": args.work_limit,
        "threads": args.threads,
    }


def _stages(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(part) for part in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f'"{text}" is not a list of stages, such as 3,5') from None
