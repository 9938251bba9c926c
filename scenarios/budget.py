"""A rule that limits.csv cannot state: one budget a stage for capital and running costs together.

It counts building and opening, and maintenance and the sites' fixed costs in all the stage's years, as paid. A limit on
`spend` counts only building and opening; if that is your budget, use limits.csv.

    msplan solve scenarios/depots --rules scenarios/budget.py --out plan
    python scenarios/budget.py scenarios/depots --budget 12000 9000 12000 --out plan
"""

import argparse
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

import msplan


def rules(scenario: Any, budget: Sequence[float] = (12000, 12000, 14000)) -> None:
    instance, sites = scenario.instance, scenario.instance.sites
    if len(budget) != instance.tree.stages:
        raise msplan.InputError(f"the budget needs {instance.tree.stages} numbers, one for each stage.")
    if (sites.closable & sites.undecided & (sites.opening_cost > 0)).any():  # a closing would count as a refund
        raise msplan.InputError("this budget cannot count the opening of a site that may close again.")
    upkeep, price = (instance.at_nodes(name)[scenario.path] for name in ("maintenance_cost", "build_cost"))
    years = np.diff(instance.calendar.years)

    def within_budget(scenario: Any, t: int) -> Any:
        spent = 0
        for i in range(len(instance.facilities)):
            spent += years[t] * upkeep[t, i] * scenario.units[t, i] + price[t, i] * scenario.ordered[t, i]
        for s in sites.decided.nonzero()[0].tolist():
            opens = scenario.open[t, s] - (scenario.open[t - 1, s] if t else 0)
            spent += years[t] * sites.fixed_cost[s] * scenario.open[t, s]
            spent += sites.opening_cost[s] * sites.undecided[s] * opens
        return spent <= budget[t]

    scenario.budget = pyo.Constraint(range(len(budget)), rule=within_budget)


if __name__ == "__main__":
    from mpi4py import MPI

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("instance")
    parser.add_argument("--budget", type=float, nargs="+", required=True, help="one amount for each stage")
    parser.add_argument("--out", required=True, help="the result folder")
    given = parser.parse_args()
    try:
        instance = msplan.read_instance(given.instance)
        result = msplan.solve(instance, rules=partial(rules, budget=given.budget), out=given.out)
    except msplan.MsplanError as error:
        parser.exit(2 if isinstance(error, msplan.InputError) else 3, f"{error}\n" * (MPI.COMM_WORLD.rank == 0))
    if MPI.COMM_WORLD.rank == 0:
        print(result.summary())
