"""Whether a plan is feasible, written plainly from the data and apart from the model that the solvers get."""

from collections.abc import Iterator

import numpy as np

from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.instance import Instance
from msplan.problem.plan import (
    Flows,
    Schedule,
    facility_load,
    limited_amount,
    limited_flow,
    newly_open,
    received,
    schedule_from_orders,
    sent,
    served_needs,
    usable_capacity,
)
from msplan.problem.rules import ON_FLOWS, ON_UNITS
from msplan.problem.tolerance import ARITHMETIC, LINKED, TOLERANCE, forgiven_shortfall

MOST_UNITS = 2**53  # beyond this, floating point cannot count
ALIKE = "in this model these nodes must decide alike"


def schedule_fault(instance: Instance, schedule: Schedule, alike: Ints) -> str | None:
    """The first rule that the schedule breaks, in words. Each node must decide as the node `alike[node]` does."""
    return next(_schedule_faults(instance, schedule, alike), None)


def badly_served(instance: Instance, units: Floats, flows: Flows) -> Bools:
    """The nodes whose flows pass a capacity or a demand, leave mandatory demand unmet or break a rule; (nodes,)."""
    load, (nodes, periods, *_) = instance.values("load")[:, None], instance.demand_shape
    share = np.where(np.isinf(instance.values("shortage_cost")), 1.0, instance.values("min_served"))
    wanted, unmet = instance.needs * load, (instance.needs - served_needs(instance, flows)) * load
    total = wanted.sum((2, 3))
    noise = (LINKED if instance.operations else 10 * ARITHMETIC) * total
    overloaded = (facility_load(instance, flows) - usable_capacity(instance, units)).max(2) > noise
    missing = np.maximum(unmet - (1 - share) * wanted, 0) if instance.operations else unmet * share
    short = missing.sum((2, 3)) > forgiven_shortfall((wanted * share).sum((2, 3)), total, np.inf) + noise
    wrong = (overloaded | short | (unmet.reshape(nodes, periods, -1).min(2) < -noise)).any(1)
    wrong |= np.bincount(flows.node[~(flows.amount >= 0)], minlength=nodes) > 0
    for broken in _flow_faults(instance, flows, noise):
        wrong[broken] = True
    return wrong


def _flow_faults(instance: Instance, flows: Flows, noise: Floats) -> Iterator[Bools | Ints]:
    """For each rule on flows, the nodes that break it. `noise` is the load that counts as none; (nodes, periods)."""
    if instance.supply:
        passed = sent(instance, flows) @ np.eye(len(instance.sites.names))[instance.sites.of_facility]
        off = abs(passed - received(instance, flows)[..., len(instance.customers) :])[..., instance.hubs]
        yield ((off.max(3) * instance.values("load")).max(2) > noise).any(1)
    for limit in (limit for limit in instance.limits if limit.of in ON_FLOWS):
        amount, nodes = limited_flow(instance, flows, limit), instance.nodes_of(limit)
        scale = instance.total_demand[nodes] * abs(instance.weights_of(limit)).max() if limit.of == "served" else 1
        yield nodes[(amount < limit.min - LINKED * scale) | (amount > limit.max + LINKED * scale)]


def place(instance: Instance, node: int, facility: int) -> str:
    return f'facility "{instance.facilities[facility]}" at node "{instance.tree.nodes[node]}"'


def _schedule_faults(instance: Instance, schedule: Schedule, alike: Ints) -> Iterator[str]:
    yield from _unit_faults(instance, schedule, alike)
    yield from _site_faults(instance, schedule, alike)
    for limit in (limit for limit in instance.limits if limit.of in ON_UNITS):
        amount = limited_amount(instance, schedule, limit)
        for side, wrong in (
            ("min", amount < limit.min * (1 - TOLERANCE)),
            ("max", amount > limit.max * (1 + TOLERANCE)),
        ):
            for (k,) in _first(wrong):
                node, edge = instance.tree.nodes[instance.nodes_of(limit)[k]], f"{side} of {getattr(limit, side):,.12g}"
                yield f'the limit "{limit.name}" counts {amount[k]:,.12g} at node "{node}", against its {edge}'


def _unit_faults(instance: Instance, schedule: Schedule, alike: Ints) -> Iterator[str]:
    tree, (ordered, units, _) = instance.tree, schedule
    at_once = not instance.extensions  # then the user thinks in units held, and else in orders

    def has(n: int, i: int, counts: Floats = units) -> str:
        verb = "has" if counts is units else "orders"
        return f"{place(instance, n, i)} {verb} {repr(counts[n, i].item()).removesuffix('.0')}"

    for counts in (units, ordered) if at_once else (ordered, units):
        for n, i in _first(~np.isfinite(counts) | (counts != np.round(counts))):
            yield f"{has(n, i, counts)}, which is not a whole number"
    most = np.minimum(instance.max_units, MOST_UNITS)
    for n, i in _first(units > most):
        yield f"{has(n, i)}, more than its max_units of {most[i]:.0f}"
    for n, i in _first(ordered < 0):
        source = f'at its parent "{tree.nodes[tree.parent[n]]}"' if n else "initial_units"
        fewer = f"{has(n, i)}, fewer than the {units[n, i] - ordered[n, i]:.0f} {source}"
        yield f"{fewer if at_once else has(n, i, ordered)}; units are never removed"
    for n, i in _first((ordered > 0) & (tree.stage[:, None] + instance.lead_time >= tree.stages)):
        yield f"{has(n, i, ordered)}, which would arrive after the last stage"
    following = schedule_from_orders(instance, ordered, schedule.open).units
    for n, i in _first(units != following):
        yield f"{has(n, i)}, but the units owned and the orders on its path leave {following[n, i]:.0f} in service"
    for n, i in _first(ordered != ordered[alike]):
        counts = units if at_once else ordered
        yield f'{has(n, i, counts)}, but {counts[alike[n], i]:.0f} at node "{tree.nodes[alike[n]]}"; {ALIKE}'


def _site_faults(instance: Instance, schedule: Schedule, alike: Ints) -> Iterator[str]:
    tree, sites, is_open = instance.tree, instance.sites, schedule.open
    for wrong, words in (
        ((is_open != 0) & (is_open != 1), "is partly open; open must be 0 or 1"),
        (newly_open(instance, schedule) < 0, "is closed again; a site never closes"),
        ((is_open != is_open[alike]) & sites.undecided, f"opens on only some branches; {ALIKE}"),
    ):
        for n, s in _first(wrong):
            yield f'site "{sites.names[s]}" at node "{tree.nodes[n]}" {words}'
    for n, i in _first((schedule.ordered > 0) & (is_open[:, sites.of_facility] == 0)):
        yield f"{place(instance, n, i)} orders although its site is not open"


def _first(wrong: Bools) -> list[tuple[int, ...]]:
    return [tuple(map(int, np.unravel_index(wrong.argmax(), wrong.shape)))] if wrong.any() else []
