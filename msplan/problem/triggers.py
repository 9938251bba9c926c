"""What a plan orders at the next stage, by the demand that then comes."""

from typing import NamedTuple

import numpy as np

from msplan.problem.instance import Instance
from msplan.problem.schedule import Schedule, newly_open
from msplan.problem.words import aligned, listing, order_verb, rounded, stage_name, total_unit, unit_name

MOST_LINES = 12


class Trigger(NamedTuple):
    """Neighbouring branches that act alike. Their range ends halfway to the next branch's total demand."""

    nodes: tuple[str, ...]
    low: float
    high: float
    probability: float
    orders: tuple[tuple[str, int], ...]  # the largest first
    opens: tuple[str, ...]
    spend: float

    @property
    def units(self) -> int:
        return sum(count for _, count in self.orders)

    @property
    def demand(self) -> str:
        if self.high == np.inf:
            return f"over {self._shown(self.low)}" if self.low else "any"
        return f"{self._shown(self.low)} to {self._shown(self.high)}" if self.low else f"up to {self._shown(self.high)}"

    def action(self, instance: Instance, most: int = 3) -> str:
        if not self.orders:
            return f"open {listing(self.opens, most)}" if self.opens else "nothing"
        places = listing([f"{count:,} at {name}" for name, count in self.orders], most, "the rest at {:,} others")
        places = f": {places}" if len(self.orders) > 1 else f" at {self.orders[0][0]}"
        opening = f"; open {listing(self.opens, most)}" * bool(self.opens)
        return f"{self.units:,} {unit_name(instance, self.units)}{places}{opening}"

    def _shown(self, end: float) -> str:
        """With more digits where three would not tell the ends apart."""
        return rounded(end, next((d for d in range(3, 12) if rounded(self.low, d) != rounded(self.high, d)), 3))


def next_triggers(instance: Instance, schedule: Schedule) -> list[Trigger]:
    """By rising demand. Branches of equal demand, which differ in prices or by customer, share a range."""
    tree, sites = instance.tree, instance.sites
    if tree.stages < 2:
        return []
    children = np.arange(len(tree))[tree.levels[1]]
    levels, rank = np.unique(instance.total_demand[children], return_inverse=True)
    edges = np.r_[0, (levels[1:] + levels[:-1]) / 2, np.inf].tolist()
    opened, price = newly_open(instance, schedule) * sites.undecided, instance.at_nodes("build_cost")
    found: list[Trigger] = []
    for k in np.argsort(rank, kind="stable"):
        n, ordered = children[k], schedule.ordered[children[k]]
        largest = np.argsort(-ordered, kind="stable")[: np.count_nonzero(ordered)]
        one = Trigger(
            (tree.nodes[n],),
            edges[rank[k]],
            edges[rank[k] + 1],
            float(tree.conditional[n]),
            tuple((instance.facilities[i], int(ordered[i])) for i in largest),
            tuple(sites.names[s] for s in np.flatnonzero(opened[n])),
            float(ordered @ price[n] + opened[n] @ sites.opening_cost),
        )
        if found and found[-1][4:] == one[4:]:
            last = found.pop()
            one = one._replace(
                nodes=last.nodes + one.nodes, low=last.low, probability=last.probability + one.probability
            )
        found.append(one)
    return found


def triggers_in_words(instance: Instance, schedule: Schedule) -> list[str]:
    if not (found := next_triggers(instance, schedule)):
        return []
    when, verb = f"In {stage_name(instance, 2)}", order_verb(instance).lower()
    if len(found) == 1:
        return ["", f"{when}, whatever the demand, {verb} {found[0].action(instance)}."]
    shown = [found[k] for k in np.linspace(0, len(found) - 1, min(len(found), MOST_LINES)).round().astype(int)]
    rows = [(one.demand, f"{one.probability:.0%}", listing(one.nodes, 2), one.action(instance)) for one in shown]
    heading = "total demand" + f" ({total_unit(instance)})" * bool(instance.demand_unit)
    table = aligned([(heading, "chance", "branch", verb), *rows], left=(0, 2, 3))
    sample = f" ({len(shown)} of {len(found):,} cases)" * (len(shown) < len(found))
    cause = "branch" if instance.node_data else "demand"
    return ["", f"{when}, {verb} by the {cause} that comes{sample}:", *(f"  {line}" for line in table)]
