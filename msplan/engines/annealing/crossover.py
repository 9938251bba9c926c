"""The better subtrees of two plans. Where two plans agree down to a decision, either may go on from there."""

import numpy as np

from msplan.problem.plan import Flows, Plan
from msplan.search.planner import Planner


def crossed(planner: Planner, plan: Plan, other: Plan) -> Plan:
    """`plan`, with each subtree of the `other` that lowers its exact cost."""
    model, decisions = planner.model, planner.model.design.decisions
    stock, theirs = model.stock(plan.schedule), model.stock(other.schedule)
    differs = (stock != theirs).any(1)
    first = differs & (decisions.along_paths(np.add, differs * 1.0) == 1)
    part = decisions.along_paths(np.add, np.where(first, np.arange(1.0, len(first) + 1), 0))  # 0 where they agree
    cost, best, taken = plan.node_cost, plan.objective, np.zeros(len(first), bool)
    for number in part[first]:
        trial = np.where((part == number)[decisions.of_node], other.node_cost, cost)
        if (objective := model.risk.value(trial)) < best:
            cost, best, taken = trial, objective, taken | (part == number)
    if not taken.any():
        return plan
    nodes = taken[decisions.of_node]
    flows = Flows.join([plan.flows.where(~nodes[plan.flows.node]), other.flows.where(nodes[other.flows.node])])
    return planner.checked(np.where(taken[:, None], theirs, stock), flows) or plan
