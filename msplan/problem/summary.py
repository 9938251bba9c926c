"""The parts of a summary that tell of the plan: what it costs or earns, and what to do."""

from collections.abc import Sequence
from functools import partial

from msplan.problem.actions import Actions, actions_now, later_closings
from msplan.problem.instance import Instance
from msplan.problem.performance import accounts, expected_shrinking, running_costs_in_money
from msplan.problem.plan import Plan, revenue
from msplan.problem.triggers import triggers_in_words
from msplan.problem.words import (
    PROFIT,
    a_year,
    counted,
    exact_money,
    goal_of,
    listing,
    order_verb,
    ordering_now,
    stage_name,
    unit_name,
)

MOST_SITES_LISTED = 10


def expected_figures(instance: Instance, plan: Plan) -> dict[str, str]:
    shrinking = expected_shrinking(instance, plan)
    apart = {f"  of which {label.lower()}": exact_money(instance, part) for label, part in shrinking.items() if part}
    if not instance.operations:
        return {"Expected cost": exact_money(instance, plan.expected_cost)} | apart
    books = accounts(instance, plan)
    earned, costs, penalties, profit = (exact_money(instance, each) for each in books)
    if goal_of(instance) is not PROFIT:
        split = f" ({costs} paid, and {penalties} of shortage penalties)" * bool(books.penalties)
        return {"Expected cost": exact_money(instance, plan.expected_cost) + split} | apart
    rows = {"Expected revenue": earned, "Expected costs": costs, **apart, "Expected profit": profit}
    if books.penalties:
        rows["Shortage penalties"] = f"{penalties} expected (not paid, so only the risk-adjusted profit counts them)"
    return rows


def what_to_do(instance: Instance, plan: Plan) -> list[str]:
    return [*_now(instance, plan), *triggers_in_words(instance, plan.schedule), *_later(instance, plan)]


def _now(instance: Instance, plan: Plan) -> list[str]:
    schedule, in_money = plan.schedule, partial(exact_money, instance)
    now, verb = actions_now(instance, schedule), order_verb(instance)
    lines = [f"{verb} nothing now. {_cost_now(instance, plan, now)}"]
    if now.orders:
        arrivals = (_arrival(instance, facility) for facility in ordering_now(schedule))
        orders = [(name + arrival, count) for (name, count), arrival in zip(now.orders, arrivals, strict=True)]
        lines = _listed(instance, verb, orders, [_cost_now(instance, plan, now)])
    if now.opens:
        lines.append(f"Open now: {listing(now.opens)}.")
    if now.closes:
        paid = now.payments_in_words(in_money, ["Closing"])
        lines.append(" ".join([f"Close now: {listing(now.closes)}.", *paid]))
    if now.removals:
        lines += _listed(instance, "Remove", now.removals, now.payments_in_words(in_money, ["Removal", "Resale"]))
    return lines


def _cost_now(instance: Instance, plan: Plan, now: Actions) -> str:
    yearly = a_year(instance)
    cost = f"The first stage costs {exact_money(instance, plan.node_cost[0])}."
    if not instance.is_basic:
        running = exact_money(instance, running_costs_in_money(instance, plan)[0])
        if now.spend:
            cost = f"The spend is {exact_money(instance, now.spend)}, and running costs add {running}{yearly}."
        elif yearly or now.payments:
            cost = f"Running costs are {running}{yearly}."
        elif instance.operations:
            cost = f"The first stage costs {running}."
    if goal_of(instance) is PROFIT:
        cost += f" The revenue is {exact_money(instance, revenue(instance, plan.flows)[0])}{yearly}."
    return cost


def _listed(instance: Instance, verb: str, counts: Sequence[tuple[str, int]], sentences: Sequence[str]) -> list[str]:
    rows, rest = list(counts[:MOST_SITES_LISTED]), counts[MOST_SITES_LISTED:]
    if rest:
        others = counted(len(rest), "other facility", "other facilities")
        rows.append((f"at {others}", sum(count for _, count in rest)))
    total = sum(count for _, count in counts)
    what = f"{total:,} {unit_name(instance, total)} at {counted(len(counts), 'facility', 'facilities')}"
    return [" ".join([f"{verb} now: {what}.", *sentences]), *(f"{count:>12,}  {name}" for name, count in rows)]


def _arrival(instance: Instance, facility: int) -> str:
    stage = int(instance.arrival[0, facility])
    return f", in service from {stage_name(instance, 1 + stage)}" if stage else ""


def _later(instance: Instance, plan: Plan) -> list[str]:
    closings = later_closings(instance, plan.schedule)
    lines = [f"  {site} closes {when}." for site, when in closings[:MOST_SITES_LISTED]]
    if rest := closings[MOST_SITES_LISTED:]:
        lines.append(f"  {counted(len(rest), 'other site')} may close too.")
    return ["", "Later closings:", *lines] if lines else []
