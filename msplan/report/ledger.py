"""Today's decisions as lines of money that add up to the headline figure."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msplan.problem.actions import actions_now
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.words import counted, priced
from msplan.report.figures import running_paid
from msplan.report.tables import build_now, remove_now
from msplan.report.words import places

DIGITS = 4  # that the largest figure keeps at least


class Line(NamedTuple):
    kind: str  # "order", "open", "close", "remove" or "running"
    name: str
    money: float
    units: int = 0
    first_stage: int = 0  # in which an order serves
    others: int = 0  # how many lines this one stands for, if it is the rest of a list


class Ledger(NamedTuple):
    """The lines are rounded to `decimals`, so that they add up to `total` as shown."""

    lines: list[Line]
    total: float
    decimals: int
    running: bool  # nothing is paid once, so the money is the running cost of the first stage

    @property
    def is_cut(self) -> bool:
        return any(line.others for line in self.lines)


def ledger(result: Result, most_orders: int = 10, most_others: int = 2) -> Ledger:
    """Orders, openings, closings and removals, each with the most money first, and with long lists cut."""
    instance, sites = result.instance, result.instance.sites
    now, site = actions_now(instance, result.plan.schedule), {name: s for s, name in enumerate(sites.names)}
    builds = build_now(result)
    orders = [Line("order", one.facility, one.build_cost, one.ordered, one.first_stage) for one in builds]
    opens = [Line("open", name, float(sites.opening_cost[site[name]])) for name in now.opens]
    closes = [Line("close", name, float(sites.closing_cost[site[name]])) for name in now.closes]
    removals = [Line("remove", one.facility, one.cost, one.removed) for one in remove_now(result)]
    running, rest = not any(line.money for line in (*orders, *opens, *closes, *removals)), []
    if running:
        upkeep = [one.maintenance_cost * one.ordered / (one.units or 1) * (one.first_stage == 1) for one in builds]
        orders = [line._replace(money=money) for line, money in zip(orders, upkeep, strict=True)]
        rest = [Line("running", "Other running costs", float(running_paid(result)[0]) - sum(upkeep))]
    lines = [
        *_cut(orders, most_orders, places(instance)),
        *_cut(opens, most_others, ("site", "sites")),
        *_cut(closes, most_others, ("site", "sites")),
        *_cut(removals, most_others, places(instance)),
        *rest,
    ]
    exact = [line.money for line in lines]
    decimals = max(DIGITS - 1 - math.floor(math.log10(max(map(abs, [*exact, sum(exact)])) or 1e9)), 0)
    decimals = next(d for d in range(decimals + 1) if d == decimals or all(round(x, d) == x for x in exact))
    shown = apportioned(exact, decimals)
    lines = [line._replace(money=money) for line, money in zip(lines, shown, strict=True)]
    return Ledger(lines, round(sum(shown), decimals), decimals, running)


def apportioned(values: Sequence[float], decimals: int) -> list[float]:
    """Round each up or down so that their sum is the rounded sum; the largest remainders go up."""
    scaled = np.array(values) * 10.0**decimals
    steps = np.floor(scaled)
    steps[np.argsort(steps - scaled, kind="stable")[: round(float((scaled - steps).sum()))]] += 1
    return (steps / 10.0**decimals).tolist()


def in_full(instance: Instance, money: float, book: Ledger) -> str:
    return priced(instance, f"{money + 0.0:,.{book.decimals}f}")


def _cut(lines: list[Line], most: int, noun: tuple[str, str]) -> list[Line]:
    lines = sorted(lines, key=lambda line: -abs(line.money))
    if len(lines) <= most + 1:
        return lines
    rest = lines[most:]
    name = counted(len(rest), f"other {noun[0]}", f"other {noun[1]}")
    money, units = sum(line.money for line in rest), sum(line.units for line in rest)
    return [*lines[:most], Line(rest[0].kind, name, money, units, others=len(rest))]
