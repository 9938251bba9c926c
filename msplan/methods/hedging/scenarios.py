"""One Pyomo model for each scenario, in the form that mpi-sppy's own algorithms take."""

from functools import lru_cache
from typing import Any

import numpy as np

from msplan.methods.hedging.bundles import make_bundle
from msplan.methods.program import Scale, build_program, choose_scale, largest_threshold
from msplan.problem.decisions import decision_map
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.tree import Tree
from msplan.structure.capacity import useful_units
from msplan.structure.cover import cover_cuts

# Hedging penalties, as multiples of `_rho_scale`.
UNIT_RHO = 3.0
THRESHOLD_RHO = 0.5


def scenario_names(instance: Instance) -> list[str]:
    """scen0, scen1 and so on: one for each node of the last stage, in the instance's order."""
    return [f"scen{k}" for k in range(len(instance.tree) - instance.tree.parents)]


def node_names(instance: Instance) -> list[str]:
    """mpi-sppy's `all_nodenames`: ROOT, ROOT_0, ROOT_0_0 and so on, leaves included."""
    return list(_node_names(instance.tree))


def scenario_creator(name: str, instance: Instance, model: str = "multistage", relax: bool = False) -> Any:
    """The Pyomo model of one scenario, with mpi-sppy's probability and list of nodes. `relax` allows fractional units.

    `units[t, i]` and `added[t, i]` are the units held and built at stage t and facility i, both counted from 0.
    `flow[t, i, j]` is in units of `amount_unit`. The objective and `stage_cost[t]` are in the instance's money.
    `rho` pairs the id of each hedged variable with a penalty to suit its scale, as mpi-sppy's `rho_setter` returns.
    """
    from msplan.methods.hedging.quiet import import_quietly

    import_quietly()
    import pyomo.environ as pyo
    from mpisppy.scenario_tree import ScenarioNode

    from msplan.methods.hedging.pyomo_model import pyomo_model

    tree, number = instance.tree, name.removeprefix("scen")
    if not (name.startswith("scen") and number.isdecimal() and int(number) < len(tree) - tree.parents):
        raise InputError(f'the scenario "{name}" is not among scen0 to scen{len(tree) - tree.parents - 1}.')
    decisions, cuts, scale, limit, largest_cost = _whole_tree(instance, model)
    leaf = tree.parents + int(number)
    path = make_bundle(instance, model, decisions, cuts, np.array([leaf]))
    scenario = pyomo_model(
        build_program(path.instance, path.decisions, path.cuts, scale, limit), not relax, largest_cost
    )
    scenario.name, stages, sites = name, range(tree.stages), range(len(instance.facilities))

    def added(_: Any, t: int, i: int) -> Any:
        return scenario.units[t, i] - (scenario.units[t - 1, i] if t else instance.initial_units[i].item())

    def stage_cost(_: Any, t: int) -> Any:
        upkeep, build = instance.maintenance_cost[t].tolist(), instance.build_cost[t].tolist()
        capacity = sum(upkeep[i] * scenario.units[t, i] + build[i] * scenario.added[t, i] for i in sites)
        return capacity + scale.money * scenario.service_cost[t]

    scenario.added = pyo.Expression(stages, sites, rule=added)
    scenario.stage_cost = pyo.Expression(stages, rule=stage_cost)
    scenario.objective = pyo.Objective(expr=scale.money * scenario.cost)
    scenario._mpisppy_probability = float(tree.probability[leaf])
    scenario._mpisppy_node_list = []
    for t, node in enumerate(path.nodes[: max(1, tree.stages - 1)]):
        decided = [t] if model == "multistage" else stages if t == 0 else []
        agreed = [scenario.units[k, i] for k in decided for i in sites]
        agreed += [scenario.threshold[t]] if tree.stages > 1 else []
        scenario._mpisppy_node_list.append(
            ScenarioNode(
                _node_names(tree)[node], float(tree.conditional[node]), t + 1, scenario.stage_cost[t], agreed, scenario
            )
        )
    rho = _rho_scale(instance, scale)
    scenario.rho = [
        (id(variable), rho * (UNIT_RHO if variable.parent_component() is scenario.units else THRESHOLD_RHO))
        for node in scenario._mpisppy_node_list
        for variable in node.nonant_vardata_list
    ]
    return scenario


@lru_cache(maxsize=1)
def _rho_scale(instance: Instance, scale: Scale) -> float:
    """A typical unit's price over the number of units by which scenarios can disagree."""
    total = instance.demand.sum(1) / scale.amount
    return scale.money / max(1.0, *(float(np.ptp(total[level])) for level in instance.tree.levels))


@lru_cache(maxsize=1)
def _whole_tree(instance: Instance, model: str) -> tuple[Any, Any, Scale, Any, float]:
    decisions, scale = decision_map(instance.tree, model), choose_scale(instance)
    return decisions, cover_cuts(instance, decisions), scale, useful_units(instance), largest_threshold(instance, scale)


@lru_cache(maxsize=1)
def _node_names(tree: Tree) -> tuple[str, ...]:
    names, eldest = ["ROOT"], np.searchsorted(tree.parent, tree.parent)
    for node in range(1, len(tree)):
        names.append(f"{names[tree.parent[node]]}_{node - eldest[node]}")
    return tuple(names)
