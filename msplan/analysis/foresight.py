"""Two yardsticks for a plan: knowing the future, and ignoring the uncertainty."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from msplan.analysis.optima import attempt, optimum
from msplan.analysis.transplant import OF_THE_FLOWS, transplanted
from msplan.analysis.trial import try_units
from msplan.problem import schema
from msplan.problem.arrays import Floats, Ints, sum_by
from msplan.problem.check import schedule_fault
from msplan.problem.completion import schedule_from_counts
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.risk import risk_adjusted_cost
from msplan.problem.schedule import capacity_cost, removed_units
from msplan.problem.tolerance import LINKED
from msplan.problem.tree import build_tree
from msplan.runtime.options import Budget, Options
from msplan.runtime.world import ONE_PROCESS
from msplan.workers import Workers

FAN_FLOWS = 8_000_000  # scenarios are solved in groups of about this many flows
FEW_SCENARIOS = 64  # up to which a gap left by rounding is closed scenario by scenario
MOST_SCENARIOS = 1024  # where each needs a solve of its own
# What `_fan` may move by a stage: these extensions, and of the further data only those of the flows.
TIMELESS = {
    "groups",
    "nested risk",
    "periods",
    "products",
    "hubs",
    "prices",
    "operating costs",
    "availability",
    "min_served",
}


class LeftOut(Exception):
    """Why a yardstick cannot be given."""


class MeanDemandPlan(NamedTuple):
    """What becomes of the capacity that is best for each stage's mean demand."""

    planned_cost: float  # if demand were the mean
    objective: float | None  # its risk-adjusted cost on the tree; None if some node falls short
    short_nodes: int  # that leave mandatory demand unmet, or break a rule on flows or a reserve
    short_probability: float  # of a scenario with such a node
    worst_node: str | None
    worst_shortfall: float


def perfect_information(instance: Instance, options: Options) -> tuple[float, float]:
    """A bound and a plan for the expected cost when the scenario is known from the start, so that no risk is left.

    The second is inf if some scenario is left without a plan.
    """
    tree = instance.tree
    leaves = tree.scenarios
    budget = Budget(options, 1)

    def solved(groups: list[Ints], method: str) -> Floats:
        total, budget.count = np.zeros(2), len(groups)
        for group in groups:
            known = _fan(instance, group) if len(group) > 1 else _scenario(instance, group)
            outcome = attempt(ONE_PROCESS, known, "multistage", method, budget.take())
            if isinstance(outcome, Result):
                budget.settle(outcome.work)
            if outcome.status == "infeasible":
                raise LeftOut(f'no plan was found for the scenario of node "{tree.nodes[group[0]]}" on its own.')
            total += tree.probability[group].sum() * np.array(optimum(outcome))
        return total

    if set(instance.extensions) <= TIMELESS and set(dict(instance.further)) <= OF_THE_FLOWS:
        flows = sum(each.cost.size for each in (instance.routes, instance.supply) if each) * instance.demand_shape[1]
        groups = min(len(leaves), 1 + len(leaves) * flows // FAN_FLOWS)
    elif (groups := len(leaves)) > MOST_SCENARIOS:
        raise LeftOut(f"here it takes a solve for each of {groups:,} scenarios, and {MOST_SCENARIOS:,} is the most.")
    few = len(leaves) <= FEW_SCENARIOS
    low, high = solved(np.array_split(leaves, groups), "auto" if few and groups == len(leaves) else "direct")
    if high - low > options.gap * abs(high) and few and groups < len(leaves):
        again = solved(np.array_split(leaves, len(leaves)), "auto")
        low, high = max(low, again[0]), min(high, again[1])
    return float(low), float(high)


def mean_demand_plan(instance: Instance, options: Options, workers: Workers) -> tuple[MeanDemandPlan, tuple[str, ...]]:
    """And the rules that it breaks. Data by node are averaged like the demand, and whole ones rounded."""
    tree = instance.tree

    def average(values: Floats) -> Floats:
        chance = tree.probability.reshape(-1, *[1] * (values.ndim - 1))
        return sum_by(tree.stage, chance * np.where(chance > 0, values, 0), tree.stages)

    means = {}
    for name, values in instance.node_data.items():
        datum = schema.data()[name]
        within = average(values).clip(values.min(0), values.max(0))  # whatever the rounding errors
        means[name] = within.round() if datum.whole else within
    mean = _line(instance, average, **means)
    planned = attempt(ONE_PROCESS, mean, "multistage", "auto", options)
    if not isinstance(planned, Result):
        raise LeftOut("no plan was found for each stage's mean demand.")
    spread = planned.plan.schedule.at(tree.stage)
    removed = removed_units(mean, spread)  # the mean prices make other vintages than the tree's
    schedule = schedule_from_counts(instance, spread.ordered, removed, spread.units)._replace(open=spread.open)
    of_design = replace(instance, limits=tuple(limit for limit in instance.limits if limit.of != "reserve"))
    if fault := schedule_fault(of_design, schedule, np.searchsorted(tree.stage, tree.stage)):
        raise LeftOut(f"its plan breaks a rule on the tree, where {fault}.")
    trial = try_units(instance, schedule.units, workers, noise=LINKED * bool(instance.operations))
    if not (short := trial.short).any():
        objective = risk_adjusted_cost(instance, capacity_cost(instance, schedule) + trial.cost)
        return MeanDemandPlan(planned.objective, objective, 0, 0.0, None, 0.0), ()
    leaves, worst = np.arange(len(tree))[tree.leaves], int((trial.unpriced if trial.unpriced.any() else short).argmax())
    chance = float(tree.probability[leaves] @ short[tree.paths(leaves)].any(1))
    broken = tuple(rule for rule, nodes in trial.broken.items() if nodes.any())
    shortfall = float(trial.unpriced[worst])
    return MeanDemandPlan(planned.objective, None, int(short.sum()), chance, tree.nodes[worst], shortfall), broken


def _scenario(instance: Instance, leaf: Ints) -> Instance:
    path = instance.tree.paths(leaf)[0]
    return _line(instance, lambda values: values[path])


def _line(instance: Instance, by_stage: Callable[[Floats], Floats], **changes: Any) -> Instance:
    """One certain future, with all the instance's rules. `by_stage` turns (nodes, ...) into (stages, ...)."""
    stages = np.arange(instance.tree.stages)
    line, _, _ = build_tree([f"stage {t + 1}" for t in stages], stages - 1, np.ones(len(stages)))
    data: dict[str, Any] = {name: by_stage(instance.at_nodes(name)) for name, _ in instance.by_node}
    data |= {"by_node": (), "risk_weight": np.zeros(len(stages)), "risk_measure": "stagewise"}
    return transplanted(instance, line, by_stage, **data | changes)


def _fan(instance: Instance, leaves: Ints) -> Instance:
    """The scenarios as separate lines under an added root, where nothing is needed and building early gains nothing."""
    tree, count = instance.tree, len(leaves)
    nodes = tree.paths(leaves).T.ravel()
    parent = np.r_[-1, np.maximum(np.arange(len(nodes)) + 1 - count, 0)]
    chance = np.r_[1, tree.probability[leaves] / tree.probability[leaves].sum(), np.ones(len(nodes) - count)]
    fan, _, _ = build_tree(list(map(str, range(len(parent)))), parent, chance)
    stages = np.r_[0, np.arange(tree.stages)]
    return transplanted(
        instance,
        fan,
        lambda values: values[np.r_[0, nodes]],
        stages,
        demand=np.concatenate([0 * instance.demand[:1], instance.demand[nodes]]),
        maintenance_cost=np.vstack([np.zeros(len(instance.facilities)), instance.maintenance_cost]),
        risk_weight=np.zeros(len(stages)),
        confidence=np.zeros(len(stages)),
        risk_measure="stagewise",
        stage_names=(),
    )
