"""One Pyomo model for each scenario, in the form that mpi-sppy's own algorithms take."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from msplan.engines.hedging.quiet import import_quietly
from msplan.engines.infeasibility.feasibility import check_feasible
from msplan.model.decisions import decision_map
from msplan.model.destinations import destinations
from msplan.model.model import Model, build_model
from msplan.model.parts import restrict
from msplan.model.program import Program
from msplan.model.unlifted import unlifted
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.objections import refuse_doubtful
from msplan.problem.tree import Tree
from msplan.solvers import background

# Hedging penalties, as multiples of `_rho_scale`.
UNIT_RHO = 3.0
RISK_RHO = 0.5


def scenario_names(instance: Instance) -> list[str]:
    """scen0, scen1 and so on: one for each node of the last stage, in the instance's order."""
    return [f"scen{k}" for k in range(len(instance.tree) - instance.tree.parents)]


def node_names(instance: Instance) -> list[str]:
    """mpi-sppy's `all_nodenames`: ROOT, ROOT_0, ROOT_0_0 and so on, leaves included."""
    return list(_node_names(instance.tree))


def scenario_creator(
    name: str, instance: Instance, model: str = "multistage", relax: bool = False, *, revise: Sequence[int] = ()
) -> Any:
    """The Pyomo model of one scenario, with mpi-sppy's probability and list of nodes. `relax` allows fractional units.

    `units[t, i]` are the units in service at stage t and facility i, both counted from 0. `ordered`, `added`,
    `retired` and `removed` are those ordered there, entering service, ending their life and taken out before that.
    `open[t, s]` tells whether site s is open.
    Where units do not simply serve from their order on, the variable is `stock`, the initial units plus all orders so
    far, and `units` is an expression. `flow[t, i, j]` is in units of `amount_unit`; with several periods it is
    `flow[t, p, i, j]`. With operations, `destinations[j]` says where it goes and `links[k]` what the
    further rows on it are. The objective and `stage_cost[t]` are in the instance's money, discounted, less any revenue.
    `rho` pairs the id of each hedged variable with a penalty to suit its scale, as mpi-sppy's `rho_setter` returns.
    """
    import_quietly()
    import pyomo.environ as pyo
    from mpisppy.scenario_tree import ScenarioNode

    from msplan.solvers.pyomo.model import add_schedule, pyomo_form

    tree, number = instance.tree, name.removeprefix("scen")
    if not (name.startswith("scen") and number.isdecimal() and int(number) < len(tree) - tree.parents):
        raise InputError(f'the scenario "{name}" is not among scen0 to scen{len(tree) - tree.parents - 1}.')
    stages = tuple(revise) if isinstance(revise, Iterable) and not isinstance(revise, str) else revise
    parts, program, largest_cost, rho = _whole_tree(instance, model, stages)
    leaf, money = tree.parents + int(number), program.scale.money
    path = restrict(program, np.array([leaf]))
    offset = program.offset
    if instance.operations:  # the scenario's own revenue, and not the mean of all
        offset = float(path.program.on_service @ parts.design.cost.constant[path.nodes] / money)
    form = pyomo_form(replace(path.program, offset=offset), not relax, largest_cost, tree.stage)
    scenario, columns, variables = form.model, form.columns, path.program.variables
    scenario.name, scenario.instance, scenario.path = name, instance, path.nodes.tolist()
    add_schedule(form, parts, path)
    if instance.operations:
        scenario.destinations = destinations(instance, parts.service)
        scenario.links = tuple(link.item for link in parts.service.links.names)
    scenario.spare = pyo.VarList(bounds=(0, 1), initialize=0)
    scenario._mpisppy_probability = float(tree.probability[leaf])
    scenario._mpisppy_node_list, scenario.rho = [], []
    for t, node in enumerate(path.nodes[: max(1, tree.stages - 1)]):
        agreed = np.flatnonzero((variables.owner == t) & ~path.program.variable_labels.are("excess"))
        hedged, chance = [columns[v] for v in agreed], float(tree.conditional[node])
        spares = [scenario.spare.add() for _ in range(_most_hedged(program, t) - len(hedged))]
        scenario._mpisppy_node_list.append(
            ScenarioNode(_node_names(tree)[node], chance, t + 1, scenario.stage_cost[t], hedged + spares, scenario)
        )
        scenario.rho += [(id(columns[v]), rho * (UNIT_RHO if variables.whole[v] else RISK_RHO)) for v in agreed]
        scenario.rho += [(id(spare), rho) for spare in spares]
    # Their cost keeps the spares at 0, and in the solver's model.
    scenario.objective = pyo.Objective(expr=money * scenario.cost + sum(scenario.spare.values()))
    return scenario


def _most_hedged(program: Program, stage: int) -> int:
    """By any node of a stage. mpi-sppy needs as many in every scenario, but under nested risk each child adds some."""
    owners = program.variables.owner[~program.variable_labels.are("excess")]
    return int(np.bincount(owners, minlength=len(program.tree))[program.tree.levels[stage]].max())


@lru_cache(maxsize=1)
def _whole_tree(instance: Instance, model: str, revise: tuple[int, ...]) -> tuple[Model, Program, float, float]:
    """The model, its program, a scaled cost that no risk variable passes, and `_rho_scale`."""
    refuse_doubtful(instance)
    parts = build_model(instance, decision_map(instance.tree, model, revise), oversize=np.inf)
    # Pyomo cannot hold a row without variables, even one that fails. The check may run HiGHS, which would fix the
    # thread count of the user's own solves if it ran on their thread.
    background.start(lambda: check_feasible(parts)).result()
    largest = parts.largest_cost() / parts.scale.money * (instance.tree.stages if parts.risk.nested else 1)
    parts, program = unlifted(parts, complete=True)
    return parts, program, largest, _rho_scale(program)


def _rho_scale(program: Program) -> float:
    """A typical unit's price over the number of units by which scenarios can disagree."""
    total = program.service.by_node(program.service.demand.sum(1), np.maximum)
    return program.scale.money / max(1.0, *(float(np.ptp(total[level])) for level in program.tree.levels))


@lru_cache(maxsize=1)
def _node_names(tree: Tree) -> tuple[str, ...]:
    names, eldest = ["ROOT"], np.searchsorted(tree.parent, tree.parent)
    for node in range(1, len(tree)):
        names.append(f"{names[tree.parent[node]]}_{node - eldest[node]}")
    return tuple(names)
