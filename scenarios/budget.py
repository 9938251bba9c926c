"""Add a rule that limits.csv cannot state to the multistage model, and solve it with mpi-sppy's progressive hedging.

The rule is one budget a stage for capital and running costs together: building, opening, maintenance and the sites'
fixed costs, as paid. A limit on `spend` counts only building and opening; if that is your budget, use limits.csv.

mpiexec -n 2 python scenarios/budget.py scenarios/depots --budget 12000 12000 14000 --out plan
"""

import argparse
import io
import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import pyomo.environ as pyo
from mpi4py import MPI

import msplan

with redirect_stdout(io.StringIO()):  # the import prints a banner
    from mpisppy.opt.ph import PH

WORLD = MPI.COMM_WORLD


def budgeted_scenario(name: str, instance: msplan.Instance, budget: list[float]) -> Any:
    """One scenario, in which units and sites cost at most `budget[t]` at stage t, without discount or salvage."""
    scenario, path, sites = msplan.scenario_creator(name, instance), path_of(instance, name), instance.sites
    upkeep, price = (instance.at_nodes(key)[path].tolist() for key in ("maintenance_cost", "build_cost"))

    def within_budget(scenario: Any, t: int) -> Any:
        spent = sum(
            upkeep[t][i] * scenario.units[t, i] + price[t][i] * scenario.ordered[t, i]
            for i in range(len(instance.facilities))
        )
        for s, fixed in enumerate(sites.fixed_cost.tolist()):
            before = scenario.open[t - 1, s] if t else int(sites.already_open[s])
            spent += sites.opening_cost[s].item() * (scenario.open[t, s] - before) + fixed * scenario.open[t, s]
        return spent <= budget[t]

    scenario.budget = pyo.Constraint(range(instance.tree.stages), rule=within_budget)
    return scenario


def meets_budget(result: msplan.Result, budget: list[float]) -> bool:
    """The same rule in plain arithmetic, at every node; it forgives only floating-point rounding."""
    instance, sites, (ordered, units, is_open) = result.instance, result.instance.sites, result.plan.schedule
    opened = is_open - np.vstack([sites.already_open, is_open[instance.tree.parent[1:]]])
    spent = (instance.at_nodes("maintenance_cost") * units + instance.at_nodes("build_cost") * ordered).sum(1)
    spent += opened @ sites.opening_cost + is_open @ sites.fixed_cost
    return bool((spent <= np.array(budget)[instance.tree.stage] * (1 + 1e-12)).all())


def path_of(instance: msplan.Instance, name: str) -> np.ndarray:
    """A scenario's node at each stage."""
    return instance.tree.paths(np.array([instance.tree.parents + int(name.removeprefix("scen"))]))[0]


def decided(scenario: Any, t: int) -> list[Any]:
    """The whole-number variables of stage t: `units` or `stock`, and the sites' `gate`."""
    whole = (variable for variable in scenario.component_data_objects(pyo.Var) if variable.is_integer())
    return [variable for variable in whole if variable.index()[0] == t]


def hedge(instance: msplan.Instance, budget: list[float], iterations: int) -> tuple[PH, float]:
    """The hedged scenarios, and a lower bound on the cost of any plan within the budget."""
    options = {"solver_name": "appsi_highs", "PHIterLimit": iterations, "defaultPHrho": 1, "convthresh": 1e-4}
    options |= {"linearize_proximal_terms": True, "verbose": False, "display_progress": False}
    options |= {"iter0_solver_options": {"threads": 1}, "iterk_solver_options": {"threads": 1}}  # as `evaluate` has
    ph = PH(
        options,
        msplan.scenario_names(instance),
        budgeted_scenario,
        all_nodenames=msplan.node_names(instance),
        scenario_creator_kwargs={"instance": instance, "budget": budget},
        rho_setter=lambda scenario: scenario.rho,
    )
    try:
        _, _, bound = ph.ph_main()
    except RuntimeError as error:  # every rank raises this one
        if "Infeasibility detected" not in str(error):
            raise
        raise msplan.InfeasibleError("some scenario has no solution even on its own.") from None
    if None not in solve_all(ph, dis_prox=True).values():  # after a failed solve, Ebound would mix in a stale bound
        bound = max(bound, ph.Ebound())
    return ph, bound


def solve_all(ph: PH, t: int = 0, **keywords: bool) -> dict[str, list[float] | None]:
    """Every rank gets every scenario's decisions at stage t, or None for a scenario whose solve failed."""
    ph.solve_loop(need_solution=False, **keywords)
    return gather(ph, lambda scenario: [variable.value for variable in decided(scenario, t)])


def gather(ph: PH, read: Callable[[Any], Any]) -> dict[str, Any]:
    """What `read` finds in each solved scenario, on every rank."""
    mine = {
        name: read(scenario) if scenario._mpisppy_data.solution_available else None
        for name, scenario in ph.local_scenarios.items()
    }
    return {name: found for part in WORLD.allgather(mine) for name, found in part.items()}


def settle(ph: PH, instance: msplan.Instance) -> None:
    """Fix the whole-number variables stage by stage.

    Hedging may end without agreement, and a rounded average may break the constraint. So a node takes the proposal
    nearest the average among those that all its scenarios can follow.
    """
    tree, paths = instance.tree, {name: path_of(instance, name) for name in msplan.scenario_names(instance)}
    for t in range(tree.stages):
        solved, proposals, chosen = solve_all(ph, t), {}, {}
        if None in solved.values():
            raise msplan.InfeasibleError("the solver failed on a scenario.")
        for node in {path[t] for path in paths.values()}:
            below = [name for name, path in paths.items() if path[t] == node]
            values = np.round([solved[name] for name in below])
            weights = tree.probability[[paths[name][-1] for name in below]]
            distinct = np.unique(values, axis=0)
            distance = abs(distinct - weights @ values / weights.sum()).sum(1)
            proposals[node] = distinct[np.argsort(distance, kind="stable")].tolist()
        unsettled = set(proposals)
        while unsettled:
            for node in sorted(unsettled):
                if not proposals[node]:
                    raise msplan.InfeasibleError(f'the scenarios did not agree at node "{tree.nodes[node]}".')
                chosen[node] = proposals[node].pop(0)
            for name, scenario in ph.local_scenarios.items():
                for variable, value in zip(decided(scenario, t), chosen[paths[name][t]], strict=True):
                    variable.bounds = value, value
            unsettled = {paths[name][t] for name, values in solve_all(ph, t).items() if values is None}


def at_nodes(ph: PH, instance: msplan.Instance, component: str) -> np.ndarray:
    """The settled values of `units` or `open`; (nodes, facilities) or (nodes, sites)."""
    found = gather(ph, lambda scenario: [pyo.value(entry) for entry in scenario.component(component).values()])
    table = np.zeros((len(instance.tree), len(found["scen0"]) // instance.tree.stages))
    for name, values in found.items():
        table[path_of(instance, name)] = np.round(values).reshape(instance.tree.stages, -1)
    return table


def plan(arguments: argparse.Namespace) -> tuple[msplan.Result, float]:
    instance, budget = msplan.read_instance(arguments.instance), arguments.budget
    if len(budget) != instance.tree.stages or not np.isfinite(budget).all():
        raise msplan.InputError(f"--budget needs {instance.tree.stages} finite numbers, one for each stage.")
    if WORLD.size > len(msplan.scenario_names(instance)) or not instance.tree.probability.all():
        raise msplan.InputError("mpi-sppy needs a scenario for every rank, and no probability of 0.")
    with redirect_stdout(io.StringIO()):
        ph, bound = hedge(instance, budget, arguments.iterations)
        settle(ph, instance)
    result = msplan.evaluate(instance, at_nodes(ph, instance, "units"), sites=at_nodes(ph, instance, "open"))
    if not meets_budget(result, budget):
        raise msplan.InfeasibleError("the units found cost more than it allows.")
    return result, bound


def verdict(result: msplan.Result, bound: float) -> str:
    """With prices, the objective is minus the profit."""
    if result.instance.uses("price"):
        return (
            f"Risk-adjusted profit {-result.objective:,.2f}; no plan within the budget earns more than {-bound:,.2f}."
        )
    return f"Risk-adjusted cost {result.objective:,.2f}; no plan within the budget costs less than {bound:,.2f}."


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance")
    parser.add_argument("--budget", type=float, nargs="+", required=True, help="one amount for each stage")
    parser.add_argument("--out", required=True, help="the result folder")
    parser.add_argument("--iterations", type=int, default=20)
    arguments = parser.parse_args()
    try:
        result, bound = plan(arguments)
    except (msplan.InputError, msplan.InfeasibleError) as error:  # raised on every rank alike
        bad_input = isinstance(error, msplan.InputError)
        if WORLD.rank == 0:
            print("Error:" if bad_input else "Found no plan within the budget:", error, file=sys.stderr, flush=True)
        return 2 if bad_input else 3
    if WORLD.rank == 0:
        msplan.write_result(result, arguments.out)
        print(f"Wrote a plan that meets the budget at every node to {arguments.out}.")
        print(verdict(result, bound))
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Exception:  # on one rank only, it would leave the others waiting for ever
        traceback.print_exc()
        WORLD.Abort(1)
