"""A program in Pyomo. Money is in units of `money_unit`, and amounts are in units of `amount_unit`."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from msplan.methods.program import Program


def pyomo_model(program: Program, whole: bool, largest_cost: float) -> Any:
    """The model with everything indexed by position; on a single scenario, nodes and decisions are the stages.

    `largest_cost` bounds the thresholds, which a hedging weight could otherwise drive off without end.
    """
    tree, decisions, sites = program.tree, program.decisions, range(len(program.lower))
    stage, of_node = tree.stage.tolist(), decisions.of_node.tolist()
    routes = [tuple(route) for route in np.argwhere(np.isfinite(program.cost)[tree.stage]).tolist()]
    model = pyo.ConcreteModel()
    model.money_unit, model.amount_unit = program.scale

    model.units = pyo.Var(
        range(len(decisions)),
        sites,
        domain=pyo.Integers if whole else pyo.Reals,
        bounds=lambda _, k, i: (float(program.lower[i]), float(program.upper[i])),
    )
    model.flow = pyo.Var(routes, domain=pyo.NonNegativeReals)  # the facility past the last stands for unmet demand
    model.threshold = pyo.Var(range(tree.parents), bounds=(0, largest_cost))
    model.excess = pyo.Var(range(1, len(tree)), domain=pyo.NonNegativeReals)

    into: dict[tuple[int, int], list[Any]] = {}
    out_of: dict[tuple[int, int], list[Any]] = {}
    spent: dict[int, list[Any]] = {}
    for n, i, j in routes:
        flow = model.flow[n, i, j]
        into.setdefault((n, j), []).append(flow)
        out_of.setdefault((n, i), []).append(flow)
        spent.setdefault(n, []).append(float(program.cost[stage[n], i, j]) * flow)

    def weighted(factors: Any, k: int) -> Any:
        return pyo.quicksum(factor * model.units[k, i] for i, factor in enumerate(factors.tolist()))

    def capacity(_: Any, n: int, i: int) -> Any:
        return float(program.size[stage[n], i]) * model.units[of_node[n], i] - pyo.quicksum(out_of[n, i]) >= 0

    def risk(_: Any, n: int) -> Any:
        cost = weighted(program.unit_price[stage[n]], of_node[n]) + model.service_cost[n]
        return model.excess[n] + model.threshold[int(tree.parent[n])] - cost >= 0

    model.service_cost = pyo.Expression(range(len(tree)), rule=lambda _, n: pyo.quicksum(spent.get(n, [])))
    model.demand = pyo.Constraint(
        list(into), rule=lambda _, n, j: pyo.quicksum(into[n, j]) == program.demand[n, j].item()
    )
    model.capacity = pyo.Constraint([key for key in out_of if key[1] in sites], rule=capacity)
    model.keep = pyo.Constraint(
        range(1, len(decisions)),
        sites,
        rule=lambda _, k, i: model.units[k, i] >= model.units[int(decisions.parent[k]), i],
    )
    model.risk = pyo.Constraint(range(1, len(tree)), rule=risk)
    model.cut = pyo.Constraint(
        [tuple(row) for row in np.argwhere(program.cuts.need > 0).tolist()],
        rule=lambda _, k, r: weighted(program.cuts.weight[k, r], k) >= program.cuts.need[k, r].item(),
    )
    model.cost = pyo.Expression(
        expr=pyo.quicksum(weighted(row, k) for k, row in enumerate(program.on_units))
        + pyo.quicksum(factor * model.service_cost[n] for n, factor in enumerate(program.on_service.tolist()))
        + pyo.quicksum(factor * model.threshold[n] for n, factor in enumerate(program.on_threshold.tolist()))
        + pyo.quicksum(factor * model.excess[n] for n, factor in enumerate(program.on_excess[1:].tolist(), 1))
        + program.offset
    )
    return model
