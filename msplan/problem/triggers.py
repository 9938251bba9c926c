"""What a plan does at the next stage, by the demand that then comes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from msplan.problem.actions import Actions, actions_at
from msplan.problem.instance import Instance
from msplan.problem.schedule import Schedule
from msplan.problem.words import aligned, listing, order_verb, rounded, stage_name, total_unit

MOST_LINES = 12


class Trigger(NamedTuple):
    """Neighbouring branches that act alike. Their range ends halfway to the next branch's total demand."""

    nodes: tuple[str, ...]
    low: float
    high: float
    probability: float
    actions: Actions

    @property
    def demand(self) -> str:
        if self.high == np.inf:
            return f"over {self._shown(self.low)}" if self.low else "any"
        return f"{self._shown(self.low)} to {self._shown(self.high)}" if self.low else f"up to {self._shown(self.high)}"

    def _shown(self, end: float) -> str:
        """With more digits where three would not tell the ends apart."""
        return rounded(end, next((d for d in range(3, 12) if rounded(self.low, d) != rounded(self.high, d)), 3))


def next_triggers(instance: Instance, schedule: Schedule) -> list[Trigger]:
    """By rising demand. Branches of equal demand, which differ in prices or by customer, share a range."""
    tree = instance.tree
    if tree.stages < 2:
        return []
    children = np.arange(len(tree))[tree.levels[1]]
    levels, rank = np.unique(instance.total_demand[children], return_inverse=True)
    edges = np.r_[0, (levels[1:] + levels[:-1]) / 2, np.inf].tolist()
    actions = actions_at(instance, schedule, children)
    found: list[Trigger] = []
    for k in np.argsort(rank, kind="stable"):
        n = children[k]
        one = Trigger((tree.nodes[n],), edges[rank[k]], edges[rank[k] + 1], float(tree.conditional[n]), actions[k])
        if found and found[-1].actions == one.actions:
            last = found.pop()
            one = one._replace(
                nodes=last.nodes + one.nodes, low=last.low, probability=last.probability + one.probability
            )
        found.append(one)
    return found


def only_orders(triggers: Sequence[Trigger]) -> bool:
    """Whether a table of them can have "order" as its heading, and no verb in its rows."""
    return all(one.actions.is_order for one in triggers)


def triggers_in_words(instance: Instance, schedule: Schedule) -> list[str]:
    if not (found := next_triggers(instance, schedule)):
        return []
    when, verb, plain = f"In {stage_name(instance, 2)}", order_verb(instance).lower(), only_orders(found)
    if len(found) == 1:
        action = found[0].actions.in_words(instance) or f"{'change' if instance.shrinks else verb} nothing"
        return ["", f"{when}, whatever the demand, {action}."]
    shown = [found[k] for k in np.linspace(0, len(found) - 1, min(len(found), MOST_LINES)).round().astype(int)]
    rows = [
        (
            one.demand,
            f"{one.probability:.0%}",
            listing(one.nodes, 2),
            one.actions.in_words(instance, verb=not plain) or "nothing",
        )
        for one in shown
    ]
    heading = "total demand" + f" ({total_unit(instance)})" * bool(instance.demand_unit)
    table = aligned([(heading, "chance", "branch", verb if plain else "action"), *rows], left=(0, 2, 3))
    sample = f" ({len(shown)} of {len(found):,} cases)" * (len(shown) < len(found))
    cause = "branch" if instance.node_data else "demand"
    lead = f"{when}, {verb if plain else 'act'} by the {cause} that comes{sample}:"
    return ["", lead, *(f"  {line}" for line in table)]


def trigger_columns(instance: Instance, schedule: Schedule) -> dict[str, list[Any]]:
    """The table of `Result.triggers`."""
    names = ["demand_from", "demand_to", "probability", "facility", "ordered", "removed", "site", "opened", "closed"]
    rows = []
    for one in next_triggers(instance, schedule):
        orders, removals = dict(one.actions.orders), dict(one.actions.removals)
        own: list[tuple[Any, ...]] = [
            (name, orders.get(name, 0), removals.get(name, 0), None, 0, 0) for name in orders | removals
        ]
        own += [(None, 0, 0, site, 1, 0) for site in one.actions.opens]
        own += [(None, 0, 0, site, 0, 1) for site in one.actions.closes]
        rows += [(one.low, one.high, one.probability, *row) for row in own or [(None, 0, 0, None, 0, 0)]]
    return {name: [row[k] for row in rows] for k, name in enumerate(names)}
