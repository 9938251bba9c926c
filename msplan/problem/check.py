"""Whether a plan is feasible, written plainly from the data and apart from the model that the solvers get."""

from collections.abc import Iterator

import numpy as np

from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.instance import Instance
from msplan.problem.plan import Flows, facility_load, limited_flow, received, sent, served_needs, usable_capacity
from msplan.problem.rules import ON_DESIGN, ON_FLOWS, Limit
from msplan.problem.schedule import Schedule, newly_closed, removable_units, removed_units, schedule_of
from msplan.problem.tallies import SIDES, given_sides, limited_amount, limited_sum, tally
from msplan.problem.tolerance import ARITHMETIC, CANCELLING, LINKED, TOLERANCE, forgiven_shortfall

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
    yield from _removal_faults(instance, schedule, alike)
    yield from _site_faults(instance, schedule, alike)
    yield from _rule_faults(instance, schedule)
    for limit in (limit for limit in instance.limits if limit.of in ON_DESIGN):
        for side in reversed(given_sides(limit)):
            yield from _limit_faults(instance, schedule, limit, side)


def _limit_faults(instance: Instance, schedule: Schedule, limit: Limit, side: str) -> Iterator[str]:
    rows = tally(instance, limit, side)
    excess = SIDES[side] * (rows.edge - limited_sum(instance, schedule, limit, rows))
    noise = CANCELLING * limited_sum(instance, schedule, limit, rows, gross=True) if limit.times else 0
    for (k,) in _first(excess > TOLERANCE * abs(rows.edge) + noise):
        node, amount = instance.tree.nodes[rows.node[k]], limited_amount(instance, schedule, limit, rows)[k]
        against = f"against its {side} of {getattr(limit, side):,.12g}"
        yield f'the limit "{limit.name}" counts {amount:,.12g} at node "{node}", {against}'


def _rule_faults(instance: Instance, schedule: Schedule) -> Iterator[str]:
    if rules := instance.rules:
        values = schedule.units, schedule.ordered, removed_units(instance, schedule), schedule.open
        short = rules.least - rules.sums(values)
        for (k,) in _first(short > TOLERANCE * abs(rules.least) + CANCELLING * rules.sums(values, gross=True)):
            name, node = rules.names[rules.name[k]], instance.tree.nodes[rules.node[k]]
            yield f'the rule "{name}" is missed by {short[k]:,.12g} at node "{node}"'


def _unit_faults(instance: Instance, schedule: Schedule, alike: Ints) -> Iterator[str]:
    tree, ordered, units = instance.tree, schedule.ordered, schedule.units
    at_once = instance.is_basic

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
        rule = "an order is never negative" if instance.removes[i] else "units are never removed"
        yield f"{fewer if at_once else has(n, i, ordered)}; {rule}"
    for n, i in _first((ordered > 0) & (instance.arrival == tree.stages)[tree.stage]):
        yield f"{has(n, i, ordered)}, which would arrive after the last stage"
    following = schedule_of(instance, ordered, schedule.open, schedule.removed).units
    for n, i in _first(units != following):
        decisions = "orders and removals" if instance.removes[i] else "orders"
        yield f"{has(n, i)}, but the units owned and the {decisions} on its path leave {following[n, i]:.0f} in service"
    for n, i in _first(ordered != ordered[alike]):
        counts = units if at_once else ordered
        yield f'{has(n, i, counts)}, but {counts[alike[n], i]:.0f} at node "{tree.nodes[alike[n]]}"; {ALIKE}'


def _removal_faults(instance: Instance, schedule: Schedule, alike: Ints) -> Iterator[str]:
    if not instance.removes.any():
        return
    tree, vintages, removed = instance.tree, instance.vintages, schedule.removed
    totals = removed_units(instance, schedule)

    def removes(n: int, i: int) -> str:
        return f"{place(instance, n, i)} removes {totals[n, i]:.12g}"

    for n, v in _first((removed < 0) | (removed != np.round(removed))):
        yield f"{removes(n, vintages.facility[v])}; a removal is a whole number, and never negative"
    for n, i in _first((totals > 0) & np.isinf(instance.values("removal_cost"))):
        yield f"{removes(n, i)}, but it has no removal_cost there"
    left = removable_units(instance, schedule.ordered) - tree.path_sums(removed) + removed
    left *= vintages.alive[tree.stage]
    for n, v in _first(removed > left):
        i = vintages.facility[v]
        most = left[n, vintages.of(i)].sum()
        count = f"only {most:.0f}" if most < totals[n, i] else "not all of those units"
        yield f"{removes(n, i)}, but {count} served in the stage before, or exist at the start, and would still serve"
    for n, v in _first(removed != removed[alike]):
        i = vintages.facility[v]
        other = f"{totals[alike[n], i]:.0f}" if totals[alike[n], i] != totals[n, i] else "other units"
        yield f'{removes(n, i)}, but {other} at node "{tree.nodes[alike[n]]}"; {ALIKE}'


def _site_faults(instance: Instance, schedule: Schedule, alike: Ints) -> Iterator[str]:
    tree, sites, is_open, closed = instance.tree, instance.sites, schedule.open, newly_closed(instance, schedule)
    never = "a site never closes" + " without a closing_cost and a fixed or opening cost" * instance.shrinks
    for wrong, words in (
        ((is_open != 0) & (is_open != 1), "is partly open; open must be 0 or 1"),
        ((closed > 0) & ~sites.closable, f"is closed again; {never}"),
        (is_open * tree.path_sums(closed) > 0, "opens again; a site closes for good"),
        (
            (is_open != is_open[alike]) & sites.decided,
            f"{'is open' if closed.any() else 'opens'} on only some branches; {ALIKE}",
        ),
    ):
        for n, s in _first(wrong):
            yield f'site "{sites.names[s]}" at node "{tree.nodes[n]}" {words}'
    for counts, verb in ((schedule.ordered, "orders"), (schedule.units, "has units")):
        for n, i in _first((counts > 0) & (is_open[:, sites.of_facility] == 0)):
            yield f"{place(instance, n, i)} {verb} although its site is not open"


def _first(wrong: Bools) -> list[tuple[int, ...]]:
    return [tuple(map(int, np.unravel_index(wrong.argmax(), wrong.shape)))] if wrong.any() else []
