"""Names, numbers and verdicts as the page and the workbook show them."""

import math
import re
from decimal import ROUND_CEILING, Context

from msplan.analysis.whatif.answers import Answer
from msplan.problem.actions import actions_now
from msplan.problem.instance import Instance
from msplan.problem.result import Result, Status
from msplan.problem.rules import Limit
from msplan.problem.words import (
    PROFIT,
    WIDEST_GAP,
    counted,
    goal_of,
    listing,
    money,
    order_verb,
    ordering_now,
    priced,
    rounded,
    stage_name,
    stage_names,
    unit_name,
)

LEAST_SHOWN = 1e-6  # gap
SHARES = ("served_share", "reserve")  # the limits whose figures are percentages
ENDINGS = {
    Status.OPTIMAL: "The solve reached the gap asked for.",
    Status.FEASIBLE: "Unfinished: the method ended short of the gap asked for.",
    Status.TIME_LIMIT: "Unfinished: the solve stopped at its time limit.",
    Status.WORK_LIMIT: "Unfinished: the solve stopped at its work limit.",
    Status.STALLED: "Unfinished: the solve stopped because its gap had stalled.",
    Status.INTERRUPTED: "Unfinished: the solve was interrupted.",
}


def amount(value: float) -> str:
    """Three significant digits, as in 0.0123, 12,300 and 4.56M."""
    return brief(value) if abs(value) >= 999_500 else rounded(value)


def in_money(instance: Instance, value: float) -> str:
    return priced(instance, amount(value))


def brief(value: float) -> str:
    """As `amount`, but short from 10,000 up, as in 12.3k."""
    near = float(f"{value:.3g}")
    for size, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= 10_000 and abs(near) >= size:
            return f"{near / size:,g}{letter}"
    return rounded(value)


def whole(count: float) -> str:
    """A count of things is never rounded."""
    return f"{count:,.12g}"


def room_to_save(result: Result) -> float:
    """The cost less the bound, rounded up to three significant digits so that it stays true.

    It is 0 where the two agree in every digit that the log prints.
    """
    room = (result.objective - result.lower_bound) * (money(result.objective) != money(result.lower_bound))
    return float(Context(3, ROUND_CEILING).create_decimal(f"{room:.12g}"))


def percent(share: float) -> str:
    return f"{rounded(100 * share)}%"


def percent_at_most(share: float) -> str:
    """Three significant digits, rounded up so that a proven limit stays true."""
    if share <= 0:
        return "0%"
    if share > WIDEST_GAP:
        return f"over {percent(WIDEST_GAP)}"
    if share < LEAST_SHOWN:
        return percent(LEAST_SHOWN)
    step = 10.0 ** (math.floor(math.log10(share)) - 2)
    return percent(math.ceil(share / step - 1e-9) * step)


def sentence(text: str) -> str:
    """With a capital at the start, unless the first word has capitals of its own, as kW does."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].islower() else text


def case_title(case: "Answer") -> str:
    return case.title or case.case


def unbroken(changes: str) -> str:
    """Keep each change, such as -3, on the line of the name before it."""
    return re.sub(r" (?=[+-]\d)", "\u00a0", changes)


def places(instance: Instance) -> tuple[str, str]:
    """The word for one facility and for several. Where each is its own site, that is the plainer word."""
    return ("facility", "facilities") if instance.site else ("site", "sites")


def stage_heading(instance: Instance, stage: int) -> str:
    if stage_names(instance):
        return stage_name(instance, stage) + " (now)" * (stage == 1)
    return "Now" if stage == 1 else f"Stage {stage}"


def after_salvage(instance: Instance) -> str:
    """For the label of a stage's cost or profit."""
    return ", after salvage" if instance.salvage else ""


def limited(instance: Instance, limit: Limit) -> str:
    """What a limit counts."""
    units = unit_name(instance)
    kinds = {"ordered": f"{units} ordered", "units": f"{units} in service", "reserve": "reserve margin"}
    kinds |= {"opened": "sites opened", "open": "sites open", "served": "amount sent", "served_share": "share served"}
    return kinds.get(limit.of, limit.of) + qualifiers(instance, limit)


def qualifiers(instance: Instance, limit: Limit) -> str:
    """Its `times` and its `since`, to follow what it is of."""
    times = (", with capacity" * (limit.of == "reserve") + f" times {limit.times}") * bool(limit.times)
    return times + (f", summed since {stage_name(instance, limit.since)}" if limit.since else "")


def limit_figure(instance: Instance, limit: Limit, value: float) -> str:
    """In the limit's own unit. Weights make it a plain number, unless it is a share."""
    if limit.of in SHARES:
        return percent(value)
    if limit.times or limit.of in ("capacity", "served"):
        return amount(value)
    return in_money(instance, value) if limit.of == "spend" else whole(value)


def revisions(result: Result) -> str:
    return listing([stage_name(result.instance, stage) for stage in result.revise])


def headline(result: Result) -> str:
    instance, schedule = result.instance, result.plan.schedule
    now, verb = actions_now(instance, schedule), order_verb(instance)
    sites = counted(len(set(instance.sites.of_facility[ordering_now(schedule)])), "site")
    clauses = {
        f"{verb} {now.ordered:,} {unit_name(instance, now.ordered)} at {sites}": now.orders,
        f"open {counted(len(now.opens), 'site')}": now.opens and not now.orders,
        f"close {counted(len(now.closes), 'site')}": now.closes,
        f"remove {now.removed:,} {unit_name(instance, now.removed)}": now.removals,
    }
    text = listing([clause for clause, done in clauses.items() if done])
    return f"{text[0].upper()}{text[1:]} now" if text else f"{'Change' if instance.shrinks else verb} nothing now"


def is_priced(result: Result) -> bool:
    """Whether the plan came from outside, so that no search for the best one was made."""
    return result.method == "evaluate"


def ending(result: Result) -> str:
    if result.outdated:
        return result.outdated
    if not is_priced(result):
        return ENDINGS[result.status]
    rest = f" Its decisions were fixed in {result.fixed_stages}, and msplan planned the rest."
    return "This plan was given to msplan, which checked and priced it." + rest * bool(result.fixed_stages)


def no_plan_in_words(case: Answer) -> str:
    """The solver's own account names nodes and gives advice, so it is left to the workbook."""
    if case.note.startswith("Infeasible"):
        rule = re.search(r'the limit "(.*?)"', case.note)
        return f"No plan can meet the demand within the limits{f', such as {rule[1]}' if rule else ''}."
    return "No plan was found within the work that was allowed."


def guarantee(result: Result) -> str:
    if result.outdated:
        return "Nothing is proven of this plan."
    rival = "no plan" if result.model == "multistage" else f"no {result.model} plan"
    goal = goal_of(result.instance)
    better, improve = ("higher", "raise") if goal is PROFIT else ("lower", "lower")
    if result.gap <= 0:
        return f"It is proven that {rival} has a {better} risk-adjusted {goal.noun}."
    most = percent_at_most(result.gap) if result.gap <= 1 else in_money(result.instance, room_to_save(result))
    return f"It is proven that {rival} can {improve} the risk-adjusted {goal.noun} by more than {most}."
