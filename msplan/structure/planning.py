"""From whole units to a feasible plan with least-cost flows."""

import numpy as np

from msplan.problem.arrays import Floats
from msplan.problem.decisions import Decisions
from msplan.problem.errors import SolverError
from msplan.problem.instance import Instance
from msplan.problem.plan import Flows, Plan, capacity_cost, plan_from_costs
from msplan.structure.capacity import least_units, open_routes, per_unit, round_up, running_max, useful_units
from msplan.structure.rounding import round_units
from msplan.structure.team import ALONE, Team
from msplan.structure.transport import Transport


def complete_plan(
    instance: Instance, decisions: Decisions, units: Floats, team: Team = ALONE, wish: Floats | None = None
) -> Plan:
    """Serve every node from `units` (decisions, facilities), adding units where the routes leave demand unmet.

    Extra units go where `wish`, the fractional solution, most exceeds the count.
    """
    transport, everywhere = Transport(instance), np.arange(len(instance.tree))
    flows, cost, short = transport.serve(everywhere, units[decisions.of_node], team)
    if short.any():
        before, units, limit = units, units.copy(), useful_units(instance)
        for stage, level in enumerate(instance.tree.levels):
            for node in everywhere[level][short[level]]:
                k = decisions.of_node[node]
                _relieve(transport, node, units[k], (before if wish is None else wish)[k], limit)
            if stage + 1 < instance.tree.stages:
                units = running_max(decisions, units)
        changed = (units != before).any(1)[decisions.of_node]
        again = transport.serve(everywhere[changed], units[decisions.of_node[changed]], team)
        if again.short.any():
            raise SolverError("the flows leave demand unmet although the units suffice.")
        flows, cost[changed] = Flows.join([flows.where(~changed[flows.node]), again.flows]), again.cost
    return _assemble(instance, units[decisions.of_node], flows, cost, team)


def nearest_plan(instance: Instance, decisions: Decisions, team: Team = ALONE) -> Plan:
    """A first plan, at once: every customer goes to its nearest facility, which builds what that takes."""
    tree, sites = instance.tree, len(instance.facilities)
    price = np.where(open_routes(instance), instance.cost, np.inf)
    nearest, least = price.argmin(1), price.min(1)
    served = least < instance.shortage_cost
    least = np.minimum(least, instance.shortage_cost)
    load, cost = np.zeros((len(tree), sites)), np.zeros(len(tree))
    for t, level in enumerate(tree.levels):
        load[level] = instance.demand[level] @ ((nearest[t][:, None] == np.arange(sites)) & served[t][:, None])
        cost[level] = instance.demand[level] @ np.where(np.isfinite(least[t]), least[t], 0)
    units = least_units(instance, decisions, load)
    if (units > instance.max_units).any():
        wish = least_units(instance, decisions, load, whole=False)
        return complete_plan(instance, decisions, round_units(instance, decisions, wish), team, wish)
    mine = team.share(len(tree))
    node, customer = np.nonzero(instance.demand[mine] * served[tree.stage[mine]])
    node += mine.start
    flows = Flows(node, nearest[tree.stage[node], customer], customer, instance.demand[node, customer])
    return _assemble(instance, units[decisions.of_node], flows, cost, team)


def _relieve(transport: Transport, node: int, units: Floats, wish: Floats, limit: Floats) -> None:
    """Raise `units` until the node's mandatory demand can be met."""
    instance = transport.instance
    stage = instance.tree.stage[node]
    size, price = instance.unit_capacity[stage], instance.maintenance_cost[stage] + instance.build_cost[stage]
    while bottleneck := transport.bottleneck(node, units):
        candidates = np.flatnonzero(bottleneck.facilities & (units < limit))
        if not len(candidates):
            raise SolverError(f'no room is left for the demand at node "{instance.tree.nodes[node]}".')
        best = candidates[np.lexsort((per_unit(price, size)[candidates], np.minimum(units - wish, 0)[candidates]))[0]]
        units[best] = min(limit[best], units[best] + max(1, round_up(bottleneck.shortfall / size[best]) // 2))


def _assemble(instance: Instance, units: Floats, flows: Flows, service: Floats, team: Team) -> Plan:
    flows = Flows.join(team.collect(flows))
    if (np.diff(flows.node) < 0).any():
        flows = flows.where(np.argsort(flows.node, kind="stable"))
    return plan_from_costs(instance, units, flows, capacity_cost(instance, units) + service)
