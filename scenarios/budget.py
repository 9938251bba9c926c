"""Add a budget per stage to the multistage model, and solve it with mpi-sppy's progressive hedging.

mpiexec -n 2 python scenarios/budget.py scenarios/depots --budget 12000 12000 14000 --out plan
"""

import argparse
import io
import sys
import traceback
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
    """One scenario, in which maintenance and building cost at most `budget[t]` at stage t."""
    scenario = msplan.scenario_creator(name, instance)

    def within_budget(scenario: Any, t: int) -> Any:
        prices = enumerate(zip(instance.maintenance_cost[t].tolist(), instance.build_cost[t].tolist(), strict=True))
        spent = sum(upkeep * scenario.units[t, i] + build * scenario.added[t, i] for i, (upkeep, build) in prices)
        return spent <= budget[t]

    scenario.budget = pyo.Constraint(range(instance.tree.stages), rule=within_budget)
    return scenario


def meets_budget(instance: msplan.Instance, units: np.ndarray, budget: list[float]) -> bool:
    """The same rule in plain arithmetic, at every node; it forgives only floating-point rounding."""
    stage = instance.tree.stage
    added = units - np.vstack([instance.initial_units, units[instance.tree.parent[1:]]])
    spent = (instance.maintenance_cost[stage] * units + instance.build_cost[stage] * added).sum(1)
    return bool((spent <= np.array(budget)[stage] * (1 + 1e-12)).all())


def hedge(instance: msplan.Instance, budget: list[float], iterations: int) -> tuple[PH, float]:
    """The hedged scenarios, and a lower bound on the cost of any plan within the budget."""
    options = {"solver_name": "appsi_highs", "PHIterLimit": iterations, "defaultPHrho": 1, "convthresh": 1e-4}
    options |= {"linearize_proximal_terms": True, "verbose": False, "display_progress": False}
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
    if all(solve_all(ph, dis_prox=True).values()):  # after a failed solve, Ebound would mix in a stale bound
        bound = max(bound, ph.Ebound())
    return ph, bound


def solve_all(ph: PH, **keywords: bool) -> dict[str, dict[tuple[int, int], float] | None]:
    """Every rank gets every scenario's units, or None for a scenario whose solve failed."""
    ph.solve_loop(need_solution=False, **keywords)
    mine = {
        name: scenario.units.extract_values() if scenario._mpisppy_data.solution_available else None
        for name, scenario in ph.local_scenarios.items()
    }
    return {name: units for part in WORLD.allgather(mine) for name, units in part.items()}


def settle(ph: PH, instance: msplan.Instance) -> np.ndarray:
    """Whole units (nodes, facilities), fixed stage by stage.

    Hedging may end without agreement, and a rounded average may break the constraint. So a node takes the proposal
    nearest the average among those that all its scenarios can follow.
    """
    tree, sites, names = instance.tree, range(len(instance.facilities)), msplan.scenario_names(instance)
    paths = dict(zip(names, tree.paths(np.arange(len(tree))[tree.leaves]), strict=True))
    units, solved = np.zeros((len(tree), len(sites))), solve_all(ph)
    if not all(solved.values()):
        raise msplan.InfeasibleError("the solver failed on a scenario.")
    for t in range(tree.stages):
        proposals = {}
        for node in {path[t] for path in paths.values()}:
            below = [name for name in names if paths[name][t] == node]
            wishes = np.round([[solved[name][t, i] for i in sites] for name in below])
            mean = np.average(wishes, 0, [tree.probability[paths[name][-1]] for name in below])
            distinct = np.unique(wishes, axis=0)
            proposals[node] = list(distinct[np.argsort(abs(distinct - mean).sum(1), kind="stable")])
        unsettled = set(proposals)
        while unsettled:
            for node in sorted(unsettled):
                if not proposals[node]:
                    raise msplan.InfeasibleError(f'the scenarios did not agree at node "{tree.nodes[node]}".')
                units[node] = proposals[node].pop(0)
            for name, scenario in ph.local_scenarios.items():
                for i in sites:
                    scenario.units[t, i].bounds = (units[paths[name][t], i].item(),) * 2
            solved = solve_all(ph)
            unsettled = {paths[name][t] for name in names if solved[name] is None}
    return units


def plan(arguments: argparse.Namespace) -> tuple[msplan.Result, float]:
    instance, budget = msplan.read_instance(arguments.instance), arguments.budget
    if len(budget) != instance.tree.stages or not np.isfinite(budget).all():
        raise msplan.InputError(f"--budget needs {instance.tree.stages} finite numbers, one for each stage.")
    if WORLD.size > len(msplan.scenario_names(instance)) or not instance.tree.probability.all():
        raise msplan.InputError("mpi-sppy needs a scenario for every rank, and no probability of 0.")
    with redirect_stdout(io.StringIO()):
        ph, bound = hedge(instance, budget, arguments.iterations)
        units = settle(ph, instance)
    if not meets_budget(instance, units, budget):
        raise msplan.InfeasibleError("the units found cost more than it allows.")
    return msplan.evaluate(instance, units), bound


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
        print(f"Risk-adjusted cost {result.objective:,.2f}; no plan within the budget costs less than {bound:,.2f}.")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Exception:  # on one rank only, it would leave the others waiting for ever
        traceback.print_exc()
        WORLD.Abort(1)
