"""The model as scaled arrays, which the extensive form, the tree solver and the Pyomo model all state.

Every child of a node is charged the same build cost on the node's units, and CVaR moves with a constant.
So that charge is folded into the threshold, and a node's risk row holds only its own units:

    excess_n + threshold_parent >= unit_price . units_n + cost . flows_n + shortage_cost . unmet_n
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.decisions import Decisions
from msplan.problem.instance import Instance
from msplan.problem.plan import Plan
from msplan.problem.risk import mean_weights, tail_limits, tail_totals, value_at_risk
from msplan.problem.tree import Tree
from msplan.structure.bound import Prices, unit_prices
from msplan.structure.capacity import open_routes, per_unit, useful_units
from msplan.structure.cover import Cuts


class Scale(NamedTuple):
    """Solvers see money in units of a typical unit's price, and amounts in units of the largest unit."""

    money: float
    amount: float


class Relaxed(NamedTuple):
    """A solution of the relaxation, perhaps unfinished."""

    units: Floats  # (decisions, facilities)
    thresholds: Floats  # (parents,), scaled and folded as in the program
    prices: Prices
    error: float  # the solver's own estimate of its relative distance from the optimum
    vanishing: Bools | None = None  # (decisions, facilities) additions that only an unfinished solver still makes

    def wish(self, program: "Program") -> Floats:
        """The units to round: without the vanishing additions, whose capacity goes to the decision's other facilities.

        They cost next to nothing, but would have a planner open sites for a unit or two.
        """
        if self.vanishing is None:
            return self.units
        wish = self.units.copy()
        for stage, level in enumerate(program.decisions.levels):
            held = wish[program.decisions.parent[level]] if stage else program.lower
            units, gone, size = self.units[level], self.vanishing[level], program.size[stage]
            new = np.where(gone, 0, np.maximum(units - held, 0))
            wish[level] = held + new * per_unit(np.maximum((units - held) @ size, 0), new @ size)[:, None]
        return wish


class Penalty(NamedTuple):
    """Hedging's terms `weight * x + rho * (x - centre)**2 / 2`, at `places` among the units and then the thresholds."""

    places: Ints
    weight: Floats
    centre: Floats
    rho: Floats


@dataclass(frozen=True, eq=False)
class Program:
    tree: Tree
    decisions: Decisions
    cuts: Cuts
    scale: Scale
    demand: Floats  # (nodes, customers)
    cost: Floats  # (stages, facilities + 1, customers): the last "facility" is shortage; inf where not allowed
    size: Floats  # (stages, facilities)
    unit_price: Floats  # (stages, facilities)
    lower: Floats  # (facilities,)
    upper: Floats  # (facilities,), finite
    # The objective's coefficients:
    on_units: Floats  # (decisions, facilities)
    on_service: Floats  # (nodes,)
    on_excess: Floats  # (nodes,), 0 where the node has no risk row
    on_threshold: Floats  # (parents,)
    offset: float

    def prices(self, tail: Floats, capacity: Floats, cut: Floats) -> Prices:
        """The program's duals in the instance's units."""
        return Prices(tail, capacity * (self.scale.money / self.scale.amount), cut * self.scale.money)


def risk_terms(instance: Instance, plan: Plan, scale: Scale) -> tuple[Floats, Floats]:
    """A plan's thresholds (parents,) and excesses (nodes,), scaled and folded as in the program."""
    tree, thresholds = instance.tree, value_at_risk(instance, plan.node_cost)
    excess = np.r_[0.0, np.maximum(plan.node_cost[1:] - thresholds[tree.parent[1:]], 0)]
    folded = (instance.build_cost[tree.stage[: tree.parents] + 1] * plan.units[: tree.parents]).sum(1)
    return (thresholds + folded) / scale.money, excess / scale.money


def choose_scale(instance: Instance) -> Scale:
    routes = open_routes(instance)
    amount = float((instance.unit_capacity * routes.any(2)).max() or instance.demand.max() or 1)
    prices = instance.maintenance_cost + instance.build_cost
    for candidates in (prices, instance.cost[routes] * amount, instance.shortage_cost * amount):
        if len(usable := candidates[np.isfinite(candidates) & (candidates > 0)]):
            return Scale(float(np.exp(np.log(usable).mean())), amount)
    return Scale(1.0, amount)


def build_program(
    instance: Instance, decisions: Decisions, cuts: Cuts, scale: Scale | None = None, upper: Floats | None = None
) -> Program:
    """A part of a tree takes the `scale` and the `upper` limit on units of the whole."""
    money, amount = scale = scale or choose_scale(instance)
    # At confidence 0 the tail is the mean, and its threshold would be free to run off.
    instance = instance.with_risk(risk_weight=(instance.risk_weight * (instance.confidence > 0))[1:])
    shortage = np.broadcast_to(instance.shortage_cost, (instance.tree.stages, 1, len(instance.customers)))
    cost = np.concatenate([np.where(open_routes(instance), instance.cost, np.inf), shortage], axis=1)
    return Program(
        tree=instance.tree,
        decisions=decisions,
        cuts=cuts,
        scale=scale,
        demand=instance.demand / amount,
        cost=cost * (amount / money),
        size=instance.unit_capacity / amount,
        unit_price=(instance.maintenance_cost + instance.build_cost) / money,
        lower=instance.initial_units,
        upper=useful_units(instance) if upper is None else upper,
        on_units=decisions.total(unit_prices(instance, mean_weights(instance))) / money,
        on_service=mean_weights(instance),
        on_excess=tail_limits(instance),
        on_threshold=tail_totals(instance),
        offset=-float(instance.build_cost[0] @ instance.initial_units) / money,
    )


def largest_threshold(instance: Instance, scale: Scale) -> float:
    """A scaled cost that no node passes in any plan worth having."""
    dearest = np.where(open_routes(instance), instance.cost, 0).max((0, 1))
    dearest = np.maximum(dearest, np.where(np.isfinite(instance.shortage_cost), instance.shortage_cost, 0))
    capacity = (instance.maintenance_cost + instance.build_cost) @ useful_units(instance)
    return float(capacity.max() + (instance.demand @ dearest).max()) / scale.money
